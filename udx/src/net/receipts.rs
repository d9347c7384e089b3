//! The tasks that wait for an acknowledgement, ordered so that an ACK wakes only those it concerns.

use std::collections::BTreeMap;
use std::mem;
use std::task::Waker;

/// The offset that is waited for, and a number that tells waiters apart.
pub type Ticket = (u64, u64);

#[derive(Default)]
pub struct Receipts(BTreeMap<Ticket, Waker>);

impl Receipts {
    /// Returns the waker that this replaces, whose dropping is user code.
    pub fn insert(&mut self, ticket: Ticket, waker: Waker) -> Option<Waker> {
        self.0.insert(ticket, waker)
    }

    pub fn remove(&mut self, ticket: Ticket) -> Option<Waker> {
        self.0.remove(&ticket)
    }

    /// Takes out those that wait for no more than `acked`, if there are any.
    pub fn take_up_to(&mut self, acked: u64) -> Option<impl Iterator<Item = Waker> + use<>> {
        self.0.first_key_value().filter(|((offset, _), _)| *offset <= acked)?;
        let rest = self.0.split_off(&(acked, u64::MAX));
        Some(mem::replace(&mut self.0, rest).into_values())
    }
}
