//! The loss that a path has however slowly it is used.
//!
//! Up to 2% is believed on little evidence. More has to be proven, by rounds that found room in the
//! bottleneck's buffer, or by large rounds of Startup after which the delivery rate grew by half.

use std::mem;

use super::model::Round;
use super::tally::Tally;
use crate::proto::bandwidth::Bandwidth;

/// What is believed without proof: BBRv3's LossThresh.
pub const PLAUSIBLE: f32 = 0.02;
/// The most that is ever believed.
pub const MAX_RANDOM: f32 = 0.15;
/// A proof that has faded below this counts for nothing.
const MIN_PROVEN: f32 = 0.005;
/// A smaller round may grow at other flows' expense, on a path that is full.
const MIN_STARTUP_PACKETS: f32 = 48.0;
const STARTUP_GROWTH: f32 = 1.5;
/// Fewer gaps may be those of one overflow.
const MIN_STARTUP_GAPS: f32 = 2.0;

#[derive(Debug, Default)]
pub struct RandomLoss {
    /// Recent rounds whose loss is unlikely to be congestion's.
    uncongested: Tally,
    /// All recent rounds.
    all: Tally,
    proven_gap_rate: f32,
    /// Startup's large rounds that the rate has since outgrown.
    outgrown: Tally,
    /// Those that it has yet to outgrow, and the rate of the latest.
    pending: Tally,
    pending_rate: Bandwidth,
}

impl RandomLoss {
    pub fn is_proven(&self) -> bool {
        self.proven_gap_rate > MIN_PROVEN
    }

    pub fn gap_rate(&self, has_room: bool) -> f32 {
        self.uncongested.gap_rate().max(self.proven_gap_rate).min(self.most(has_room))
    }

    pub fn loss_share(&self, has_room: bool) -> f32 {
        self.uncongested.loss_share().min(self.most(has_room))
    }

    fn most(&self, has_room: bool) -> f32 {
        if has_room { MAX_RANDOM } else { self.proven_gap_rate.clamp(PLAUSIBLE, MAX_RANDOM) }
    }

    pub fn on_round(&mut self, round: &Round, is_starting: bool) {
        self.all.remember(Tally::of(round));
        if is_starting {
            return self.on_startup_round(round);
        }
        (self.outgrown, self.pending) = Default::default();
        // Random loss may end, and it is never more than the path loses in all.
        self.proven_gap_rate = self.proven_gap_rate.min(self.all.gap_rate_at_most(6.0));
    }

    fn on_startup_round(&mut self, round: &Round) {
        if round.bandwidth >= self.pending_rate.times(STARTUP_GROWTH) {
            self.outgrown.add(mem::take(&mut self.pending));
            if self.outgrown.gaps >= MIN_STARTUP_GAPS {
                self.proven_gap_rate = self.outgrown.gap_rate_at_most(1.0);
            }
        }
        let tally = Tally::of(round);
        if tally.packets >= MIN_STARTUP_PACKETS {
            self.pending.add(tally);
            self.pending_rate = round.bandwidth;
        }
    }

    /// These rounds did not seem congested.
    pub fn learn(&mut self, rounds: Tally) {
        self.uncongested.remember(rounds);
    }

    /// The rounds just learned met an empty buffer that is known to hold more.
    pub fn prove(&mut self) {
        if self.uncongested.gap_rate() > PLAUSIBLE {
            self.proven_gap_rate = self.proven_gap_rate.max(self.uncongested.gap_rate());
        }
    }

    /// Some of what was believed was congestion after all. A flow that went on believing it would
    /// keep the link from those that do not.
    pub fn discount(&mut self, factor: f32) {
        self.proven_gap_rate *= factor;
        self.uncongested.discount(factor);
    }
}
