//! What one round trip showed, from sending a packet to its acknowledgement.

use std::time::Duration;

use super::PACKET;
use super::model::RTT_NOISE;

/// More than a bad radio link loses for long.
const HEAVY_LOSS: f32 = 0.2;

/// In full packets.
#[derive(Clone, Copy, Debug, Default)]
pub struct LossRate {
    pub sent: f32,
    pub lost: f32,
}

impl LossRate {
    pub fn share(self) -> f32 {
        self.lost / self.sent.max(1.0)
    }

    /// The packets that were lost beyond `share`. Negative if fewer were.
    pub fn over(self, share: f32) -> f32 {
        self.lost - self.sent * share
    }

    /// Adds `later`, after scaling these counts down to `memory` packets at most.
    pub fn add(&mut self, later: Self, memory: f32) {
        let kept = (memory / self.sent.max(1.0)).min(1.0);
        *self = Self { sent: self.sent * kept + later.sent, lost: self.lost * kept + later.lost };
    }

    /// Without what is heavy, so that one outage does not rule an average.
    pub fn clipped(self) -> Self {
        Self { lost: self.lost.min(self.sent * HEAVY_LOSS + 2.0), ..self }
    }
}

/// `duration`, `delay` and `queue` are set when it ends.
#[derive(Clone, Copy, Debug, Default)]
pub struct Round {
    pub duration: Duration,
    /// The shortest round trip.
    pub rtt: Option<Duration>,
    /// The longest.
    pub max_rtt: Duration,
    /// How much longer than the minimum that was, and the same unless noise explains it.
    pub delay: Duration,
    pub queue: Duration,
    /// The longest queue that lasted for a quarter of a round trip.
    pub peak_queue: Duration,
    /// Whether the last sample was held back by something other than the path.
    pub is_app_limited: bool,
    /// Whether the peer's SACK list was too short, so that little but repairs could be counted.
    pub has_late_reports: bool,
    /// The most that was in flight.
    pub flight: usize,
    pub delivered: usize,
    pub lost: usize,
}

impl Round {
    pub fn has_queue(&self) -> bool {
        !self.queue.is_zero()
    }

    /// The share of the round trip that was not spent in a queue.
    pub fn unqueued_share(&self) -> f32 {
        self.rtt.map_or(1.0, |rtt| 1.0 - self.queue.div_duration_f32(rtt))
    }

    pub fn counts(&self) -> LossRate {
        let packets = |bytes| bytes as f32 / PACKET as f32;
        LossRate { sent: packets(self.lost + self.delivered), lost: packets(self.lost) }
    }

    /// Whether four stalls, as long as the round's worst, would hold up all that it lost.
    pub fn has_stalled(&self) -> bool {
        let stall = self.max_rtt - self.rtt.unwrap_or_default();
        let held_up = self.delivered as f32 * stall.div_duration_f32(self.duration);
        stall > RTT_NOISE * 3 / 4 && held_up * 4.0 > self.lost as f32
    }

    pub fn has_heavy_loss(&self) -> bool {
        self.counts().over(HEAVY_LOSS) >= 2.0
    }
}
