//! The lock, and the consequences of what was done under it.

use std::cell::Cell;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::task::Waker;

use bytes::Bytes;
use parking_lot::MutexGuard;
use tracing::level_filters::LevelFilter;

use super::firewall::Hook;
use super::scratch::{Scratch, Spare};
use super::socket_io::SocketIo;
use super::udx::State;
use super::{Socket, Topic, Udx};
use crate::engine::{Engine, Event, Host, Log, Outbox, Stream, StreamEvent, StreamKey};
use crate::proto::{SocketKey, Time, shrink};

/// Some 20 µs, after which the holder has probably lost its core.
const MAX_SPINS: u32 = 1000;

thread_local! {
    static EFFECTS: Spare<Effects> = const { Cell::new(None) };
}

/// What must not happen under the lock: system calls, and whatever could run the application's code.
#[derive(Default)]
pub(super) struct Effects {
    outbox: Outbox,
    /// The socket of each batch in the outbox.
    senders: Vec<Option<Arc<SocketIo>>>,
    logs: Vec<Log>,
    pub wakers: Vec<Waker>,
    pub unused_wakers: Vec<Waker>,
    pub unused_hooks: Vec<Arc<Hook>>,
    unused_bytes: Vec<Bytes>,
}

/// Runs the effects when it is dropped.
struct Aftermath<'a> {
    udx: &'a Arc<Udx>,
    effects: Option<Scratch<Effects>>,
}

impl Drop for Aftermath<'_> {
    fn drop(&mut self) {
        let Some(effects) = self.effects.as_deref_mut() else { return };
        // Packets go first, since a task that learns of a close may end the process.
        for ((transmit, bytes), io) in effects.outbox.batches().zip(effects.senders.drain(..)) {
            io.iter().for_each(|io| io.transmit(self.udx, transmit, bytes));
        }
        effects.outbox.clear();
        effects.logs.drain(..).for_each(trace);
        effects.unused_bytes.clear();
        effects.unused_hooks.clear();
        effects.unused_wakers.clear();
        effects.wakers.drain(..).for_each(Waker::wake);
    }
}

/// No handle may be dropped while this lives, since that takes the lock.
pub struct Locked<'a> {
    // Fields drop in order: the lock is released before the effects run.
    state: MutexGuard<'a, State>,
    aftermath: Aftermath<'a>,
}

impl Udx {
    pub fn lock(self: &Arc<Self>) -> Locked<'_> {
        let state = self.state.try_lock().unwrap_or_else(|| self.wait_for_lock());
        Locked { state, aftermath: Aftermath { udx: self, effects: None } }
    }

    /// Nobody holds the lock for longer than a batch takes to copy, which is less than it costs to
    /// sleep and be woken. The mutex's own spinning gives up sooner.
    #[cold]
    fn wait_for_lock(&self) -> MutexGuard<'_, State> {
        let spin = |_| {
            std::hint::spin_loop();
            if self.state.is_locked() { None } else { self.state.try_lock() }
        };
        (0..MAX_SPINS).find_map(spin).unwrap_or_else(|| self.state.lock())
    }
}

impl Locked<'_> {
    /// It is read under the lock, so that the engine's time never runs backwards.
    pub fn now(&self) -> Time {
        self.aftermath.udx.environment.now()
    }

    /// Calls the engine with the time.
    pub fn timed<T>(&mut self, call: impl FnOnce(&mut Engine, Time) -> T) -> T {
        let now = self.now();
        call(&mut self.engine, now)
    }

    pub fn stream(&mut self, key: StreamKey) -> (&mut Stream, &mut Host) {
        let now = self.now();
        self.engine.stream_mut(now, key)
    }

    /// A new handle of a socket that the engine has just named.
    pub fn socket(&mut self, key: SocketKey) -> Socket {
        self.engine.socket(key).retain();
        Socket { udx: self.aftermath.udx.clone(), io: self.sockets[&key].0.clone() }
    }

    pub(super) fn read_system_time(&mut self) {
        let environment = &self.aftermath.udx.environment;
        self.timed(|engine, now| engine.set_system_time(now, environment.since_epoch(now)));
    }

    pub(super) fn with_effects(&mut self) -> (&mut State, &mut Effects) {
        (&mut self.state, self.aftermath.effects.get_or_insert_with(|| Scratch::take(&EFFECTS)))
    }

    pub(super) fn wake(&mut self, topic: Topic) {
        let (state, effects) = self.with_effects();
        state.wakers.take(topic, u64::MAX, &mut effects.wakers);
    }
}

