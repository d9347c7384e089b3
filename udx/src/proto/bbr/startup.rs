//! Startup: double the rate each round until the path is full.

use std::time::Duration;

use super::model::{Model, Round};
use crate::proto::bandwidth::Bandwidth;

/// 2 / ln 2, the least gain that doubles the rate each round.
pub const PACING_GAIN: f32 = 2.885;
/// Less growth than this in a round, when it should double, is a plateau.
const MIN_GROWTH: f32 = 1.25;
/// A plateau can be a receiver that is still opening its window, so it must last.
const PLATEAU_ROUNDS: u8 = 3;
/// Delay that schedulers and timers add without any queue (RFC 9406, MIN_RTT_THRESH).
const RTT_NOISE: Duration = Duration::from_millis(4);

#[derive(Debug, Default)]
pub struct Startup {
    best: Bandwidth,
    flat_rounds: u8,
}

impl Startup {
    /// Returns whether the path is full.
    pub fn on_round(&mut self, round: &Round, model: &Model) -> bool {
        if model.bandwidth() >= self.best.times(MIN_GROWTH) {
            *self = Self { best: model.bandwidth(), flat_rounds: 0 };
            return false;
        }
        if round.is_app_limited {
            return false;
        }
        self.flat_rounds += 1;
        // A queue that stood or overflowed for a whole round explains the plateau at once.
        let base = model.min_rtt().unwrap_or_default();
        let has_queue = round.min_rtt.is_some_and(|rtt| rtt > base + (base / 2).max(RTT_NOISE));
        self.flat_rounds >= PLATEAU_ROUNDS || has_queue || round.has_heavy_loss()
    }
}
