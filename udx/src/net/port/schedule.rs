//! The streams that a driver has to serve, now or later. An idle stream is not here.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::task::Waker;

use crate::net::cell::Cell;
use crate::proto::Time;

/// As in fq_codel, streams with little to say do not queue behind those with much.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    Light,
    Bulk,
}

#[derive(Default)]
pub struct Schedule {
    /// A round-robin queue for each lane.
    ready: [VecDeque<Arc<Cell>>; 2],
    /// At most one entry for each cell, by time and key. It may be earlier than the cell needs.
    timers: BTreeMap<(Time, u64), Arc<Cell>>,
    /// Set while the driver sleeps.
    driver: Option<Waker>,
    is_poked: bool,
}

impl Schedule {
    pub fn push(&mut self, cell: &Arc<Cell>, lane: Lane) {
        self.ready[lane as usize].push_back(cell.clone());
        self.wake_driver();
    }

    pub fn pop(&mut self, lane: Lane) -> Option<Arc<Cell>> {
        self.ready[lane as usize].pop_front()
    }

    pub fn has_ready(&self) -> bool {
        self.ready.iter().any(|queue| !queue.is_empty())
    }

    pub fn set_timer(&mut self, cell: &Arc<Cell>, old: Option<Time>, new: Option<Time>) {
        if let Some(old) = old {
            self.timers.remove(&(old, cell.key()));
        }
        if let Some(new) = new {
            if self.next_timer().is_none_or(|next| new < next) {
                self.wake_driver();
            }
            self.timers.insert((new, cell.key()), cell.clone());
        }
    }

    pub fn next_timer(&self) -> Option<Time> {
        self.timers.first_key_value().map(|(&(time, _), _)| time)
    }

    pub fn pop_due(&mut self, now: Time) -> Option<Arc<Cell>> {
        self.timers.first_entry().filter(|entry| entry.key().0 <= now).map(|entry| entry.remove())
    }

    /// Makes the driver look at the socket's backlog and lifecycle.
    pub fn poke(&mut self) {
        self.is_poked = true;
        self.wake_driver();
    }

    pub fn is_poked(&self) -> bool {
        self.is_poked
    }

    pub fn take_poke(&mut self) -> bool {
        std::mem::take(&mut self.is_poked)
    }

    /// Has the driver woken by the next change, or with `None`, not woken because it is running.
    pub fn set_driver(&mut self, waker: Option<&Waker>) {
        self.driver = waker.cloned();
    }

    fn wake_driver(&mut self) {
        if let Some(driver) = self.driver.take() {
            driver.wake();
        }
    }

    pub fn clear(&mut self) {
        (self.ready, self.timers) = Default::default();
        self.poke();
    }
}
