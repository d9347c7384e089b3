//! The peer's receive window.

use crate::proto::receiver::INITIAL_WINDOW;
use crate::wire::{Flags, Header, Seq};

#[derive(Debug)]
pub struct PeerWindow {
    bytes: usize,
    /// The seq of the packet that last set it.
    set_by: Option<Seq>,
}

impl Default for PeerWindow {
    fn default() -> Self {
        Self { bytes: INITIAL_WINDOW, set_by: None }
    }
}

impl PeerWindow {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Takes the window of a packet whose ack is not stale, unless the packet is known to be old.
    pub fn update(&mut self, header: &Header, acks_more: bool) {
        // Some implementations put seq 0 in every bare ACK.
        let is_undated = header.seq == Seq(0) && !header.flags.has(Flags::DATA | Flags::END);
        let is_current = self.set_by.is_none_or(|last| header.seq.ahead_of(last).is_some());
        if acks_more || is_current || is_undated {
            (self.bytes, self.set_by) = (header.window as usize, Some(header.seq));
        }
    }
}