impl Drop for Locked<'_> {
    fn drop(&mut self) {
        if self.engine.has_output() {
            let (state, effects) = self.with_effects();
            while let Some(event) = state.engine.poll_event() {
                state.handle_event(event, effects);
            }
            state.engine.swap_outbox(&mut effects.outbox);
            let sockets = effects.outbox.batches().map(|(it, _)| state.sockets.get(&it.socket));
            effects.senders.extend(sockets.map(|socket| Some(socket?.0.clone())));
        }
    }
}

impl State {
    fn handle_event(&mut self, event: Event, effects: &mut Effects) {
        let (wakers, woken) = (&mut self.wakers, &mut effects.wakers);
        match event {
            Event::Readable(key) => woken.extend(wakers.readers.remove(&key)),
            Event::Writable(key) => woken.extend(wakers.writers.remove(&key)),
            Event::Acked(key, offset) => wakers.take(Topic::Acked(key), offset, woken),
            Event::News(key) => wakers.take(Topic::News(key), 0, woken),
            Event::Closed(key) => {
                wakers.take_lane(key.into(), woken);
                wakers.take(Topic::News(key), 0, woken);
                // A closed stream keeps no hook, since a hook may well hold a handle of the stream.
                effects.unused_hooks.extend(self.hooks.remove(&key));
                shrink(&mut self.hooks);
            }
            Event::Wake(key) => woken.extend(self.sockets.get_mut(&key).and_then(|it| it.1.take())),
            Event::SocketChanged(key) => wakers.take(Topic::Socket(key), 0, woken),
            Event::Datagram(key) => wakers.take(Topic::Datagram(key), 0, woken),
            Event::Acceptable(key) => wakers.take(Topic::Acceptable(key), 0, woken),
            Event::SocketForgotten(key) => {
                woken.extend(self.sockets.remove(&key).and_then(|(_, driver)| driver));
                shrink(&mut self.sockets);
            }
            Event::Released(bytes) => effects.unused_bytes.push(bytes),
            Event::Log(log) if LevelFilter::current() >= LevelFilter::DEBUG => {
                effects.logs.push(log)
            }
            Event::Log(_) => {}
        }
    }
}

impl Deref for Locked<'_> {
    type Target = State;

    fn deref(&self) -> &State {
        &self.state
    }
}

impl DerefMut for Locked<'_> {
    fn deref_mut(&mut self) -> &mut State {
        &mut self.state
    }
}

fn trace(log: Log) {
    use tracing::{debug, trace};
    let (stream, event) = match log {
        Log::Stream { id, event } => (id, event),
        Log::Congestion { id, state } => {
            return trace!(stream = id, ?state, "congestion state changed");
        }
        Log::Refused { id, from } => {
            return debug!(stream = id, %from, "the firewall refused a packet");
        }
    };
    match event {
        StreamEvent::Connected(path) => debug!(stream, remote = %path.addr, "connected"),
        StreamEvent::RemoteChanged(path) => debug!(stream, remote = %path.addr, "remote changed"),
        StreamEvent::PathAccepted(path) => debug!(stream, from = %path.addr, "path accepted"),
        StreamEvent::PathConfirmed(_) => debug!(stream, "path confirmed"),
        StreamEvent::Stalled => debug!(stream, "stalled"),
        StreamEvent::Resumed => debug!(stream, "resumed"),
        StreamEvent::MtuChanged(mtu) => debug!(stream, mtu, "MTU changed"),
        StreamEvent::MtuExceeded => trace!(stream, "first write larger than the MTU"),
        StreamEvent::Closed(outcome) => match *outcome {
            Ok(()) => debug!(stream, "closed"),
            Err(error) => debug!(stream, %error, "closed"),
        },
    }
}
