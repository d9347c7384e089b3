//! A stream's way out: closed, lingering, forgotten.

use std::ops::Deref;
use std::sync::Arc;

use super::{Event, Locked, Stage, Stream};
use crate::error::{Error, Result};
use crate::net::socket::{Path, Socket};
use crate::net::wait;
use crate::policy::{Lingering, Routes};
use crate::proto::{Failure, Linger, Time};
use crate::wire::Flags;

/// A dialled or accepted stream that the application does not have yet. Dropping it resets it.
pub struct Unclaimed(Option<Arc<Stream>>);

impl Unclaimed {
    pub fn new(stream: Arc<Stream>) -> Self {
        Self(Some(stream))
    }

    pub fn claim(mut self) -> Arc<Stream> {
        let stream = Arc::clone(&self);
        self.0 = None;
        stream
    }
}

impl Deref for Unclaimed {
    type Target = Arc<Stream>;

    fn deref(&self) -> &Arc<Stream> {
        self.0.as_ref().expect("only `claim` takes the stream, and it consumes this")
    }
}

impl Drop for Unclaimed {
    fn drop(&mut self) {
        self.0.iter().for_each(|stream| stream.abort(Error::Destroyed));
    }
}

impl Stream {
    /// Closes the stream at once with `error` as the reason, unless it is closed.
    pub fn abort(self: &Arc<Self>, error: Error) {
        self.lock().abort(error);
    }

    /// Closes the stream without a word, and returns the reset for the caller to send.
    pub(in crate::net) fn shut_down(self: &Arc<Self>) -> Option<(Path, Vec<u8>)> {
        let (mut state, now) = (self.lock(), self.udx.now());
        if state.stage != Stage::Open {
            return None;
        }
        let may_send = state.leg.is_none() && state.validation.is_none();
        let mut reset = Vec::new();
        state.connection.write_unnumbered(now, Flags::DESTROY, &[], &mut reset);
        state.connection.destroy(now);
        state.connection.take_linger();
        state.abort(Error::Shutdown);
        Some((state.paths.current().filter(|_| may_send)?.clone(), reset))
    }

    pub(in crate::net) fn on_socket_lost(self: &Arc<Self>, socket: &Socket, reason: &Error) {
        let mut state = self.lock();
        if state.paths.current().is_some_and(|path| *path.socket == *socket) {
            state.abort(reason.clone());
        } else {
            state.abandon_moves();
        }
    }

    /// The half had taken `dropped` bytes that the application never saw.
    pub fn on_read_half_dropped(self: &Arc<Self>, dropped: usize) {
        let mut state = self.lock();
        state.dropped_data = dropped.try_into().unwrap_or(u32::MAX);
        state.on_half_dropped();
    }

    pub fn on_write_half_dropped(self: &Arc<Self>) {
        let mut state = self.lock();
        if state.leg.is_none() && state.stage == Stage::Open {
            state.connection.finish();
        }
        state.on_half_dropped();
    }

    pub fn is_closed(&self) -> bool {
        self.state.lock().stage != Stage::Open
    }

    pub async fn closed(&self) -> Result<()> {
        wait::until(&self.has_news, || self.state.lock().outcome.as_deref().cloned()).await
    }
}

impl Locked<'_> {
    pub fn abort(&mut self, error: Error) {
        if self.stage == Stage::Open {
            let now = self.stream.udx.now();
            self.outcome = Some(Box::new(Err(error)));
            self.connection.destroy(now);
            self.settle(now);
        }
    }

    fn on_half_dropped(&mut self) {
        let now = self.stream.udx.now();
        self.halves -= 1;
        if self.halves == 0 {
            if self.leg.is_some() {
                self.connection.destroy(now);
            }
            let dropped = self.dropped_data as usize;
            self.connection.orphan(now, dropped);
            self.messages = None;
        }
        self.settle(now);
    }

    pub fn on_closed(&mut self, now: Time, outcome: Result<(), Failure>) {
        let outcome = match self.outcome.take() {
            Some(given) => given,
            None => Box::new(outcome.map_err(|failure| self.explain(failure, now))),
        };
        self.outcome = Some(outcome.clone());
        self.stage = Stage::Closing;
        self.post(Event::Closed(outcome));
        self.flush(now);

        let firewall = self.firewall.take();
        self.later(|| drop(firewall));
        let reset_exit = self.unwire();
        self.abandon_moves();
        self.end_first_flight(now);
        self.start_lingering(reset_exit);
    }

    fn explain(&self, failure: Failure, now: Time) -> Error {
        match failure {
            Failure::Reset => Error::Reset,
            Failure::Destroyed => Error::Destroyed,
            Failure::Restarted => Error::PeerRestarted,
            Failure::TimedOut { after, oversized } => {
                let troubles = self.troubles.as_deref();
                let refused =
                    troubles.and_then(|it| it.last_refused).filter(|it| now - it.1 <= after);
                let send_error = troubles.and_then(|it| it.last_send_error.clone());
                Error::TimedOut {
                    after,
                    oversized,
                    refused: refused.map(|(from, _)| from),
                    peer: self.paths.current().map(|path| path.addr),
                    send_error: send_error.filter(|it| now - it.1 <= after).map(|(cause, _)| cause),
                }
            }
        }
    }

    /// Hands the id over to what is left of the stream, which then needs no timer and no socket.
    fn start_lingering(&mut self, reset_exit: Option<(Path, u32)>) {
        self.stage = Stage::Forgotten;
        self.set_timer(None);
        self.ignore_refusals();
        let (current, former) = (self.paths.current().cloned(), self.paths.take_former());
        let lingering = self.take_linger().zip(current.clone()).map(|(linger, current)| {
            let validation = self.validation.take();
            Lingering::new(linger, Routes { current, former, validation, reset_exit })
        });
        self.stream.udx.close_id(self.stream.id, lingering);
        // Last, so that whoever sees the socket idle finds the stream lingering and its id free.
        if let Some(path) = current {
            self.detach_from(&path.socket);
        }
    }

    fn take_linger(&mut self) -> Option<Linger> {
        let mut linger = self.connection.take_linger()?;
        if self.leg.is_some() {
            linger.silence();
        } else if self.is_dialled {
            linger.forget_history();
        }
        Some(linger)
    }
}
