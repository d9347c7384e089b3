//! Which ids are open, and which linger.

use std::collections::{BTreeMap, HashMap};

use super::Key;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IdRefusal {
    InUse,
    ShutDown,
}

struct Entry<T> {
    key: Key,
    stream: T,
    /// Its place in `Ids::lingering`, once the stream has closed.
    ticket: Option<u64>,
}

pub struct Ids<T> {
    entries: HashMap<u32, Entry<T>>,
    /// The ids of closed streams, oldest first.
    lingering: BTreeMap<u64, u32>,
    lingering_limit: usize,
    next_ticket: u64,
    is_shut_down: bool,
}

impl<T: Clone> Ids<T> {
    pub fn new(lingering_limit: usize) -> Self {
        let (entries, lingering) = Default::default();
        Self { entries, lingering, lingering_limit, next_ticket: 0, is_shut_down: false }
    }

    /// The stream that gets the packets for `id`, be it open or lingering.
    pub fn get(&self, id: u32) -> Option<&T> {
        self.entries.get(&id).map(|entry| &entry.stream)
    }

    pub fn open_count(&self) -> usize {
        self.entries.len() - self.lingering.len()
    }

    pub fn lingering_count(&self) -> usize {
        self.lingering.len()
    }

    /// Adds an open stream, and returns the lingering one whose id it takes.
    pub fn open(&mut self, id: u32, key: Key, stream: T) -> Result<Option<T>, IdRefusal> {
        if self.is_shut_down {
            return Err(IdRefusal::ShutDown);
        } else if self.entries.get(&id).is_some_and(|entry| entry.ticket.is_none()) {
            return Err(IdRefusal::InUse);
        }
        let displaced = self.take(id);
        self.entries.insert(id, Entry { key, stream, ticket: None });
        Ok(displaced)
    }

    /// Frees an open stream's id for reuse, and returns the oldest lingering stream if that is now
    /// one too many.
    pub fn start_lingering(&mut self, id: u32) -> Option<T> {
        self.entries.get_mut(&id)?.ticket = Some(self.next_ticket);
        self.lingering.insert(self.next_ticket, id);
        self.next_ticket += 1;
        let (_, &oldest) = self.lingering.first_key_value()?;
        if self.lingering.len() > self.lingering_limit { self.take(oldest) } else { None }
    }

    /// Removes a stream, unless another has its id by now.
    pub fn remove(&mut self, id: u32, key: Key) {
        if self.entries.get(&id).is_some_and(|entry| entry.key == key) {
            self.take(id);
        }
        if self.entries.capacity() > 8 * self.entries.len().max(8) {
            self.entries.shrink_to(2 * self.entries.len());
        }
    }

    fn take(&mut self, id: u32) -> Option<T> {
        let Entry { stream, ticket, .. } = self.entries.remove(&id)?;
        if let Some(ticket) = ticket {
            self.lingering.remove(&ticket);
        }
        Some(stream)
    }

    /// Refuses new streams from now on, and returns the present ones, oldest first.
    pub fn shut_down(&mut self) -> Vec<T> {
        self.is_shut_down = true;
        let mut entries = Vec::from_iter(self.entries.values());
        entries.sort_unstable_by_key(|entry| entry.key);
        entries.into_iter().map(|entry| entry.stream.clone()).collect()
    }
}
