//! How much of the window's allowance for bursts the path has room for. On a short path that
//! allowance is most of the window; on a long one, losing it to random loss costs little.

use super::PACKET;
use super::model::Round;

/// A round that loses more than this share, in runs, may have overrun a small buffer.
const OVERRUN: f32 = 0.02;
/// It shrinks by CUBIC's beta, and takes some 18 clean rounds to win that back.
const DECREASE: f32 = 0.7;
const INCREASE: f32 = 1.02;
const MIN: f32 = 1.0 / 16.0;

#[derive(Debug)]
pub struct Slack(f32);

impl Slack {
    pub const FULL: Self = Self(1.0);

    pub fn on_round(&mut self, round: &Round) {
        let is_in_runs = round.lost >= 2 * PACKET * usize::from(round.gaps);
        let change = if round.loss_share() > OVERRUN && is_in_runs { DECREASE } else { INCREASE };
        self.0 = (self.0 * change).clamp(MIN, 1.0);
    }

    pub fn of(&self, burst: usize) -> usize {
        (burst as f32 * self.0) as usize
    }
}
