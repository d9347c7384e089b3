//! A receiver that keeps no payloads, since each goes to its channels as it arrives. Their own
//! allowance is what holds a sender back, so the window only guards the connection's memory.

use super::{Allowance, Receiver};
use crate::proto::block::{Block, LARGE_BLOCK};
use crate::proto::mtu::MAX_PAYLOAD;

impl Receiver {
    /// From now on no payload is kept. Gives those that wait beyond a gap.
    pub fn pass_packets_on(&mut self) -> impl Iterator<Item = Block> {
        self.channel_memory = Some(0);
        self.ahead.take_payloads()
    }

    pub fn allowance(&self) -> Allowance {
        self.size.allowance()
    }

    /// Does nothing before `pass_packets_on`.
    pub fn set_channel_memory(&mut self, held: usize) {
        if self.channel_memory.as_mut().is_some_and(|it| held < std::mem::replace(it, held)) {
            self.consider_window_update();
        }
    }

    /// Pieces take up to half as much again as their bytes, in blocks that are partly used.
    pub(super) fn window_for_channels(&self, held: usize) -> usize {
        let free = self.size.most_memory().saturating_sub(self.memory() + LARGE_BLOCK);
        (free / 3 * 2).max(if held == 0 { MAX_PAYLOAD } else { 0 })
    }

    /// The packet that fills a gap may be all that makes what is held readable. So others leave it
    /// a sixteenth, and it is taken even if the connection's share of the host's memory has shrunk.
    pub(super) fn has_room_for_channels(&self, ahead: usize, held: usize) -> bool {
        let most = self.size.most_memory();
        match ahead {
            0 if self.has_gaps() => self.memory() < self.size.own_limit(),
            0 => self.memory() < most || held == 0,
            _ => ahead < self.max_span() && self.memory() < most - most / 16,
        }
    }
}
