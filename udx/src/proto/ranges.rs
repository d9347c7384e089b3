//! Sets of packet numbers.

use std::collections::VecDeque;
use std::ops::Range;

use super::spare::release_spare;

/// A set held as ranges that ascend and neither overlap nor touch.
#[derive(Debug, Default)]
pub struct RangeSet(VecDeque<Range<u64>>);

impl RangeSet {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = Range<u64>> {
        self.0.iter().cloned()
    }

    /// The range that holds `number`.
    pub fn containing(&self, number: u64) -> Option<Range<u64>> {
        let index = self.0.partition_point(|range| range.end <= number);
        self.0.get(index).filter(|range| range.contains(&number)).cloned()
    }

    /// Adds a range that is not empty, and reports each part of it that is new.
    pub fn insert(&mut self, new: Range<u64>, mut on_added: impl FnMut(Range<u64>)) {
        let first = self.0.partition_point(|range| range.end < new.start);
        let (mut merged, mut covered, mut touched) = (new.clone(), new.start, 0);
        for old in self.0.range(first..).take_while(|old| old.start <= new.end) {
            if covered < old.start {
                on_added(covered..old.start);
            }
            covered = old.end;
            merged = merged.start.min(old.start)..merged.end.max(old.end);
            touched += 1;
        }
        if covered < new.end {
            on_added(covered..new.end);
        }
        if touched == 0 {
            self.0.insert(first, merged);
        } else {
            self.0[first] = merged;
            self.0.drain(first + 1..first + touched);
        }
    }

    pub fn remove_below(&mut self, floor: u64) {
        while self.0.front().is_some_and(|range| range.end <= floor) {
            self.0.pop_front();
        }
        if let Some(range) = self.0.front_mut() {
            range.start = range.start.max(floor);
        }
        release_spare(&mut self.0);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn agrees_with_a_plain_set() {
        for seed in 0..200 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let (mut ranges, mut plain) = (RangeSet::default(), BTreeSet::new());
            for _ in 0..40 {
                let start = rng.u64(0..100);
                let new = start..start + rng.u64(1..8);
                let mut added = Vec::new();
                ranges.insert(new.clone(), |part| added.extend(part));
                assert_eq!(added, new.filter(|&n| plain.insert(n)).collect::<Vec<_>>(), "{seed}");
                let floor = rng.u64(0..20);
                ranges.remove_below(floor);
                plain.retain(|&n| n >= floor);
                assert!(ranges.iter().flatten().eq(plain.iter().copied()), "seed {seed}");
                assert!(ranges.iter().zip(ranges.iter().skip(1)).all(|(a, b)| a.end < b.start));
                assert!((0..110).all(|n| ranges.containing(n).is_some() == plain.contains(&n)));
            }
        }
    }
}
