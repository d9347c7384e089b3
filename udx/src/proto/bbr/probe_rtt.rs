//! Empties the queue for a moment, to see whether the path itself has become longer.

use std::time::Duration;

use super::Ack;
use super::model::Model;
use crate::proto::time::Time;

/// Long enough to overlap with the probes of other flows on the link.
const DURATION: Duration = Duration::from_millis(200);

#[derive(Debug, Default)]
pub struct ProbeRtt {
    /// When the flight first fitted the reduced window, and how much had been delivered.
    drained: Option<(Time, u64)>,
    lowest: Option<Duration>,
    is_deep: bool,
}

impl ProbeRtt {
    /// Whether the window is the least there is, because the bandwidth estimate may be far too high.
    pub fn is_deep(&self) -> bool {
        self.is_deep
    }

    /// Returns the new minimum RTT when the probe is over.
    pub fn on_ack(&mut self, ack: &Ack, cwnd: usize, model: &Model) -> Option<Duration> {
        self.lowest = self.lowest.into_iter().chain(ack.rtt).min();
        if !self.is_deep && self.lowest.is_some_and(|rtt| model.is_inflated(rtt)) {
            (self.is_deep, self.drained) = (true, None);
        } else if self.drained.is_none() && ack.in_flight <= cwnd {
            self.drained = Some((ack.now, ack.delivered));
        }
        let (since, delivered) = self.drained?;
        let has_seen_a_round = ack.sample?.prior_delivered >= delivered;
        self.lowest.filter(|_| has_seen_a_round && ack.now - since >= DURATION)
    }
}
