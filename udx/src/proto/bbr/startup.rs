//! Startup: double the rate each round until the path is full.

use std::time::Duration;

use super::model::{Model, RTT_NOISE, Round};
use crate::proto::bandwidth::Bandwidth;

/// 2 / ln 2, the least gain that doubles the rate each round.
const GAIN: f32 = 2.885;
/// Less growth than this in a round, when it should double, is a plateau.
const MIN_GROWTH: f32 = 1.25;
/// A plateau can be a receiver that is still opening its window, so it must last.
const PLATEAU_ROUNDS: u8 = 3;
/// Jitter lets one round trip in a few through undelayed; a queue delays them all.
const QUEUED_SAMPLES: u8 = 16;

#[derive(Debug, Default)]
pub struct Startup {
    best: Bandwidth,
    flat_rounds: u8,
    /// The latest RTT samples in a row that were delayed.
    delayed_samples: u8,
}

impl Startup {
    /// A plateau shows only rounds after the path is full, and each of them would overflow it by a
    /// whole flight. So the rate stops running ahead at the first sign, for as long as that lasts.
    pub fn gain(&self, model: &Model) -> f32 {
        if self.seems_full(model.round()) { 1.0 } else { GAIN }
    }

    fn seems_full(&self, round: &Round) -> bool {
        self.delayed_samples >= QUEUED_SAMPLES || round.has_heavy_loss()
    }

    pub fn on_rtt(&mut self, rtt: Duration, model: &Model) {
        let is_delayed = model.min_rtt().is_some_and(|base| rtt > base + RTT_NOISE);
        self.delayed_samples = if is_delayed { self.delayed_samples.saturating_add(1) } else { 0 };
    }

    /// Returns whether the path is full.
    pub fn on_round(&mut self, round: &Round, model: &Model) -> bool {
        if model.bandwidth() >= self.best.times(MIN_GROWTH) {
            (self.best, self.flat_rounds) = (model.bandwidth(), 0);
            return false;
        }
        if round.is_app_limited {
            return false;
        }
        self.flat_rounds += 1;
        // A queue that stands or overflows explains the plateau at once.
        self.flat_rounds >= PLATEAU_ROUNDS || round.had_queue || self.seems_full(round)
    }
}
