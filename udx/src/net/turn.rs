//! The system calls of a socket's turn, each half of which does a bounded amount of work.

use std::cell::Cell;
use std::io;
use std::sync::Arc;
use std::task::Waker;

use super::scratch::{Scratch, Spare};
use super::socket_io::SocketIo;
use super::{Locked, Udx, firewall};
use crate::datagram::Volume;
use crate::engine::{Budget, Work};
use crate::proto::Time;
use crate::udp::RecvBatch;

/// Receiving ends after this many bytes or arrivals, so that the ACK is not held back. Without
/// offload an arrival is one datagram, and on some systems takes a call of its own.
const BYTES_PER_TURN: usize = 256 << 10;
const ARRIVALS_PER_TURN: usize = 128;
/// Arrivals share one taking of the lock up to this many bytes, which take a microsecond or two.
const BYTES_PER_LOCK: usize = 32 << 10;

thread_local! {
    static RECEIVED: Spare<RecvBatch> = const { Cell::new(None) };
    static BATCH: Spare<Vec<u8>> = const { Cell::new(None) };
}

impl SocketIo {
    /// Asks the engine for work. If there is none, `waker` is woken when that changes.
    pub fn poll_work(&self, locked: &mut Locked, now: Time, is_ready: bool, waker: &Waker) -> Work {
        let work = locked.engine.poll_work(now, self.key, is_ready);
        if let (Work::Sleep { .. }, Some((_, driver))) = (work, locked.sockets.get_mut(&self.key))
            && driver.as_ref().is_none_or(|driver| !driver.will_wake(waker))
        {
            let replaced = driver.replace(waker.clone());
            locked.discard(replaced);
        }
        work
    }

    /// Returns whether anything had arrived. With `insist` it asks the kernel even if the reactor
    /// knows of nothing. An error means that the socket is dead.
    pub fn receive(&self, udx: &Arc<Udx>, insist: bool) -> io::Result<bool> {
        let (mut received, mut total) = (Scratch::take(&RECEIVED), Volume::default());
        loop {
            let outcome = self.backend.read().as_ref().map(|it| it.recv(&mut received, insist));
            let Some(()) = outcome.transpose()? else { break };
            let Volume { packets, bytes } = self.hand_over(udx, &received);
            // A call that brought only an error counts too.
            total.packets += packets.max(received.has_more().into());
            total.bytes += bytes;
            if !received.has_more()
                || total.bytes >= BYTES_PER_TURN
                || total.packets >= ARRIVALS_PER_TURN
            {
                break;
            }
        }
        Ok(total.packets > 0)
    }

    /// Gives the engine what has arrived, and returns how many arrivals and bytes that was.
    fn hand_over(&self, udx: &Arc<Udx>, received: &RecvBatch) -> Volume {
        let (mut total, mut held) = (Volume::default(), None);
        for arrival in received.arrivals() {
            let volume = Volume::of(arrival.bytes.len(), arrival.stride);
            [&self.traffic, &udx.traffic].iter().for_each(|traffic| traffic.received.add(volume));
            let (mut locked, now, locked_at) = held.take().unwrap_or_else(|| {
                let locked = udx.lock();
                let now = locked.now();
                (locked, now, total.bytes)
            });
            locked.engine.handle_arrival(now, self.key, arrival);
            (total.packets, total.bytes) = (total.packets + 1, total.bytes + volume.bytes);
            if locked.engine.has_questions() {
                firewall::ask(udx, locked);
            } else if total.bytes - locked_at < BYTES_PER_LOCK {
                held = Some((locked, now, locked_at));
            }
        }
        total
    }

    /// Fires timers and sends. Returns whether that was much work.
    pub fn respond(&self, udx: &Arc<Udx>, is_timer_due: bool) -> bool {
        self.flush_send_queue(udx);
        let (mut budget, mut batch) = (Budget::default(), Scratch::take(&BATCH));
        let (mut locked, mut now) = self.fire_timers(udx, is_timer_due);
        while let Some(transmit) =
            locked.engine.poll_transmit(now, self.key, &mut budget, &mut batch)
        {
            let other = (transmit.socket != self.key)
                .then(|| locked.sockets.get(&transmit.socket).map(|(io, _)| io.clone()));
            drop(locked);
            if let Some(io) = other.as_ref().map_or(Some(self), Option::as_deref) {
                io.transmit(udx, &transmit, &batch);
            }
            locked = udx.lock();
            now = locked.now();
        }
        locked.engine.wake_writers(self.key) || budget.was_much_work()
    }

    fn fire_timers<'a>(&self, udx: &'a Arc<Udx>, is_timer_due: bool) -> (Locked<'a>, Time) {
        let (mut locked, mut fill) = (udx.lock(), None);
        let mut now = locked.now();
        if locked.engine.wants_fill(now, self.key) {
            drop(locked);
            (fill, locked) = (self.fill(), udx.lock());
            now = locked.now();
        }
        if is_timer_due {
            locked.read_system_time();
        }
        locked.engine.handle_timeout(now, self.key, fill);
        if locked.engine.has_questions() {
            locked = firewall::ask(udx, locked);
            now = locked.now();
        }
        (locked, now)
    }
}
