//! Delivery rate sampling (draft-ietf-ccwg-bbr, "Delivery Rate Samples").

use std::time::Duration;

use crate::proto::bandwidth::Bandwidth;
use crate::proto::bbr::RateSample;
use crate::proto::time::Time;

/// The state of delivery when a packet left.
#[derive(Clone, Copy, Debug, Default)]
pub struct Snapshot {
    delivered: u64,
    delivered_at: Time,
    /// When the most recently delivered packet had left.
    last_sent_at: Time,
    is_app_limited: bool,
}

impl Snapshot {
    /// Whether the path had delivered nothing yet.
    pub fn is_first_flight(&self) -> bool {
        self.delivered == 0
    }
}

#[derive(Debug, Default)]
pub struct Delivery {
    latest: Snapshot,
    /// Samples understate the path until more than this has been delivered.
    app_limited_until: Option<u64>,
}

impl Delivery {
    pub fn delivered(&self) -> u64 {
        self.latest.delivered
    }

    pub fn snapshot(&mut self, now: Time, in_flight: usize) -> Snapshot {
        if in_flight == 0 {
            (self.latest.delivered_at, self.latest.last_sent_at) = (now, now);
        }
        Snapshot { is_app_limited: self.app_limited_until.is_some(), ..self.latest }
    }

    /// The congestion window has room that the writer, or the peer's window, leaves unused.
    pub fn on_app_limited(&mut self, in_flight: usize) {
        self.app_limited_until = Some(self.delivered() + in_flight as u64);
    }

    /// Counts `bytes` whose time of sending is not known.
    pub fn on_delivered_unsampled(&mut self, bytes: usize) {
        self.latest.delivered += bytes as u64;
    }

    /// Counts `bytes`, of which the newest left at `sent_at`, when delivery stood at `then`.
    pub fn on_delivered(
        &mut self,
        now: Time,
        bytes: usize,
        (sent_at, then): (Time, Snapshot),
        min_rtt: Duration,
    ) -> RateSample {
        let delivered = self.delivered() + bytes as u64;
        let last_sent_at = self.latest.last_sent_at.max(sent_at);
        self.latest =
            Snapshot { delivered, delivered_at: now, last_sent_at, is_app_limited: false };
        self.app_limited_until.take_if(|until| delivered > *until);

        // ACKs can bunch up, but data cannot arrive faster than it was sent.
        let interval = (now - then.delivered_at).max(sent_at - then.last_sent_at);
        let is_plausible = !min_rtt.is_zero() && interval >= min_rtt;
        RateSample {
            bandwidth: is_plausible
                .then(|| Bandwidth::new((delivered - then.delivered) as usize, interval)),
            prior_delivered: then.delivered,
            is_app_limited: then.is_app_limited,
        }
    }
}
