//! The streams that a driver has to serve, now or later. An idle stream is not here.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::task::Waker;

use crate::net::stream::Stream;
use crate::policy::{Demand, FairQueue, Tag, Timers};
use crate::proto::Time;

#[derive(Default)]
pub struct Schedule {
    ready: FairQueue<Arc<Stream>>,
    /// A stream's entry may be earlier than it needs.
    timers: Timers<Arc<Stream>>,
    /// The exact deadline of each id that lingers on this socket.
    lingering: BTreeSet<(Time, u32)>,
    refuses_lingering: bool,
    /// Set while the driver sleeps.
    driver: Option<Waker>,
    is_poked: bool,
}

impl Schedule {
    pub fn push(&mut self, stream: &Arc<Stream>, served_until: Tag, demand: Demand) {
        self.ready.push(stream.clone(), served_until, demand);
        self.wake_driver();
    }

    /// The next stream, the start of its turn, and how many wait behind it.
    pub fn pop(&mut self) -> Option<(Arc<Stream>, Tag, usize)> {
        self.ready.pop().map(|(stream, start)| (stream, start, self.ready.len()))
    }

    pub fn has_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    pub fn set_timer(&mut self, stream: &Arc<Stream>, old: Option<Time>, new: Option<Time>) {
        if let Some(old) = old {
            self.timers.remove(old, stream.key());
        }
        if let Some(new) = new {
            if self.next_timer().is_none_or(|next| new < next) {
                self.wake_driver();
            }
            self.timers.insert(new, stream.key(), stream.clone());
        }
    }

    pub fn next_timer(&self) -> Option<Time> {
        self.timers.next().into_iter().chain(self.lingering.first().map(|&(at, _)| at)).min()
    }

    /// Returns whether `id` has a timer now, without which it cannot linger.
    pub fn set_linger_timer(&mut self, id: u32, old: Option<Time>, new: Option<Time>) -> bool {
        if let Some(old) = old {
            self.lingering.remove(&(old, id));
        }
        let Some(new) = new.filter(|_| !self.refuses_lingering) else {
            if self.lingering.is_empty() {
                // The socket may be waiting for this in order to close.
                self.poke();
            }
            return false;
        };
        if self.next_timer().is_none_or(|next| new < next) {
            self.wake_driver();
        }
        self.lingering.insert((new, id));
        true
    }

    pub fn lingering_ids(&self) -> impl Iterator<Item = u32> {
        self.lingering.iter().map(|&(_, id)| id)
    }

    pub fn lingering_due(&self, now: Time) -> impl Iterator<Item = u32> {
        self.lingering.range(..=(now, u32::MAX)).map(|&(_, id)| id)
    }

    /// Takes no more lingering ids, and returns the present ones.
    pub fn refuse_lingering(&mut self) -> Vec<u32> {
        self.refuses_lingering = true;
        self.lingering_ids().collect()
    }

    pub fn pop_due(&mut self, now: Time) -> Option<Arc<Stream>> {
        self.timers.pop_due(now)
    }

    /// Makes the driver look at the socket's backlog and lifecycle, and at the uplink.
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
