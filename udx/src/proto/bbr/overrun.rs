//! Bursts that overrun a shallow buffer. A host or a hop that stalls releases at once all that was
//! sent meanwhile. The stall passes for a queue, and so the loss for random loss, yet it grows with
//! the flight. A lower rate does not end it either. A window of little more than the path keeps it low.

use super::model::LIFETIME;
use super::round::Round;
use super::{Bbr, State};
use crate::proto::time::Time;

/// A burst loses this share beyond the random loss, and so many packets more, which chance does not.
const BURST_LOSS: (f32, f32) = (0.1, 16.0);
/// The window, in bandwidth-delay products. It leaves a probe room to find more bandwidth.
pub const OVERRUN_CWND_GAIN: f32 = 1.15;
/// What a cut leaves of it.
const CUT_GAIN: f32 = 1.05;

impl Bbr {
    /// Whether bursts have lately overrun the buffer.
    pub(super) fn is_overrun(&self) -> bool {
        self.overrun_at.is_some() && self.competing.is_none()
    }

    pub(super) fn update_overrun(&mut self, now: Time, round: &Round) {
        // Wi-Fi's turns and a very busy host need the larger window.
        let is_smooth = self.extra_acked() < self.model.bdp() / 2;
        self.overrun_at
            .take_if(|at| now - *at > LIFETIME || !is_smooth || self.loss.is_queue_standing());
        let excess = round.counts().over(self.loss.random_share() + BURST_LOSS.0);
        let is_burst = excess > BURST_LOSS.1 && !round.has_queue() && self.has_kept_rate(round);
        // Startup overruns any buffer.
        if is_burst && round.has_stalled() && is_smooth && matches!(self.state, State::ProbeBw(_)) {
            self.overrun_at = Some(now);
        }
    }

    /// What a cut in `round` must leave, if its loss was a burst's.
    pub(super) fn overrun_floor(&self, round: &Round) -> Option<usize> {
        let floor = (self.model.bdp() as f32 * CUT_GAIN) as usize;
        (self.is_overrun() && self.has_kept_rate(round)).then_some(floor)
    }

    /// Far less arrives in a fade, or when a policer's bucket has run out.
    fn has_kept_rate(&self, round: &Round) -> bool {
        round.delivered > self.model.bdp() * 2 / 3
    }
}
