//! The deadlines of many streams, at most one each.

use std::collections::BTreeMap;

use super::StreamKey;
use crate::proto::Time;

pub struct Timers<T>(BTreeMap<(Time, StreamKey), T>);

impl<T> Default for Timers<T> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<T> Timers<T> {
    pub fn insert(&mut self, at: Time, key: StreamKey, item: T) {
        self.0.insert((at, key), item);
    }

    pub fn remove(&mut self, at: Time, key: StreamKey) -> Option<T> {
        self.0.remove(&(at, key))
    }

    pub fn next(&self) -> Option<Time> {
        self.0.first_key_value().map(|(&(at, _), _)| at)
    }

    pub fn pop_due(&mut self, now: Time) -> Option<(StreamKey, T)> {
        let due = self.0.first_entry().filter(|entry| entry.key().0 <= now)?;
        Some((due.key().1, due.remove()))
    }
}
