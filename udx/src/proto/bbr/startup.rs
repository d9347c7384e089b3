//! Startup: double the rate each round until the path is full.

use std::time::Duration;

use super::PACKET;
use super::loss::MIN_HEADROOM;
use super::model::{Model, RTT_NOISE, Round};
use crate::proto::bandwidth::Bandwidth;
use crate::proto::time::Time;

/// 4 ln 2, the least gain that doubles the rate each round (BBRv3's StartupPacingGain).
const GAIN: f32 = 2.77;
/// Less growth than this in a round, when it should double, is a plateau.
const MIN_GROWTH: f32 = 1.25;
/// A plateau can be a receiver that is still opening its window, so it must last.
const PLATEAU_ROUNDS: u8 = 3;
/// Jitter alone seldom leaves less of the quickest round trip in a round unqueued.
const MAX_UNQUEUED: f32 = 0.75;
/// Jitter lets one round trip in a few through undelayed; a queue delays them all.
const QUEUED_SAMPLES: u8 = 16;
/// How fast the round trip must lengthen for the rate to be held. A flow that joins a full link
/// lengthens it too, and reaches its share only if that is allowed. A large flight has more to lose.
const SMALL_FLIGHT_SLOPE: f32 = 1.0 / 3.0;
const LARGE_FLIGHT_SLOPE: f32 = 1.0 / 8.0;
const LARGE_FLIGHT: usize = 256 * PACKET;

#[derive(Debug, Default)]
pub struct Startup {
    best: Bandwidth,
    flat_rounds: u8,
    /// The latest RTT samples in a row that were delayed.
    delayed_samples: u8,
    undelayed_at: Time,
    /// Whether that delay rose as steeply as only this flow's own excess makes it.
    has_own_queue: bool,
    /// The shortest round trip of the last round. Delay is measured from it (RFC 9406), so that a
    /// queue which others keep, in either direction, does not pass for this flow's own.
    last_rtt: Option<Duration>,
    has_loss: bool,
}

impl Startup {
    /// A plateau shows only rounds after the path is full, and each of them would overflow it by a
    /// whole flight. So the rate stops running ahead at the first sign, for as long as that lasts.
    pub fn gain(&self, model: &Model) -> f32 {
        if self.seems_full(model.round()) { 1.0 } else { GAIN }
    }

    fn seems_full(&self, round: &Round) -> bool {
        self.has_own_queue || round.has_heavy_loss()
    }

    pub fn on_rtt(&mut self, now: Time, rtt: Duration, model: &Model) {
        let base = self.last_rtt.or(model.min_rtt()).unwrap_or(rtt);
        self.has_loss |= model.round().gaps > 0;
        // It takes a queue this long to show later that the loss came while the buffer had room.
        let allowed = if self.has_loss { RTT_NOISE + MIN_HEADROOM } else { RTT_NOISE };
        let delay = rtt.saturating_sub(base + allowed);
        if delay.is_zero() {
            (self.delayed_samples, self.undelayed_at, self.has_own_queue) = (0, now, false);
            return;
        }
        self.delayed_samples = self.delayed_samples.saturating_add(1);
        // Twice what a link carries lengthens the round trip by half of the time that passes.
        let slope =
            if model.bdp() < LARGE_FLIGHT { SMALL_FLIGHT_SLOPE } else { LARGE_FLIGHT_SLOPE };
        let is_steep = delay > (now - self.undelayed_at).min(base * 2).mul_f32(slope);
        self.has_own_queue |= is_steep && self.delayed_samples >= QUEUED_SAMPLES;
    }

    /// Returns whether the path is full.
    pub fn on_round(&mut self, round: &Round, model: &Model) -> bool {
        self.last_rtt = round.min_rtt.or(self.last_rtt);
        if model.bandwidth() >= self.best.times(MIN_GROWTH) {
            (self.best, self.flat_rounds) = (model.bandwidth(), 0);
            return false;
        }
        if round.is_app_limited {
            return false;
        }
        self.flat_rounds += 1;
        // A queue that stands or overflows explains the plateau at once.
        let has_queue = round.had_queue && round.unqueued_share() < MAX_UNQUEUED;
        self.flat_rounds >= PLATEAU_ROUNDS || has_queue || self.seems_full(round)
    }
}
