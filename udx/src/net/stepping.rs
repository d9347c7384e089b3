//! Drives the sockets of a `Udx` from the application's own loop.

use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use super::socket_io::SocketIo;
use super::{Backend, Seat, Topic, Udx};
use crate::engine::Work;
use crate::error::Error;
use crate::udp::{PAUSE, RawSocket};

/// What the application must wait for on one socket, beside its becoming readable.
#[derive(Clone, Copy, Debug)]
pub struct Interest {
    pub descriptor: RawSocket,
    pub wants_write: bool,
}

impl Udx {
    /// Lists the open sockets, and returns how long they can wait if none becomes ready.
    pub fn prepare(
        self: &Arc<Self>,
        waker: &Waker,
        mut list: impl FnMut(Interest),
    ) -> Option<Duration> {
        self.lock().park((Topic::Bound, 0, Seat::Only), waker);
        let mut shortest = None;
        for io in self.sockets() {
            let Some((descriptor, needs_pause, is_dead)) = io.inspect() else { continue };
            let mut locked = self.lock();
            let now = locked.now();
            let wait = match io.poll_work(&mut locked, now, is_dead, waker) {
                Work::Sleep { deadline } => deadline.map(|deadline| deadline - now),
                Work::Turn { .. } | Work::Finished => Some(Duration::ZERO),
            };
            drop(locked);
            shortest = [shortest, wait, needs_pause.then_some(PAUSE)].into_iter().flatten().min();
            list(Interest { descriptor, wants_write: io.is_backed_up() && !needs_pause });
        }
        shortest
    }

    /// Takes a turn of each socket that is ready or has work.
    pub fn step(self: &Arc<Self>, mut is_ready: impl FnMut(Interest) -> bool) {
        for io in self.sockets() {
            let Some((descriptor, _, is_dead)) = io.inspect() else { continue };
            let is_ready =
                is_ready(Interest { descriptor, wants_write: io.is_backed_up() }) || is_dead;
            let work = self
                .lock()
                .timed(|it, now| it.poll_work(now, io.key, is_ready || io.is_backed_up()));
            let received = match work {
                Work::Sleep { .. } => continue,
                Work::Finished => {
                    io.tear_down(self, Error::Shutdown);
                    continue;
                }
                // A timer must not fire over an ACK that is lying in the socket.
                Work::Turn { is_timer_due: true } => {
                    io.receive(self, true).map(|_| io.respond(self, true))
                }
                // The ACK waits for the next step, by when it can ride on the application's reply.
                Work::Turn { is_timer_due: false } => {
                    io.respond(self, false);
                    if is_ready { io.receive(self, true) } else { continue }
                }
            };
            received.err().into_iter().for_each(|cause| io.fail(self, cause));
        }
    }
}

impl SocketIo {
    /// An open socket's descriptor, whether it needs a pause, and whether it is dead.
    fn inspect(&self) -> Option<(RawSocket, bool, bool)> {
        let backend = self.backend.read();
        let udp = backend.as_ref().and_then(Backend::system)?;
        Some((udp.descriptor(), udp.needs_pause(), udp.is_dead()))
    }
}
