//! A queue of payloads with a bound on its memory.

use std::collections::VecDeque;

use bytes::{Buf, Bytes};

use crate::proto::release_spare;

/// What an entry costs beside its payload, so that empty payloads are not free.
const ENTRY_COST: usize = 128;

/// Each payload comes with a label `T`, such as its source.
#[derive(Debug)]
pub struct Mailbox<T> {
    entries: VecDeque<(Bytes, T)>,
    memory: usize,
}

impl<T> Default for Mailbox<T> {
    fn default() -> Self {
        Self { entries: VecDeque::new(), memory: 0 }
    }
}

impl<T> Mailbox<T> {
    pub fn memory(&self) -> usize {
        self.memory
    }

    /// Copies `payload` in, unless that would take the memory over `limit`.
    #[must_use]
    pub fn push(&mut self, payload: &[u8], label: T, limit: usize) -> bool {
        let memory = self.memory + payload.len() + ENTRY_COST;
        if memory <= limit {
            self.entries.push_back((Bytes::copy_from_slice(payload), label));
            self.memory = memory;
        }
        memory <= limit
    }

    pub fn labels(&self) -> impl Iterator<Item = &T> {
        self.entries.iter().map(|(_, label)| label)
    }

    pub fn front(&self) -> Option<&(Bytes, T)> {
        self.entries.front()
    }

    /// Drops the first `len` bytes of the front payload, and the entry if that is all of it.
    pub fn advance(&mut self, len: usize) {
        match self.entries.front_mut() {
            Some((payload, _)) if len < payload.len() => {
                payload.advance(len);
                self.memory -= len;
            }
            _ => drop(self.pop()),
        }
    }

    pub fn pop(&mut self) -> Option<(Bytes, T)> {
        let entry = self.entries.pop_front()?;
        self.memory -= entry.0.len() + ENTRY_COST;
        release_spare(&mut self.entries);
        if self.entries.is_empty() {
            self.entries.shrink_to(4);
        }
        Some(entry)
    }
}
