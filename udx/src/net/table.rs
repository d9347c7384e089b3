//! Which stream has which id.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::cell::Cell;
use crate::error::{Error, Result};

struct Entry {
    cell: Arc<Cell>,
    /// Its key in `Table::lingering`, once the stream has closed.
    ticket: Option<u64>,
}

#[derive(Default)]
pub struct Table {
    entries: HashMap<u32, Entry>,
    /// The ids of closed streams, oldest first.
    lingering: BTreeMap<u64, u32>,
    next_ticket: u64,
    is_shut_down: bool,
}

impl Table {
    pub fn get(&self, id: u32) -> Option<Arc<Cell>> {
        self.entries.get(&id).map(|entry| entry.cell.clone())
    }

    pub fn open_count(&self) -> usize {
        self.entries.len() - self.lingering.len()
    }

    pub fn lingering_count(&self) -> usize {
        self.lingering.len()
    }

    /// Adds an open stream, and returns the lingering one whose id it takes.
    pub fn insert(&mut self, cell: &Arc<Cell>) -> Result<Option<Arc<Cell>>> {
        let id = cell.id();
        if self.is_shut_down {
            return Err(Error::Shutdown);
        } else if self.entries.get(&id).is_some_and(|entry| entry.ticket.is_none()) {
            return Err(Error::IdInUse(id));
        }
        let displaced = self.take(id);
        self.entries.insert(id, Entry { cell: cell.clone(), ticket: None });
        Ok(displaced)
    }

    /// Frees a stream's id for reuse, and returns the oldest lingering stream if over `limit`.
    pub fn start_lingering(&mut self, cell: &Arc<Cell>, limit: usize) -> Option<Arc<Cell>> {
        self.entries.get_mut(&cell.id())?.ticket = Some(self.next_ticket);
        self.lingering.insert(self.next_ticket, cell.id());
        self.next_ticket += 1;
        let (_, &oldest) = self.lingering.first_key_value()?;
        if self.lingering.len() > limit { self.take(oldest) } else { None }
    }

    /// Removes a stream, unless another has its id by now.
    pub fn remove(&mut self, cell: &Arc<Cell>) {
        if self.entries.get(&cell.id()).is_some_and(|entry| Arc::ptr_eq(&entry.cell, cell)) {
            self.take(cell.id());
        }
        if self.entries.capacity() > 8 * self.entries.len().max(8) {
            self.entries.shrink_to(2 * self.entries.len());
        }
    }

    fn take(&mut self, id: u32) -> Option<Arc<Cell>> {
        let Entry { cell, ticket } = self.entries.remove(&id)?;
        if let Some(ticket) = ticket {
            self.lingering.remove(&ticket);
        }
        Some(cell)
    }

    /// Refuses new streams from now on, and returns the present ones.
    pub fn shut_down(&mut self) -> Vec<Arc<Cell>> {
        self.is_shut_down = true;
        self.entries.values().map(|entry| entry.cell.clone()).collect()
    }
}
