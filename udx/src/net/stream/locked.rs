//! The lock on a stream, and the consequences of what was done under it.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::task::Waker;

use parking_lot::MutexGuard;

use super::{Event, Stage, State, Stream};
use crate::policy::memory;
use crate::proto::Time;

/// Send memory is counted in blocks, as it is allocated, which also spares small writes an atomic.
const SEND_BLOCK: usize = 16 << 10;
/// What the sender keeps about a packet, in a ring that may be half empty.
const PACKET_RECORD: usize = 160;

/// What could run user code: waking, tracing, dropping a hook. It happens when this is dropped.
struct Effects<'a> {
    stream: &'a Stream,
    wakers: [Option<Waker>; 2],
    has_news: bool,
    /// The rare ones.
    others: Vec<Box<dyn FnOnce()>>,
}

impl Drop for Effects<'_> {
    fn drop(&mut self) {
        self.others.drain(..).for_each(|effect| effect());
        self.wakers.iter_mut().flat_map(Option::take).for_each(Waker::wake);
        if self.has_news {
            self.stream.has_news.notify_waiters();
        }
    }
}

pub(super) struct Locked<'a> {
    pub stream: &'a Arc<Stream>,
    // Fields drop in order: the lock is released before the effects run.
    state: MutexGuard<'a, State>,
    effects: Effects<'a>,
}

impl Stream {
    pub(super) fn lock(self: &Arc<Self>) -> Locked<'_> {
        let effects =
            Effects { stream: self, wakers: [None, None], has_news: false, others: Vec::new() };
        Locked { stream: self, state: self.state.lock(), effects }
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
            self.notice_changes();
            if let Some(outcome) = self.connection.outcome() {
                self.on_closed(now, outcome);
            }
        }
        self.review_first_flight(now);
        self.review_keepalive(now);
        self.return_lent();
        self.wake_waiters();
        self.account_memory();
        self.account_send_memory();
        self.request_transmit();
        self.request_timer(now);
    }

    fn notice_changes(&mut self) {
        let (id, mtu, state) =
            (self.stream.id, self.connection.mtu(), self.connection.congestion_state());
        self.review_moves();
        if self.seen.is_stalled != self.connection.is_stalled()
            && self.connection.outcome().is_none()
        {
            self.seen.is_stalled = !self.seen.is_stalled;
            self.post(if self.seen.is_stalled { Event::Stalled } else { Event::Resumed });
        }
        if usize::from(self.seen.mtu) != mtu {
            self.seen.mtu = mtu as u16;
            self.post(Event::MtuChanged(mtu));
        }
        if self.seen.congestion_state != state {
            self.seen.congestion_state = state;
            self.later(move || tracing::trace!(stream = id, ?state, "congestion state changed"));
        }
    }

    fn wake_waiters(&mut self) {
        let may_write = !self.first_flight.is_waiting();
        let State { connection, reader, writer, receipts, stage, .. } = &mut *self.state;
        let is_closed = *stage != Stage::Open;
        let can_read = connection.readable() > 0 || connection.has_peer_ended();
        let can_write = match connection.is_finished() {
            true => connection.is_end_acked(),
            false => connection.has_ample_send_room() && may_write,
        };
        let [to_read, to_write] = &mut self.effects.wakers;
        *to_read = to_read.take().or_else(|| reader.take_if(|_| can_read || is_closed));
        *to_write = to_write.take().or_else(|| writer.take_if(|_| can_write || is_closed));
        if let Some(wakers) =
            receipts.take_up_to(if is_closed { u64::MAX } else { connection.acked() })
        {
            self.later(|| wakers.for_each(Waker::wake));
        }
    }

    /// Tells the `Udx` what this stream holds, and the state machine what it may hold.
    pub fn account_memory(&mut self) {
        let (udx, queued) = (&self.stream.udx, self.messages.as_ref().map_or(0, |it| it.memory()));
        let held = self.connection.receive_memory() + queued;
        let others = udx.receive_memory.update(&mut self.state.seen.receive_memory, held);
        let mut allowance = memory::receive_allowance(udx.settings.total_receive, others);
        allowance.most = allowance.most.saturating_sub(queued);
        self.connection.set_receive_allowance(allowance);
    }

    /// Tells the `Udx` what this stream holds for sending, and returns how much more it may.
    pub fn account_send_memory(&mut self) -> usize {
        let udx = &self.stream.udx;
        let records = self.connection.unacked_packets() as usize * PACKET_RECORD;
        let unacked = if self.stage == Stage::Open { self.unacked() + records } else { 0 };
        let held = unacked.next_multiple_of(SEND_BLOCK);
        let others = udx.send_memory.update(&mut self.state.seen.send_memory, held);
        memory::send_allowance(udx.settings.total_send, others).saturating_sub(unacked)
    }

    pub fn unacked(&self) -> usize {
        (self.connection.written() - self.connection.acked()) as usize
    }

    /// A deadline that has moved later is not chased: the timer fires early and is set again.
    pub fn request_timer(&mut self, now: Time) {
        let deadlines =
            [self.connection.poll_timeout(), self.paths.deadline(), self.uplink_check(now)];
        let deadline = deadlines.into_iter().flatten().min();
        if self.stage != Stage::Forgotten
            && let Some(deadline) = deadline
            && self.timer.is_none_or(|timer| deadline < timer)
        {
            self.set_timer(Some(deadline));
        }
    }

    pub fn set_timer(&mut self, deadline: Option<Time>) {
        if let Some(path) = self.paths.current() {
            path.socket.schedule.lock().set_timer(self.stream, self.timer, deadline);
            self.timer = deadline;
        }
    }
}
