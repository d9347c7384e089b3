//! Packets that arrived ahead of a gap.

use std::collections::VecDeque;
use std::ops::Range;

use crate::proto::block::{Block, SMALL_BLOCK};
use crate::proto::ranges::RangeSet;
use crate::proto::spare::release_spare;
use crate::wire::MAX_SACK_RANGES;

/// What a slot may come to cost: its block, and twice its ring and range entries, as those double.
pub const SLOT_COST: usize = SMALL_BLOCK + EMPTY_SLOT_COST;
pub const EMPTY_SLOT_COST: usize = 2 * (size_of::<Option<Held>>() + size_of::<u64>());

#[derive(Debug)]
pub struct Held {
    /// `None` if it is empty, or has been passed on.
    payload: Option<Block>,
    pub is_end: bool,
}

impl Held {
    pub fn payload(&self) -> &[u8] {
        self.payload.as_ref().map_or(&[], Block::as_ref)
    }
}

/// Packet numbers here count from the start of the stream, and do not wrap.
#[derive(Debug, Default)]
pub struct Reassembly {
    /// One for each number from the next expected to the highest held. A gap is charged like a
    /// packet, so there is always room to fill it.
    slots: VecDeque<Option<Held>>,
    held: RangeSet,
    /// A number from each of the runs that arrived last, oldest first.
    recent: VecDeque<u64>,
    bytes: usize,
}

impl Reassembly {
    pub fn span(&self) -> usize {
        self.slots.len()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Keeps packet `number`, `ahead` past the next expected. Its payload fits a small block.
    /// Returns whether it is new.
    pub fn insert(&mut self, number: u64, ahead: usize, payload: &[u8], is_end: bool) -> bool {
        if self.slots.len() <= ahead {
            self.slots.resize_with(ahead + 1, || None);
        }
        let is_new = self.slots[ahead].is_none();
        self.held.insert(number..number + 1, |_| {
            let mut block = (!payload.is_empty()).then(Block::small);
            block.iter_mut().for_each(|block| _ = block.fill(payload));
            self.slots[ahead] = Some(Held { payload: block, is_end });
            self.bytes += payload.len();
        });
        // A duplicate counts too: it shows that the sender has not heard of the first copy.
        if self.recent.back().is_some_and(|last| last + 1 == number) {
            self.recent.pop_back();
        } else if self.recent.len() == MAX_SACK_RANGES {
            self.recent.pop_front();
        }
        self.recent.push_back(number);
        is_new
    }

    /// Takes out the payloads. Their packets still count as held.
    pub fn take_payloads(&mut self) -> impl Iterator<Item = Block> {
        self.bytes = 0;
        self.slots.iter_mut().flatten().filter_map(|held| held.payload.take())
    }

    /// Moves on by one packet, to `next`, and returns that packet if it is here.
    pub fn advance(&mut self, next: u64) -> Option<Held> {
        self.slots.pop_front();
        release_spare(&mut self.slots);
        let packet = self.slots.front_mut()?.take()?;
        self.held.remove_below(next + 1);
        self.bytes -= packet.payload().len();
        Some(packet)
    }

    /// The ranges to report, ascending: all of them, or the most recent if they do not all fit.
    pub fn for_each_sack_range(&self, report: impl FnMut(Range<u64>)) {
        if self.held.len() <= MAX_SACK_RANGES {
            return self.held.iter().for_each(report);
        }
        let mut ranges: Vec<_> =
            self.recent.iter().flat_map(|&n| self.held.containing(n)).collect();
        ranges.sort_unstable_by_key(|range| range.start);
        ranges.dedup();
        ranges.into_iter().for_each(report);
    }
}
