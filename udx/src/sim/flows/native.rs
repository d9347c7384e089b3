//! A receiver with the habits of udx-native.

use std::collections::BTreeMap;

use crate::wire::{self, Flags, Header, MAX_SACK_RANGES, Seq};

/// Acknowledges every packet, with the lowest 50 ranges that it holds. Numbers start at 0.
#[derive(Default)]
pub struct NativeReceiver {
    next: u32,
    /// The end of each range, by its start.
    held: BTreeMap<u32, u32>,
}

impl NativeReceiver {
    /// Takes packet `seq`, and returns the ACK for stream `id`.
    pub fn answer(&mut self, id: u32, Seq(seq): Seq) -> Vec<u8> {
        self.hold(seq);
        self.next = self.held.remove(&self.next).unwrap_or(self.next);
        let flags = if self.held.is_empty() { Flags::BARE_ACK } else { Flags::SACK };
        let mut ack = Vec::new();
        Header { flags, id, window: 4 << 20, ack: Seq(self.next), ..Header::default() }
            .write(&mut ack);
        for (&start, &end) in self.held.iter().take(MAX_SACK_RANGES) {
            wire::write_sack_range(Seq(start)..Seq(end), &mut ack);
        }
        ack
    }

    fn hold(&mut self, seq: u32) {
        let before = self.held.range(..=seq).next_back().filter(|&(_, &end)| end >= seq);
        let (start, end) = before.map_or((seq, seq), |(&start, &end)| (start, end));
        if seq >= self.next && end == seq {
            let end = self.held.remove(&(seq + 1)).unwrap_or(seq + 1);
            self.held.insert(start, end);
        }
    }
}
