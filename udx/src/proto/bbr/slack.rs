//! How large a burst the path has room for. Bursts come from the window's allowance for them, which
//! on a short path is most of the window, and from a pacer that makes up for a late wake-up.

use std::time::Duration;

use super::PACKET;
use super::model::Round;

/// A round that loses more than this share, in runs, may have overrun a small buffer.
const OVERRUN: f32 = 0.02;
/// The allowance shrinks by CUBIC's beta, and takes some 18 clean rounds to win that back.
const DECREASE: f32 = 0.7;
const INCREASE: f32 = 1.02;
const MIN_SHARE: f32 = 1.0 / 16.0;
/// Three of Windows's timer ticks. Whatever is not made up for lowers the bandwidth estimate, and
/// so the rate, round after round.
const MAX_CATCH_UP: Duration = Duration::from_millis(50);
/// For a buffer too shallow to show: as late as tokio's timers are anyway.
const MIN_CATCH_UP: Duration = Duration::from_millis(2);

#[derive(Debug)]
pub struct Slack {
    share: f32,
    catch_up: Duration,
}

impl Slack {
    pub const FULL: Self = Self { share: 1.0, catch_up: MAX_CATCH_UP };

    /// `is_shallow` says that the path has never shown a queue longer than this round's.
    pub fn on_round(&mut self, round: &Round, is_shallow: bool) {
        let is_in_runs = round.lost >= 2 * PACKET * usize::from(round.gaps);
        let is_overrun = round.loss_share() > OVERRUN && is_in_runs;
        self.share =
            (self.share * if is_overrun { DECREASE } else { INCREASE }).clamp(MIN_SHARE, 1.0);
        self.catch_up = match is_overrun && is_shallow {
            true => MIN_CATCH_UP,
            false => self.catch_up.mul_f32(INCREASE).min(MAX_CATCH_UP),
        };
    }

    pub fn of(&self, burst: usize) -> usize {
        (burst as f32 * self.share) as usize
    }

    pub fn catch_up(&self) -> Duration {
        self.catch_up
    }
}
