//! A receiver that keeps no payloads, since each goes to its channels as it arrives. Their own
//! allowance is what holds a sender back, so the window only guards the connection's memory.

use super::{Allowance, MIN_FULL_PAYLOAD, Receiver};
use crate::proto::block::{Block, LARGE_BLOCK};

/// The packets that may come beyond the window: one for each channel, with the default limit on those.
const RESERVE_SPAN: usize = 1024;

impl Receiver {
    /// From now on no payload is kept. Gives those that wait beyond a gap.
    pub fn pass_packets_on(&mut self) -> impl Iterator<Item = Block> {
        self.channel_memory = Some(0);
        self.ahead.iter_mut().flat_map(|ahead| ahead.take_payloads())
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
    pub(super) fn window_for_channels(&self) -> usize {
        self.size.most_memory().saturating_sub(self.memory() + LARGE_BLOCK) / 3 * 2
    }

    pub(super) fn span_for_channels(&self) -> usize {
        self.size.most_memory() / MIN_FULL_PAYLOAD + RESERVE_SPAN
    }

    /// A packet has been dropped, as the channels have no room for it.
    pub fn refuse(&mut self) {
        self.dropped += 1;
        self.acks.request();
    }
}
