//! The streams that a socket's driver has to serve, now or later. An idle stream is not here.

use std::collections::{BTreeSet, VecDeque};

use crate::engine::fair_queue::FairQueue;
use crate::engine::timers::Timers;
use crate::engine::{Event, Host, StreamKey};
use crate::proto::{SocketKey, Time};

/// So many batches keep the driver busy for two turns, and fit the processor's cache.
const MAX_READY_AHEAD: usize = 8;
/// Nearly a turn's batches, so that streams which linger in the queue, as background ones do, cannot
/// keep writers out.
const MIN_WRITERS_WOKEN: usize = 3;

#[derive(Default)]
pub struct Schedule {
    pub ready: FairQueue<StreamKey>,
    /// The streams whose writers had to wait, and now have room. Among many busy streams, a writer is
    /// woken only shortly before its turn, since what it writes would otherwise have left the cache.
    pub writers: VecDeque<StreamKey>,
    /// Of streams and dials. A stream's entry may be earlier than it needs.
    pub timers: Timers<()>,
    /// The exact deadline of each id that lingers on this socket.
    pub lingering: BTreeSet<(Time, u32)>,
    pub refuses_lingering: bool,
    /// Set while the driver sleeps.
    wakes_at: Option<Time>,
}

impl Schedule {
    pub fn has_work(&self) -> bool {
        !self.ready.is_empty() || !self.writers.is_empty()
    }

    /// Whether a writer that has room should wait in `writers`.
    pub fn is_crowded(&self) -> bool {
        self.ready.len() > MAX_READY_AHEAD || !self.writers.is_empty()
    }

    /// How many of the `writers` to wake at the end of a turn.
    pub fn writers_due(&self) -> usize {
        MAX_READY_AHEAD
            .saturating_sub(self.ready.len())
            .max(MIN_WRITERS_WOKEN)
            .min(self.writers.len())
    }

    pub fn next_timer(&self) -> Option<Time> {
        self.timers.next().into_iter().chain(self.lingering.first().map(|&(at, _)| at)).min()
    }

    pub fn on_driver_asleep(&mut self, deadline: Option<Time>) {
        self.wakes_at = Some(deadline.unwrap_or(Time::NEVER));
    }

    pub fn on_driver_awake(&mut self) {
        self.wakes_at = None;
    }
}

impl Host {
    pub(in crate::engine) fn wake_driver(&mut self, socket: SocketKey) {
        self.wake_driver_by(socket, Time::ORIGIN);
    }

    /// Wakes the socket's driver if it would sleep past `deadline`.
    pub(in crate::engine) fn wake_driver_by(&mut self, socket: SocketKey, deadline: Time) {
        let Some(schedule) = self.sockets.get_mut(&socket).map(|it| &mut it.schedule) else {
            return;
        };
        if schedule.wakes_at.take_if(|at| deadline < *at).is_some() {
            self.events.push_back(Event::Wake(socket));
        }
    }

    pub(in crate::engine) fn set_timer(
        &mut self,
        socket: SocketKey,
        stream: StreamKey,
        old: Option<Time>,
        new: Option<Time>,
    ) {
        let timers = &mut self.socket(socket).schedule.timers;
        old.into_iter().for_each(|old| _ = timers.remove(old, stream));
        if let Some(new) = new {
            timers.insert(new, stream, ());
            self.wake_driver_by(socket, new);
        }
    }
}
