//! Who sends next: weighted fair queueing by bytes.
//!
//! Streams go in the order in which their next batches would finish if all were served at once, a
//! byte each in turn. So a stream with little to send goes ahead, and one that sends more goes a
//! little later, with no size at which that changes abruptly.

use std::cmp::Ordering;
use std::collections::{BTreeSet, BinaryHeap};

/// A background stream's bytes count this many times.
const BACKGROUND_WEIGHT: u64 = 16;

/// A point in a queue's virtual time, which is counted in bytes for each stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tag(u64);

/// What a stream wants to send next.
#[derive(Clone, Copy, Debug, Default)]
pub struct Demand {
    pub bytes: usize,
    pub is_background: bool,
}

impl Tag {
    /// Where a stream stands that started here and has sent `served`.
    pub fn after(self, served: Demand) -> Self {
        let weight = if served.is_background { BACKGROUND_WEIGHT } else { 1 };
        Self(self.0 + served.bytes as u64 * weight)
    }
}

struct Entry<T> {
    /// The finish, and then the order of arrival.
    rank: (Tag, u64),
    start: Tag,
    bytes: usize,
    item: T,
}

pub struct FairQueue<T> {
    entries: BinaryHeap<Entry<T>>,
    /// The start of each entry, with its place in the order of arrival.
    starts: BTreeSet<(Tag, u64)>,
    now: Tag,
    arrivals: u64,
}

impl<T> Default for FairQueue<T> {
    fn default() -> Self {
        Self {
            entries: BinaryHeap::new(),
            starts: BTreeSet::new(),
            now: Tag::default(),
            arrivals: 0,
        }
    }
}

impl<T> FairQueue<T> {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// `served_until` is where the stream's last turn in this queue left it.
    pub fn push(&mut self, item: T, served_until: Tag, demand: Demand) {
        let start = self.now.max(served_until);
        self.arrivals += 1;
        let rank = (start.after(demand), self.arrivals);
        self.starts.insert((start, self.arrivals));
        self.entries.push(Entry { rank, start, bytes: demand.bytes, item });
    }

    /// The next stream, and the start of its turn.
    pub fn pop(&mut self) -> Option<(T, Tag)> {
        let sharers = self.entries.len() as u64;
        let Entry { item, start, bytes, rank: (_, arrival) } = self.entries.pop()?;
        // Time passes with every turn, or a run of newcomers would keep the others out for ever.
        self.now.0 += (bytes as u64).div_ceil(sharers);
        // Nor does it trail all who wait, as in WF²Q+. Turns take more than was asked for, and
        // newcomers would be owed the difference.
        self.now = self.now.max(self.starts.first()?.0);
        self.starts.remove(&(start, arrival));
        if self.entries.is_empty() {
            self.entries.shrink_to(64);
        }
        Some((item, start))
    }
}

/// Reversed, as the heap gives the greatest first.
impl<T> Ord for Entry<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        other.rank.cmp(&self.rank)
    }
}

impl<T> PartialOrd for Entry<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T> PartialEq for Entry<T> {
    fn eq(&self, other: &Self) -> bool {
        self.rank == other.rank
    }
}

impl<T> Eq for Entry<T> {}
