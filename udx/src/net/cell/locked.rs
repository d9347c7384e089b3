//! The lock on a cell, and the consequences of what was done under it.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::task::Waker;

use parking_lot::MutexGuard;

use super::{Cell, Notice, Stage, State};
use crate::net::port::Lane;
use crate::proto::Time;

/// A stream with no more than this unacknowledged is served ahead of bulk transfers, and does not
/// wait for a turn.
const LIGHT_LOAD: u64 = 4 << 10;

/// What could run user code: waking, tracing, dropping a hook. It happens when this is dropped.
struct Effects<'a> {
    cell: &'a Cell,
    wakers: [Option<Waker>; 2],
    has_progressed: bool,
    has_news: bool,
    /// The rare ones.
    others: Vec<Box<dyn FnOnce()>>,
}

impl Drop for Effects<'_> {
    fn drop(&mut self) {
        self.others.drain(..).for_each(|effect| effect());
        self.wakers.iter_mut().flat_map(Option::take).for_each(Waker::wake);
        if self.has_progressed {
            self.cell.progressed.notify_waiters();
        }
        if self.has_news {
            self.cell.has_news.notify_waiters();
        }
    }
}

pub(super) struct Locked<'a> {
    pub cell: &'a Arc<Cell>,
    // Fields drop in order: the lock is released before the effects run.
    state: MutexGuard<'a, State>,
    effects: Effects<'a>,
}

impl Cell {
    pub(super) fn lock(self: &Arc<Self>) -> Locked<'_> {
        let effects = Effects {
            cell: self,
            wakers: [None, None],
            has_progressed: false,
            has_news: false,
            others: Vec::new(),
        };
        Locked { cell: self, state: self.state.lock(), effects }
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

impl Locked<'_> {
    /// Runs `effect` once the lock is released.
    pub fn later(&mut self, effect: impl FnOnce() + 'static) {
        self.effects.others.push(Box::new(effect));
    }

    pub fn signal_news(&mut self) {
        self.effects.has_news = true;
    }

    /// Acts on whatever has changed in the state machine.
    pub fn settle(&mut self, now: Time) {
        if self.stage == Stage::Open {
            self.notice_changes(now);
            if let Some(outcome) = self.connection.outcome() {
                self.on_closed(now, outcome);
            }
        }
        if self.stage == Stage::Lingering && self.connection.is_expired() {
            self.flush(now);
            self.forget();
        }
        self.review_turn(now);
        self.return_lent();
        self.wake_waiters();
        self.account_memory();
        self.request_transmit();
        self.request_timer();
    }

    fn notice_changes(&mut self, now: Time) {
        let (id, mtu, state) =
            (self.cell.id, self.connection.mtu(), self.connection.congestion_state());
        if self.seen.acked != self.connection.acked() {
            self.seen.acked = self.connection.acked();
            self.effects.has_progressed = true;
            let acked = self.seen.acked;
            self.turn.on_progress(now, acked);
        }
        self.complete_moves();
        if self.seen.mtu != mtu {
            self.seen.mtu = mtu;
            self.post(Notice::MtuChanged(mtu));
        }
        if self.seen.congestion_state != state {
            self.seen.congestion_state = state;
            self.later(move || tracing::trace!(stream = id, ?state, "congestion state changed"));
        }
    }

    fn wake_waiters(&mut self) {
        let State { connection, reader, writer, stage, .. } = &mut *self.state;
        let is_closed = *stage != Stage::Open;
        let can_read = connection.readable() > 0 || connection.has_peer_ended();
        let can_write = match connection.is_finished() {
            true => connection.is_end_acked(),
            false => connection.has_ample_send_room(),
        };
        let [to_read, to_write] = &mut self.effects.wakers;
        *to_read = to_read.take().or_else(|| reader.take_if(|_| can_read || is_closed));
        *to_write = to_write.take().or_else(|| writer.take_if(|_| can_write || is_closed));
        self.effects.has_progressed |= is_closed;
    }

    /// Tells the node what this stream holds, and the state machine what it may hold.
    pub fn account_memory(&mut self) {
        let held = self.connection.receive_memory() + self.messages.memory();
        if self.seen.receive_memory != held {
            self.cell.node.on_receive_memory_changed(self.seen.receive_memory, held);
            self.seen.receive_memory = held;
        }
        let allowance =
            self.cell.node.receive_allowance(held).saturating_sub(self.messages.memory());
        self.connection.set_receive_allowance(allowance);
    }

    /// Whether the load would still be light with `len` bytes more.
    pub fn is_light_with(&self, len: usize) -> bool {
        let unacked = self.connection.written() - self.connection.acked();
        unacked.saturating_add(len as u64) <= LIGHT_LOAD
    }

    pub fn request_transmit(&mut self) {
        if self.is_queued || self.stage == Stage::Forgotten || !self.connection.wants_transmit() {
            return;
        }
        let lane = if self.is_light_with(0) { Lane::Light } else { Lane::Bulk };
        if let Some(path) = &self.path {
            path.port.schedule.lock().push(self.cell, lane);
            self.is_queued = true;
        }
    }

    /// A deadline that has moved later is not chased: the timer fires early and is set again.
    pub fn request_timer(&mut self) {
        let deadline = self.connection.poll_timeout().into_iter().chain(self.turn.deadline()).min();
        if self.stage != Stage::Forgotten
            && let Some(deadline) = deadline
            && self.timer.is_none_or(|timer| deadline < timer)
        {
            self.set_timer(Some(deadline));
        }
    }

    pub fn set_timer(&mut self, deadline: Option<Time>) {
        if let Some(path) = &self.path {
            path.port.schedule.lock().set_timer(self.cell, self.timer, deadline);
            self.timer = deadline;
        }
    }
}
