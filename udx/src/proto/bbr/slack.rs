//! How large a burst the path has room for. Bursts come from the window's allowance for them, which
//! on a short path is most of the window, and from a pacer that makes up for a late wake-up.

use super::PACKET;
use super::model::Round;

/// A round that loses more than this share, in runs, may have overrun a small buffer.
const OVERRUN: f32 = 0.02;
/// The allowance shrinks by CUBIC's beta, and takes some 18 clean rounds to win that back.
const DECREASE: f32 = 0.7;
const INCREASE: f32 = 1.02;
const MIN_SHARE: f32 = 1.0 / 16.0;
/// The rounds for which a buffer counts as shallow after an overrun.
const SHALLOW_ROUNDS: u8 = 128;

#[derive(Debug)]
pub struct Slack {
    share: f32,
    shallow_for: u8,
}

impl Slack {
    pub const FULL: Self = Self { share: 1.0, shallow_for: 0 };

    /// `is_unseen` says that round trips showed neither a queue nor room for one.
    pub fn on_round(&mut self, round: &Round, is_unseen: bool) {
        let is_in_runs = round.lost >= 2 * PACKET * usize::from(round.gaps);
        let is_overrun = round.loss_share() > OVERRUN && is_in_runs;
        self.share =
            (self.share * if is_overrun { DECREASE } else { INCREASE }).clamp(MIN_SHARE, 1.0);
        self.shallow_for = if is_overrun && is_unseen {
            SHALLOW_ROUNDS
        } else {
            self.shallow_for.saturating_sub(1)
        };
    }

    pub fn of(&self, burst: usize) -> usize {
        (burst as f32 * self.share) as usize
    }

    pub fn is_shallow(&self) -> bool {
        self.shallow_for > 0
    }
}
