//! Empties the queue for a moment, to see whether the path itself has become longer.

use std::time::Duration;

use super::Ack;
use crate::proto::time::Time;

/// Long enough to overlap with the probes of other flows on the link.
const DURATION: Duration = Duration::from_millis(200);

#[derive(Debug, Default)]
pub struct ProbeRtt {
    /// When the flight first fitted the reduced window, and how much had been delivered.
    drained: Option<(Time, u64)>,
    lowest: Option<Duration>,
}

impl ProbeRtt {
    /// Returns the new minimum RTT when the probe is over.
    pub fn on_ack(&mut self, ack: &Ack, cwnd: usize) -> Option<Duration> {
        self.lowest = self.lowest.into_iter().chain(ack.rtt).min();
        if self.drained.is_none() && ack.in_flight <= cwnd {
            self.drained = Some((ack.now, ack.delivered));
        }
        let (since, delivered) = self.drained?;
        let has_seen_a_round = ack.sample?.prior_delivered >= delivered;
        self.lowest.filter(|_| has_seen_a_round && ack.now - since >= DURATION)
    }
}
