//! Reading and writing, for the two halves of a `Stream`.

use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use super::{Cell, Notice, State};
use crate::error::{Error, Result};
use crate::net::port::Endpoint;
use crate::net::wait;
use crate::proto::{Connection, Failure};

fn wait_in<T>(slot: &mut Option<Waker>, cx: &Context) -> Poll<T> {
    match slot {
        Some(waker) => waker.clone_from(cx.waker()),
        None => *slot = Some(cx.waker().clone()),
    }
    Poll::Pending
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
    pub fn check_can_send(&self) -> Result<&Endpoint> {
        self.check_open()?;
        if self.leg.is_some() {
            return Err(Error::RelayConflict(self.cell.id));
        }
        self.path.as_ref().ok_or(Error::NotConnected)
    }
}

impl Cell {
    /// Calls `read` once there is something to read. `None` is the end of the stream.
    pub fn poll_read<T>(
        self: &Arc<Self>,
        cx: &Context,
        read: impl FnOnce(&mut Connection) -> T,
    ) -> Poll<Result<Option<T>>> {
        let mut state = self.lock();
        if state.connection.readable() > 0 {
            let result = read(&mut state.connection);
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
        let mut state = self.lock();
        if state.connection.is_finished() {
            return Poll::Ready(state.check_alive().and(Err(Error::WriteAfterShutdown)));
        }
        state.check_can_send()?;
        let room = state.connection.send_room();
        if room == 0 {
            return wait_in(&mut state.writer, cx);
        }
        let result = write(&mut state.connection, room);
        if !state.seen.has_exceeded_mtu && wanted > state.connection.max_payload() {
            state.seen.has_exceeded_mtu = true;
            state.post(Notice::MtuExceeded);
        }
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
        state.connection.finish();
        state.request_transmit();
        wait_in(&mut state.writer, cx)
    }

    pub fn written(&self) -> u64 {
        self.state.lock().connection.written()
    }

    /// Waits until the first `offset` bytes are acknowledged.
    pub async fn acked(&self, offset: u64) -> Result<()> {
        wait::until(&self.progressed, || {
            let state = self.state.lock();
            if state.connection.acked() >= offset {
                Some(Ok(()))
            } else {
                state.check_open().err().map(Err)
            }
        })
        .await
    }
}
