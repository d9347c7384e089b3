//! What loss that is short of heavy says about the path.

use super::model::Round;

/// A round that loses more than this share may have overrun a small buffer.
const OVERRUN: f32 = 0.02;
/// Slack shrinks by CUBIC's beta, and takes some 18 clean rounds to win that back.
const SLACK_DECREASE: f32 = 0.7;
const SLACK_INCREASE: f32 = 1.02;
const MIN_SLACK: f32 = 1.0 / 16.0;
/// The part of the background loss that the rate makes up for. It is under 1, so that loss which
/// the sender itself causes dies away rather than sustaining itself.
const COMPENSATION: f32 = 0.75;
/// No round counts for more than this in the background loss.
const MAX_BACKGROUND: f32 = 0.15;

#[derive(Debug)]
pub struct Loss {
    slack: f32,
    background: f32,
    has_queue: bool,
}

impl Default for Loss {
    fn default() -> Self {
        Self { slack: 1.0, background: 0.0, has_queue: false }
    }
}

impl Loss {
    /// `is_steady` says that the round's packets left at no more than the estimated bandwidth.
    pub fn on_round(&mut self, round: &Round, is_steady: bool) {
        let share = round.loss_share();
        let change = if share > OVERRUN { SLACK_DECREASE } else { SLACK_INCREASE };
        self.slack = (self.slack * change).clamp(MIN_SLACK, 1.0);
        self.has_queue = round.had_queue;
        if is_steady {
            self.background += (share.min(MAX_BACKGROUND) - self.background) / 4.0;
        }
    }

    /// How much of the window's allowance for bursts the path has room for. On a short path that
    /// allowance is most of the window; on a long one, losing it to random loss costs little.
    pub fn slack(&self) -> f32 {
        self.slack
    }

    /// The share that the path loses when it is not pushed.
    pub fn background(&self) -> f32 {
        self.background
    }

    /// The bandwidth estimate counts what arrives, so more than that has to leave, unless a
    /// queue shows that the link is busy as it is.
    pub fn pacing_gain(&self) -> f32 {
        if self.has_queue { 1.0 } else { 1.0 / (1.0 - COMPENSATION * self.background) }
    }
}
