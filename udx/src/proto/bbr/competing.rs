//! The window beside a flow that does not answer loss, as udx-native's does not. Cuts would only
//! hand it the link. So the loss that went on through a ProbeRtt is put up with, and the window is
//! steered to add a margin to it, which takes about the same share of any link.
//!
//! The belief lasts until the next ProbeRtt, which must renew it. Beside TCP or among our own
//! flows, the queue drains or the loss stops there.

use std::mem;

use super::PACKET;
use super::loss::MEMORY;
use super::probe_rtt::{ProbeRtt, Response};
use super::round::{LossRate, Round};

/// The loss that the window adds. udx-native gives up a quarter to a half of a link for it.
const MARGIN: f32 = 0.15;
/// It is also no more than this many times what others cause. Should they be a crowd of TCP after
/// all, three times the loss leaves them over half of their rate.
const MARGIN_PER_AMBIENT: f32 = 2.0;
/// The loss that is put down to others is more than crowds of TCP or of our own flows have, and no
/// more than three flows of udx-native have by themselves.
pub const MIN_AMBIENT: f32 = 0.03;
const MAX_AMBIENT: f32 = 0.27;
/// The packets that the window gives up for each one lost beyond the margin, or gains under it.
const GAIN: f32 = 0.4;
/// The growth of each round at the start and after a probe. A jump would lose all that it added.
const RAMP: f32 = 1.15;
/// Enough that a loss seldom ends in a timeout.
const INITIAL_PACKETS: f32 = 12.0;

/// Sizes are in full packets.
#[derive(Debug)]
pub struct Competing {
    packets: f32,
    /// The ramp goes up to this, unless a quarter of a window is lost beyond the margin first.
    ramp_end: f32,
    excess: f32,
    /// The loss that others cause.
    ambient: LossRate,
    /// The last probe found a response. It may have met udx-native's own ProbeRtt, so half of the
    /// window is kept as a floor until the next.
    is_doubted: bool,
}

impl Competing {
    /// Begins if the loss that went on through `probe` is clearly more than a crowd's. A flow that
    /// `is_starved` sends too little to tell, and finds out by trying.
    pub fn begin(probe: &ProbeRtt, mut ambient: LossRate, is_starved: bool) -> Option<Self> {
        (ambient.over(MIN_AMBIENT) >= 3.0 || is_starved).then(|| {
            ambient.add(probe.counts, MEMORY / 2.0);
            let packets = (2.0 * probe.cwnd as f32 / PACKET as f32).max(INITIAL_PACKETS);
            Self { packets, ramp_end: f32::MAX, excess: 0.0, ambient, is_doubted: false }
        })
    }

    /// Takes a later probe and the loss since the last, and returns whether to go on.
    pub fn review(&mut self, probe: &ProbeRtt, response: Response, recent: LossRate) -> bool {
        // udx-native loses less once it has been pushed back, so it takes less to go on.
        let counts = if self.is_doubted { recent } else { self.ambient };
        if response != Response::GoesOn || counts.share() < MIN_AMBIENT / 2.0 {
            return !mem::replace(&mut self.is_doubted, true);
        }
        self.ambient.add(probe.counts, MEMORY);
        (self.ramp_end, self.excess, self.is_doubted) = (self.packets, 0.0, false);
        self.packets = (self.packets * RAMP / 2.0).max(2.0);
        true
    }

    pub fn is_doubted(&self) -> bool {
        self.is_doubted
    }

    pub fn window(&self) -> usize {
        let share = if self.is_doubted { 0.5 } else { 1.0 };
        (self.packets * share * PACKET as f32) as usize
    }

    pub fn ambient(&self) -> f32 {
        self.ambient.share().clamp(MIN_AMBIENT, MAX_AMBIENT)
    }

    pub fn on_round(&mut self, round: &Round) {
        let margin = MARGIN.min(self.ambient() * MARGIN_PER_AMBIENT);
        let over = round.counts().over(self.ambient() + margin);
        self.excess = (self.excess + over).max(0.0);
        let wanted = if self.packets < self.ramp_end && self.excess <= self.packets / 4.0 {
            self.packets * RAMP
        } else {
            self.ramp_end = 0.0;
            (self.packets - over * GAIN).max(2.0)
        };
        let is_used = round.flight >= self.window() * 3 / 4;
        self.packets = if is_used { wanted } else { wanted.min(self.packets) };
    }
}
