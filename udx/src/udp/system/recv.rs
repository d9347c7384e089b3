//! Receiving, and finding out that the socket has died.

use std::io::{self, ErrorKind};
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};

use tokio::io::Interest;

use super::SystemSocket;
use crate::udp::{RecvBatch, sys};

/// After this many errors in a row the socket counts as empty, so that they cannot make a spin.
const MAX_ERRORS: usize = 16;

/// The errors that the next receive calls give, and the task to wake for them.
#[cfg(test)]
#[derive(Default)]
pub struct Faults {
    codes: std::collections::VecDeque<i32>,
    waker: Option<std::task::Waker>,
}

impl SystemSocket {
    /// Makes one receive call fail with this code, and the socket readable until it has.
    #[cfg(test)]
    pub fn inject_recv_error(&self, code: i32) {
        let mut faults = self.recv_faults.lock();
        faults.codes.push_back(code);
        faults.waker.take().into_iter().for_each(std::task::Waker::wake);
    }

    pub fn poll_recv_ready(&self, cx: &mut Context) -> Poll<()> {
        #[cfg(test)]
        match &mut *self.recv_faults.lock() {
            faults if faults.codes.is_empty() => faults.waker = Some(cx.waker().clone()),
            _ => return Poll::Ready(()),
        }
        if self.died_of.get().is_some() || self.socket.poll_recv_ready(cx).is_ready() {
            return Poll::Ready(());
        }
        self.death_watch.poll(cx).map(|code| _ = self.died_of.set(code))
    }

    pub fn recv(&self, batch: &mut RecvBatch, insist: bool) -> io::Result<()> {
        #[cfg(test)]
        let insist = insist || !self.recv_faults.lock().codes.is_empty();
        let mut has_asked = false;
        let _ = self.socket.try_io(Interest::READABLE, || {
            has_asked = true;
            self.fill(batch);
            // A short batch has emptied the socket, which saves the call that would find it empty.
            batch.has_more().then_some(()).ok_or(ErrorKind::WouldBlock.into())
        });
        if insist && !has_asked {
            self.fill(batch);
        }
        if self.is_gro_unwanted.load(Relaxed) && !batch.has_more() {
            self.is_gro_unwanted.store(!sys::disable_gro(&self.raw()), Relaxed);
        }
        self.died_of.get().map_or(Ok(()), |&code| Err(io::Error::from_raw_os_error(code)))
    }

    fn fill(&self, batch: &mut RecvBatch) {
        for _ in 0..MAX_ERRORS {
            match self.recv_once(batch) {
                Ok(count) => return batch.set_filled(count, count == self.platform.recv_slots),
                Err(error) if error.kind() == ErrorKind::WouldBlock => return,
                // Most are an ICMP report or the like, which says nothing of the next datagram.
                Err(error) => self.note_if_fatal(&error),
            }
            if self.died_of.get().is_some() {
                return;
            }
        }
    }

    fn recv_once(&self, batch: &mut RecvBatch) -> io::Result<usize> {
        #[cfg(test)]
        if let Some(code) = self.recv_faults.lock().codes.pop_front() {
            return Err(io::Error::from_raw_os_error(code));
        }
        let ((mut buffers, metas), slots) = (batch.buffers(), self.platform.recv_slots);
        sys::recv(&self.raw(), &self.state, &mut buffers[..slots], metas)
    }
}
