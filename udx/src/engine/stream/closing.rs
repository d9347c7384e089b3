//! How a stream ends, and hands its id over to what lingers.

use super::{Role, Stream};
use crate::engine::lingering::{Lingering, Routes};
use crate::engine::{Chore, Event, Host, StreamEvent};
use crate::error::{Error, Result};
use crate::proto::{Failure, Linger, SocketKey, Time};

impl Stream {
    pub fn is_closed(&self) -> bool {
        self.outcome.is_some()
    }

    /// `Event::Closed` tells when to ask again.
    pub fn poll_closed(&self) -> Option<Result<()>> {
        self.outcome.as_deref().cloned()
    }

    /// Fails with the reason if the stream has died.
    pub(super) fn check_alive(&self) -> Result<()> {
        self.poll_closed().unwrap_or(Ok(()))
    }

    pub(super) fn check_open(&self) -> Result<()> {
        self.poll_closed().map_or(Ok(()), |outcome| outcome.and(Err(Error::StreamClosed)))
    }

    /// Closes the stream at once with `error` as the reason, unless it is closed.
    pub fn abort(&mut self, host: &mut Host, error: Error) {
        if !self.is_closed() {
            if let Role::Endpoint(endpoint) = &mut self.role {
                endpoint.connection.destroy(host.now);
            }
            self.report_to_channels(host);
            self.close(host, Err(error));
            self.settle(host);
        }
    }

    /// Puts the reset in the outbox, and leaves nothing to repeat it.
    pub(in crate::engine) fn shut_down(&mut self, host: &mut Host) {
        if let Role::Endpoint(endpoint) = &mut self.role
            && let Some((path, reset)) = endpoint.connection.destroy_silently(host.now)
        {
            host.outbox.push_header(&reset, &path);
        }
        self.abort(host, Error::Shutdown);
    }

    pub(in crate::engine) fn on_socket_lost(
        &mut self,
        host: &mut Host,
        socket: SocketKey,
        reason: &Error,
    ) {
        if self.paths().current().is_some_and(|path| path.socket == socket) {
            self.abort(host, reason.clone());
        } else {
            self.abandon_moves(host);
        }
    }

    pub(in crate::engine) fn on_send_error(&mut self, now: Time, error: Error) {
        if matches!(error, Error::Io { .. }) {
            self.last_send_error = Some(Box::new((error, now)));
        }
    }

    pub(super) fn close(&mut self, host: &mut Host, outcome: Result<()>) {
        self.outcome = Some(Box::new(outcome.clone()));
        self.post(host, StreamEvent::Closed(Box::new(outcome)));
        host.events.push_back(Event::Closed(self.key));
        self.strangers.iter_mut().for_each(|strangers| strangers.drop_held());
        self.abandon_moves(host);
        let lingering = match &mut self.role {
            Role::Endpoint(endpoint) => endpoint.close(host, self.id, &mut self.traffic),
            Role::Leg(leg) => {
                host.chores.push_back(Chore::CloseSources(self.key));
                let (former, reset_exit) = (leg.paths.take_former(), leg.reset_exit);
                let routes = |current| Routes { current, former, validation: None, reset_exit };
                let linger = Linger::silent(host.now, leg.timeout);
                leg.paths.current().map(|current| Lingering::new(linger, routes(current)))
            }
        };
        host.close_id(self.id, lingering);
        self.paths().current().into_iter().for_each(|path| host.detach(path.socket, self.key));
        self.forget_if_unused(host);
    }

    pub(super) fn explain(&self, failure: Failure, now: Time) -> Error {
        let (after, oversized) = match failure {
            Failure::Reset => return Error::Reset,
            Failure::Destroyed => return Error::Destroyed,
            Failure::Restarted => return Error::PeerRestarted,
            Failure::NoChannels(how) => return Error::NoChannels(how),
            Failure::BrokenRule(rule) => return Error::BrokenChannelRule(rule),
            Failure::TimedOut { after, oversized } => (after, oversized),
        };
        let refused = self.strangers.as_ref().and_then(|strangers| strangers.last_refused);
        let send_error = match self.last_send_error.as_deref() {
            Some((Error::Io { cause, .. }, at)) if now - *at <= after => Some(cause.clone()),
            _ => None,
        };
        Error::TimedOut {
            after,
            oversized,
            refused: refused.filter(|&(_, at)| now - at <= after).map(|(from, _)| from),
            peer: self.paths().current().map(|path| path.addr),
            send_error,
        }
    }
}
