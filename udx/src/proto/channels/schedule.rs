//! Which channel sends next: weighted fair queueing.
//!
//! Channels go in the order in which their next turns would end if all were served at once, each at
//! a rate in proportion to its weight. So a small write goes ahead of bulk.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::num::NonZeroU8;

use super::ChannelId;
use crate::wire::RECORD_HEADER_LEN;

/// The longest turn while others wait. Shorter ones would put more channels in each lost packet.
const QUANTUM: usize = 8 << 10;
/// Keeps the rounding of a turn's cost small, among many channels.
const TAGS_PER_BYTE: u64 = 1 << 12;

/// A point in virtual time, which is counted in bytes for each unit of weight.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tag(u64);

impl Tag {
    fn after(self, bytes: usize, weight: u64) -> Self {
        Self(self.0.saturating_add((bytes as u64 * TAGS_PER_BYTE).div_ceil(weight)))
    }
}

/// Ordered by its end, and then by its place in the order of arrival.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    rank: (Tag, u64),
    start: Tag,
    channel: ChannelId,
    weight: NonZeroU8,
}

pub struct Turn {
    pub channel: ChannelId,
    /// The bytes that it may take.
    pub most: usize,
    start: Tag,
    weight: u64,
}

#[derive(Debug, Default)]
pub struct Schedule {
    entries: BinaryHeap<Reverse<Entry>>,
    /// Of all the entries.
    weight: u64,
    now: Tag,
    arrivals: u64,
}

impl Schedule {
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Where a channel starts that has had nothing to send since a turn left it at `served_until`.
    pub fn start_after_pause(&self, served_until: Tag) -> Tag {
        self.now.max(served_until)
    }

    pub fn push(&mut self, channel: ChannelId, weight: NonZeroU8, start: Tag, bytes: usize) {
        (self.weight, self.arrivals) = (self.weight + u64::from(weight.get()), self.arrivals + 1);
        let end = start.after(RECORD_HEADER_LEN + bytes.min(QUANTUM), weight.get().into());
        self.entries.push(Reverse(Entry { rank: (end, self.arrivals), start, channel, weight }));
    }

    pub fn pop(&mut self) -> Option<Turn> {
        let Reverse(Entry { start, channel, weight, .. }) = self.entries.pop()?;
        self.weight -= u64::from(weight.get());
        if self.is_empty() {
            self.entries.shrink_to(16);
        }
        let most = if self.is_empty() { usize::MAX } else { QUANTUM };
        Some(Turn { channel, most, start, weight: weight.get().into() })
    }

    /// Returns where the turn has left its channel.
    pub fn on_served(&mut self, turn: &Turn, bytes: usize) -> Tag {
        let end = turn.start.after(bytes, turn.weight);
        // A channel that had the path to itself owes nobody for that.
        self.now = self.now.after(bytes, self.weight + turn.weight).max(if self.is_empty() {
            end
        } else {
            self.now
        });
        end
    }

    /// The part of `bytes` that is due to a channel of this weight, beside those that are waiting.
    pub fn share_of(&self, bytes: usize, weight: NonZeroU8, is_waiting: bool) -> usize {
        let own = u64::from(weight.get());
        let all = self.weight + if is_waiting { 0 } else { own };
        (bytes as u64 * own / all.max(own)) as usize
    }
}
