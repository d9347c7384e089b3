//! Waiting for a condition on the engine: as a future, by polling, or not at all.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use rustc_hash::FxHashMap;

use super::{Locked, Udx};
use crate::engine::{Lane, StreamKey};
use crate::error::{Error, Result};
use crate::proto::{SocketKey, shrink};

/// The engine's event that a wait ends with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Topic {
    News(StreamKey),
    Acked(Lane),
    Socket(SocketKey),
    Datagram(SocketKey),
    Acceptable(SocketKey),
    /// There is a new socket.
    Bound,
}

/// Who waits on a topic. Each `poll_` method has one seat, which its last caller has, and each
/// future has its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Seat {
    /// For a topic that one method waits on.
    Only,
    Message,
    Event,
    Connected,
    Confirmed,
    Closed,
    Room,
    Open,
    Accept,
    Idle,
    Busy,
    Future(u64),
}

/// The number is the offset that an acknowledgement must reach, and otherwise 0.
type Place = (Topic, u64, Seat);

#[derive(Default)]
pub(super) struct Wakers {
    /// A half has one owner, and waits too often for an ordered map.
    pub readers: FxHashMap<Lane, Waker>,
    pub writers: FxHashMap<Lane, Waker>,
    others: BTreeMap<Place, Waker>,
    futures: u64,
}

impl Wakers {
    /// Moves those that wait on `topic`, for no more than `offset`, to `woken`.
    pub fn take(&mut self, topic: Topic, offset: u64, woken: &mut Vec<Waker>) {
        let range = (topic, 0, Seat::Only)..=(topic, offset, Seat::Future(u64::MAX));
        while let Some((&place, _)) = self.others.range(range.clone()).next() {
            woken.extend(self.others.remove(&place));
        }
    }

    pub fn take_lane(&mut self, lane: Lane, woken: &mut Vec<Waker>) {
        for halves in [&mut self.readers, &mut self.writers] {
            woken.extend(halves.remove(&lane));
            shrink(halves);
        }
        self.take(Topic::Acked(lane), u64::MAX, woken);
    }
}

impl Locked<'_> {
    /// Takes a waker that another has replaced, to drop it outside the lock.
    pub(super) fn discard(&mut self, waker: Option<Waker>) {
        waker.into_iter().for_each(|waker| self.with_effects().1.unused_wakers.push(waker));
    }

    /// For a channel whose last handle has gone, which gets no more events.
    pub(super) fn forget_wakers(&mut self, lane: Lane) {
        let (state, effects) = self.with_effects();
        state.wakers.take_lane(lane, &mut effects.unused_wakers);
    }

    pub(super) fn park(&mut self, place: Place, waker: &Waker) {
        let replaced = self.wakers.others.insert(place, waker.clone());
        self.discard(replaced);
    }
}

/// A condition, which `check` tries now and after each event of its topic.
pub struct Wait<'a, F> {
    udx: &'a Arc<Udx>,
    place: Place,
    check: F,
}

impl<'a, T, F: FnMut(&mut Locked) -> Option<T>> Wait<'a, F> {
    pub fn new(udx: &'a Arc<Udx>, topic: Topic, seat: Seat, check: F) -> Self {
        Self { udx, place: (topic, 0, seat), check }
    }

    /// For `Topic::Acked`.
    pub fn for_offset(self, offset: u64) -> Self {
        Self { place: (self.place.0, offset, self.place.2), ..self }
    }

    pub fn now(mut self) -> Result<T> {
        (self.check)(&mut self.udx.lock()).ok_or(Error::WouldBlock)
    }

    pub fn poll(mut self, cx: &Context) -> Poll<T> {
        let mut locked = self.udx.lock();
        let result = (self.check)(&mut locked);
        if result.is_none() {
            locked.park(self.place, cx.waker());
        }
        result.map_or(Poll::Pending, Poll::Ready)
    }

    /// Cancel-safe.
    pub async fn until(mut self) -> T {
        let mut parked = Parked { udx: self.udx, place: None };
        poll_fn(|cx| {
            let mut locked = self.udx.lock();
            if let Some(result) = (self.check)(&mut locked) {
                parked.leave(&mut locked);
                return Poll::Ready(result);
            }
            locked.wakers.futures += 1;
            let own = (self.place.0, self.place.1, Seat::Future(locked.wakers.futures));
            locked.park(*parked.place.get_or_insert(own), cx.waker());
            Poll::Pending
        })
        .await
    }
}

/// A future's seat, which it leaves when it is cancelled.
struct Parked<'a> {
    udx: &'a Arc<Udx>,
    place: Option<Place>,
}

impl Parked<'_> {
    fn leave(&mut self, locked: &mut Locked) {
        let waker = self.place.take().and_then(|place| locked.wakers.others.remove(&place));
        locked.discard(waker);
    }
}

impl Drop for Parked<'_> {
    fn drop(&mut self) {
        if self.place.is_some() {
            let udx = self.udx;
            self.leave(&mut udx.lock());
        }
    }
}
