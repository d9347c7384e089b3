//! Receiving, and finding out that the socket has died.

use std::io::{self, ErrorKind};
use std::sync::atomic::Ordering::Relaxed;

use super::{Owner, RecvBatch, Udp, sys};

/// After this many errors in a row the socket counts as empty, so that they cannot make a spin.
const MAX_ERRORS: usize = 16;

impl<S: Owner> Udp<S> {
    /// Whether `recv` will fail, readable or not.
    pub fn is_dead(&self) -> bool {
        self.state.died_of.get().is_some()
    }

    /// Replaces the contents of `batch` with what has arrived. An error means that the socket is dead.
    pub fn recv(&self, batch: &mut RecvBatch) -> io::Result<()> {
        batch.clear();
        self.recv_past_errors(batch);
        if self.state.is_gro_unwanted.load(Relaxed) && !batch.has_more() {
            self.state.is_gro_unwanted.store(!sys::disable_gro(&self.raw()), Relaxed);
        }
        self.state.died_of.get().map_or(Ok(()), |&code| Err(io::Error::from_raw_os_error(code)))
    }

    fn recv_past_errors(&self, batch: &mut RecvBatch) {
        for _ in (0..MAX_ERRORS).take_while(|_| !self.is_dead()) {
            match self.recv_once(batch) {
                Ok(count) => {
                    return batch.set_filled(count, count == self.state.platform.recv_slots);
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => return,
                // Most are an ICMP report or the like, which says nothing of the next datagram.
                Err(error) => self.note_if_fatal(&error),
            }
        }
    }

    fn recv_once(&self, batch: &mut RecvBatch) -> io::Result<usize> {
        #[cfg(test)]
        if let Some(code) = self.state.recv_faults.lock().pop_front() {
            return Err(io::Error::from_raw_os_error(code));
        }
        let ((mut buffers, metas), slots) = (batch.buffers(), self.state.platform.recv_slots);
        sys::recv(&self.raw(), &self.state.offload, &mut buffers[..slots], metas)
    }
}
