//! A receiver with the habits of udx-native.

use crate::proto::RangeSet;
use crate::wire::{self, Flags, Header, MAX_SACK_RANGES, Seq};

/// Acknowledges every packet, with the lowest 50 ranges that it holds. Numbers start at 0.
#[derive(Default)]
pub struct NativeReceiver {
    received: RangeSet,
}

impl NativeReceiver {
    /// Takes packet `seq`, and returns the ACK for stream `id`.
    pub fn answer(&mut self, id: u32, seq: Seq) -> Vec<u8> {
        let number = u64::from(seq.0);
        self.received.insert(number..number + 1, |_| {});
        let mut held = self.received.iter().peekable();
        let next = held.next_if(|range| range.start == 0).map_or(0, |range| range.end);
        let flags = if held.peek().is_some() { Flags::SACK } else { Flags::BARE_ACK };
        let mut ack = Vec::new();
        Header { flags, id, window: 4 << 20, ack: Seq(0).plus(next), ..Header::default() }
            .write(&mut ack);
        for range in held.take(MAX_SACK_RANGES) {
            wire::write_sack_range(Seq(0).plus(range.start)..Seq(0).plus(range.end), &mut ack);
        }
        ack
    }
}
