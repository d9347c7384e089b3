//! Which ids are open, and which linger.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::shrink;

/// `T` stands for an open stream, and `L` for what is left of a closed one.
pub struct Ids<T, L> {
    open: FxHashMap<u32, T>,
    /// Each with a ticket, which tells it from an earlier one with its id.
    lingering: FxHashMap<u32, (u32, L)>,
    /// Ids and their tickets, oldest first. Some linger no more.
    by_age: VecDeque<(u32, u32)>,
    lingering_limit: usize,
    next_ticket: u32,
}

impl<T, L> Ids<T, L> {
    pub fn new(lingering_limit: usize) -> Self {
        let (open, lingering, by_age) = Default::default();
        Self { open, lingering, by_age, lingering_limit, next_ticket: 0 }
    }

    /// The open stream with this id.
    pub fn get(&self, id: u32) -> Option<&T> {
        self.open.get(&id)
    }

    pub fn lingering(&mut self, id: u32) -> Option<&mut L> {
        self.lingering.get_mut(&id).map(|(_, left)| left)
    }

    /// Whether the id is open or lingers.
    pub fn contains(&self, id: u32) -> bool {
        self.open.contains_key(&id) || self.lingering.contains_key(&id)
    }

    pub fn open_streams(&self) -> impl Iterator<Item = &T> {
        self.open.values()
    }

    pub fn open_count(&self) -> usize {
        self.open.len()
    }

    pub fn lingering_count(&self) -> usize {
        self.lingering.len()
    }

    /// Adds a stream whose id is not open, and returns the lingering one whose id it takes.
    pub fn open(&mut self, id: u32, stream: T) -> Option<L> {
        self.open.insert(id, stream);
        self.forget(id)
    }

    /// Frees an open stream's id for reuse, with `left` lingering in its place. Returns the oldest
    /// that lingers if there is now one too many.
    pub fn close(&mut self, id: u32, left: Option<L>) -> Option<(u32, L)> {
        self.open.remove(&id);
        shrink(&mut self.open);
        self.lingering.insert(id, (self.next_ticket, left?));
        self.by_age.push_back((id, self.next_ticket));
        self.next_ticket = self.next_ticket.wrapping_add(1);
        while self.lingering.len() > self.lingering_limit {
            let (oldest, ticket) = self.by_age.pop_front()?;
            if self.lingering.get(&oldest).is_some_and(|(held, _)| *held == ticket) {
                return self.forget(oldest).map(|left| (oldest, left));
            }
        }
        None
    }

    /// Ends an id's lingering.
    pub fn forget(&mut self, id: u32) -> Option<L> {
        let (_, left) = self.lingering.remove(&id)?;
        shrink(&mut self.lingering);
        if self.by_age.len() > 2 * self.lingering.len() {
            let lingering = &self.lingering;
            self.by_age.retain(|(id, ticket)| lingering.get(id).is_some_and(|it| it.0 == *ticket));
            self.by_age.shrink_to(2 * self.by_age.len());
        }
        Some(left)
    }
}
