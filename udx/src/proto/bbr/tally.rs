//! Counts of loss, and what they prove.

use super::PACKET;
use super::model::Round;

/// Rates are taken over this many packets at least.
pub const MIN_SAMPLE: f32 = 32.0;
/// The packets over which a tally remembers.
const MEMORY: f32 = 400.0;

/// In full packets. Tests count gaps rather than packets, because radio links lose them in runs.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub packets: f32,
    pub lost: f32,
    pub gaps: f32,
}

impl Tally {
    pub fn of(round: &Round) -> Self {
        let [packets, lost] =
            [round.delivered + round.lost, round.lost].map(|bytes| bytes as f32 / PACKET as f32);
        Self { packets, lost, gaps: f32::from(round.gaps).min(lost.ceil()) }
    }

    pub fn add(&mut self, other: Self) {
        self.packets += other.packets;
        self.lost += other.lost;
        self.gaps += other.gaps;
    }

    /// As `add`, but what is older fades.
    pub fn remember(&mut self, other: Self) {
        let Self { packets, lost, gaps } = *self;
        let kept = (MEMORY / packets.max(1.0)).min(1.0);
        *self = Self { packets: packets * kept, lost: lost * kept, gaps: gaps * kept };
        self.add(other);
    }

    /// Forgets some of the loss, but none of the packets.
    pub fn discount(&mut self, factor: f32) {
        self.lost *= factor;
        self.gaps *= factor;
    }

    pub fn gap_rate(&self) -> f32 {
        self.gaps / self.packets.max(MIN_SAMPLE)
    }

    /// The gap rate, and so many standard deviations more.
    pub fn gap_rate_at_most(&self, deviations: f32) -> f32 {
        (self.gaps + deviations * self.gaps.sqrt()) / self.packets.max(MIN_SAMPLE)
    }

    pub fn loss_share(&self) -> f32 {
        self.lost / self.packets.max(MIN_SAMPLE)
    }

    /// Whether there are more gaps than `gap_rate` explains, by so many standard deviations.
    pub fn exceeds(&self, gap_rate: f32, deviations: f32) -> bool {
        let expected = gap_rate * self.packets;
        self.gaps > expected + deviations * expected.sqrt()
    }
}
