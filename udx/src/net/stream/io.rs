//! Reading and writing, for the two halves of a `Stream`.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

use tokio::task::coop;

use super::{Event, State, Stream};
use crate::error::{Error, Result};
use crate::net::receipts::Ticket;
use crate::net::socket::Path;
use crate::policy::{Extent, FrameCharge, SMALL_FRAME};
use crate::proto::{Connection, Failure};

/// So little is taken from a stream that waits for its first flight. More would only go cold.
const EARLY_BACKLOG: usize = 4 << 10;

fn wait_in<T>(slot: &mut Option<Waker>, cx: &Context) -> Poll<T> {
    match slot {
        Some(waker) => waker.clone_from(cx.waker()),
        None => *slot = Some(cx.waker().clone()),
    }
    Poll::Pending
}

fn poll_budget(cx: &Context) -> Poll<coop::RestoreOnPending> {
    coop::poll_proceed(&mut Context::from_waker(cx.waker()))
}

/// Makes a task that is never kept waiting yield now and then. It pays by the byte, since yielding
/// after every 128 small writes would cut them into small batches.
fn charge(budget: &coop::RestoreOnPending, from: u64, to: u64) {
    const BYTES_PER_UNIT: u64 = 4 << 10;
    if from / BYTES_PER_UNIT != to / BYTES_PER_UNIT {
        budget.made_progress();
    }
}

impl State {
    /// Fails with the reason if the stream has died.
    fn check_alive(&self) -> Result<()> {
        self.outcome.as_deref().cloned().unwrap_or(Ok(()))
    }

    /// Whether the peer has ended, and nothing before its END was dropped by a local abort.
    fn has_reached_end(&self) -> bool {
        self.connection.has_peer_ended()
            && self.connection.outcome() != Some(Err(Failure::Destroyed))
    }

    pub(super) fn check_open(&self) -> Result<()> {
        self.check_alive()?;
        if self.outcome.is_some() { Err(Error::StreamClosed) } else { Ok(()) }
    }
}

impl super::Locked<'_> {
    /// Returns the path, if the stream can send something of its own.
    pub fn check_can_send(&self) -> Result<&Path> {
        self.check_open()?;
        if self.leg.is_some() {
            return Err(Error::RelayConflict(self.stream.id));
        }
        self.paths.current().ok_or(Error::NotConnected)
    }
}

impl Stream {
    /// Calls `read` once there is something to read. `None` is the end of the stream.
    pub fn poll_read<T>(
        self: &Arc<Self>,
        cx: &Context,
        read: impl FnOnce(&mut Connection) -> T,
    ) -> Poll<Result<Option<T>>> {
        let budget = ready!(poll_budget(cx));
        let mut state = self.lock();
        if state.connection.readable() > 0 {
            let unread = state.connection.readable() as u64;
            let result = read(&mut state.connection);
            charge(&budget, state.connection.readable() as u64, unread);
            state.account_memory();
            state.request_transmit();
            Poll::Ready(Ok(Some(result)))
        } else if state.has_reached_end() {
            Poll::Ready(Ok(None))
        } else if state.outcome.is_some() {
            Poll::Ready(state.check_alive().map(|()| None))
        } else {
            wait_in(&mut state.reader, cx)
        }
    }

    /// Calls `write` with the room, once there is some. `wanted` is the length of the whole write.
    pub fn poll_write<T>(
        self: &Arc<Self>,
        cx: &Context,
        wanted: usize,
        write: impl FnOnce(&mut Connection, usize) -> T,
    ) -> Poll<Result<T>> {
        let budget = ready!(poll_budget(cx));
        let mut state = self.lock();
        if state.connection.is_finished() {
            return Poll::Ready(state.check_alive().and(Err(Error::WriteAfterShutdown)));
        }
        state.check_can_send()?;
        let room = state.connection.send_room().min(state.account_send_memory());
        let is_small = state.unacked().saturating_add(wanted) <= EARLY_BACKLOG;
        if room == 0 || !(is_small || state.ask_for_first_flight(wanted)) {
            return wait_in(&mut state.writer, cx);
        }
        let written = state.connection.written();
        let result = write(&mut state.connection, room);
        charge(&budget, written, state.connection.written());
        if !state.seen.has_exceeded_mtu && wanted > state.connection.max_payload() {
            state.seen.has_exceeded_mtu = true;
            state.post(Event::MtuExceeded);
        }
        state.account_send_memory();
        state.request_transmit();
        Poll::Ready(Ok(result))
    }

    /// Fails if the stream has died with something unacknowledged.
    pub fn check_flushed(&self) -> Result<()> {
        let state = self.state.lock();
        if state.connection.acked() == state.connection.written() {
            Ok(())
        } else {
            state.check_alive()
        }
    }

    pub fn poll_shutdown(self: &Arc<Self>, cx: &Context) -> Poll<Result<()>> {
        let mut state = self.lock();
        if state.connection.is_end_acked() {
            return Poll::Ready(Ok(()));
        } else if state.outcome.is_some() {
            return Poll::Ready(state.check_alive());
        }
        state.check_can_send()?;
        state.connection.shut_down();
        state.request_transmit();
        wait_in(&mut state.writer, cx)
    }

    pub fn written(&self) -> u64 {
        self.state.lock().connection.written()
    }

    /// Waits until the first `offset` bytes are acknowledged.
    pub async fn acked(&self, offset: u64) -> Result<()> {
        let waiter = Waiter { stream: self, ticket: (offset, self.udx.new_key().0) };
        poll_fn(|cx| waiter.poll(cx)).await
    }

    /// Charges the read half for a buffer of `capacity` bytes.
    pub fn count_frame(&self, charge: &mut FrameCharge, capacity: usize) {
        if !charge.is_zero() || capacity > SMALL_FRAME {
            self.udx.frame_memory.lock().set(charge, capacity);
        }
    }

    /// Charges for a buffer that holds `len` bytes and must take `needed`, and returns its capacity.
    pub fn grow_frame(
        &self,
        charge: &mut FrameCharge,
        len: usize,
        needed: usize,
        extent: Extent,
    ) -> Result<usize> {
        // Small reads take no lock that other streams share.
        if charge.is_zero() && needed <= SMALL_FRAME {
            return Ok(extent.next_capacity(len, needed, SMALL_FRAME));
        }
        let capacity = self.udx.frame_memory.lock().grow(charge, len, needed, extent);
        capacity.ok_or(Error::FrameMemoryFull { limit: self.udx.settings.total_frames })
    }
}

/// A task's place among a stream's receipts, which it leaves when it is cancelled.
struct Waiter<'a> {
    stream: &'a Stream,
    ticket: Ticket,
}

impl Waiter<'_> {
    fn poll(&self, cx: &Context) -> Poll<Result<()>> {
        let waker = cx.waker().clone();
        let mut state = self.stream.state.lock();
        if state.connection.acked() >= self.ticket.0 {
            return Poll::Ready(Ok(()));
        }
        state.check_open()?;
        let replaced = state.receipts.insert(self.ticket, waker);
        drop((state, replaced));
        Poll::Pending
    }
}

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        let waker = self.stream.state.lock().receipts.remove(self.ticket);
        drop(waker);
    }
}
