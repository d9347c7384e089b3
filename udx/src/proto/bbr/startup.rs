//! Startup: double the rate each round until the path is full.

use std::time::Duration;

use super::PACKET;
use super::model::{Model, RTT_NOISE};
use super::round::Round;
use crate::proto::bandwidth::Bandwidth;
use crate::proto::time::Time;

/// 4 ln 2, the least gain that doubles the rate each round (the draft's StartupPacingGain).
const GAIN: f32 = 2.77;
/// Less growth than this in a round, when it should double, is a plateau.
const MIN_GROWTH: f32 = 1.25;
/// One flat round can be a wait for the air, or a receiver that is still opening its window.
const PLATEAU_ROUNDS: u8 = 3;
/// This much that is delayed without a break shows a queue. It is more than Wi-Fi sends in a turn.
const QUEUED_BYTES: usize = 128 * PACKET;

#[derive(Debug, Default)]
pub struct Startup {
    best: Bandwidth,
    flat_rounds: u8,
    /// The shortest recent round trip, and when it was last updated. It creeps after longer ones, so
    /// that the slow growth of others' queue does not pass for this flow's own.
    base_rtt: Option<(Time, Duration)>,
    /// What has been acknowledged since a round trip was last about as short.
    delayed_bytes: usize,
}

impl Startup {
    /// A plateau shows only rounds after the path is full, and each of them would overflow it by a
    /// whole flight. So the rate stops running ahead at the first sign, for as long as that lasts.
    pub fn gain(&self, model: &Model) -> f32 {
        if self.has_queue() || model.round().has_heavy_loss() { 1.0 } else { GAIN }
    }

    fn has_queue(&self) -> bool {
        self.delayed_bytes >= QUEUED_BYTES
    }

    pub fn on_rtt(&mut self, now: Time, rtt: Duration, bytes: usize) {
        let (at, base) = self.base_rtt.unwrap_or((now, rtt));
        let is_delayed = rtt > base + RTT_NOISE;
        self.base_rtt =
            Some((now, if is_delayed { base + (now - at) / 16 } else { base.min(rtt) }));
        self.delayed_bytes = if is_delayed { self.delayed_bytes.saturating_add(bytes) } else { 0 };
    }

    /// Returns whether the path is full.
    pub fn on_round(&mut self, round: &Round, model: &Model) -> bool {
        if model.bandwidth() >= self.best.times(MIN_GROWTH) {
            (self.best, self.flat_rounds) = (model.bandwidth(), 0);
        } else if !round.is_app_limited {
            self.flat_rounds += 1;
        }
        self.flat_rounds >= PLATEAU_ROUNDS
    }
}
