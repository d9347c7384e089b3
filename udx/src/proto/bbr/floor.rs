//! The loss that Startup shows to be random: if the delivery rate could still grow by half after a
//! large round, that round had not filled the path.

use std::mem;

use super::model::Round;
use super::tally::Tally;
use crate::proto::bandwidth::Bandwidth;

/// A smaller round may grow at other flows' expense, on a path that is full.
const MIN_PACKETS: f32 = 48.0;
const GROWTH: f32 = 1.5;
/// Fewer gaps may be those of one overflow.
const MIN_GAPS: f32 = 2.0;

#[derive(Debug, Default)]
pub struct LossFloor {
    gap_rate: f32,
    /// Startup's large rounds that the rate has since outgrown.
    outgrown: Tally,
    /// Those that it has yet to outgrow, and the rate of the first of them.
    pending: Tally,
    pending_rate: Bandwidth,
    recent: Tally,
}

impl LossFloor {
    pub fn gap_rate(&self) -> f32 {
        self.gap_rate
    }

    pub fn on_round(&mut self, round: &Round, is_starting: bool) {
        let tally = Tally::of(round);
        self.recent.remember(tally);
        if !is_starting {
            (self.outgrown, self.pending) = Default::default();
            // Random loss may end, and no floor is above what the path loses in all.
            self.gap_rate = self.gap_rate.min(self.recent.gap_rate_at_most(6.0));
            return;
        }
        if round.bandwidth >= self.pending_rate.times(GROWTH) {
            self.outgrown.add(mem::take(&mut self.pending));
            if self.outgrown.gaps >= MIN_GAPS {
                self.gap_rate = self.outgrown.gap_rate_at_most(1.0);
            }
        }
        if tally.packets >= MIN_PACKETS {
            self.pending.add(tally);
            self.pending_rate = round.bandwidth;
        }
    }
}
