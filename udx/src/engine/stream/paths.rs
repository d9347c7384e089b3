//! Connecting a stream and moving it, as that concerns the sockets and the application.

use std::time::Duration;

use super::{Role, Stream};
use crate::engine::{Engine, Event, Host, StreamEvent, StreamKey};
use crate::error::{Error, Result};
use crate::proto::{Cause, Challenge, Path, Paths, SocketKey, Time};
use crate::wire::{Greeting, Party, Seq};

/// Short enough for the NATs that forget soonest. It is also what hyperdht uses.
const DIALLED_KEEPALIVE: Duration = Duration::from_secs(5);

/// Who moves a stream.
enum Mover<'a> {
    Application { remote_id: u32 },
    Peer(&'a Challenge),
}

impl Engine {
    pub fn connect(
        &mut self,
        now: Time,
        key: StreamKey,
        (to, remote_id): (Path, u32),
        ack: Option<u32>,
    ) -> Result<()> {
        self.check_exit(key, (to.addr, remote_id))?;
        let (stream, host) = self.stream_mut(now, key);
        stream.connect(host, to, remote_id, ack).map(|()| stream.settle(host))
    }

    /// Returns how many bytes must be acknowledged for the move to be complete.
    pub fn change_remote(
        &mut self,
        now: Time,
        key: StreamKey,
        (to, remote_id): (Path, u32),
    ) -> Result<u64> {
        self.check_exit(key, (to.addr, remote_id))?;
        let (stream, host) = self.stream_mut(now, key);
        stream.check_open()?;
        let (current, current_id) = stream.remote().ok_or(Error::NotConnected)?;
        if !current.is(&to) || current_id != remote_id {
            stream.take_path(host, to, Mover::Application { remote_id })?;
        } else {
            match &mut stream.role {
                Role::Endpoint(endpoint) => endpoint.connection.release_source(now),
                Role::Leg(leg) => _ = leg.paths.release_source(now, leg.timeout),
            }
        }
        stream.settle(host);
        Ok(stream.written(None))
    }
}

impl Stream {
    pub(super) fn paths(&self) -> &Paths {
        match &self.role {
            Role::Endpoint(endpoint) => endpoint.connection.paths(),
            Role::Leg(leg) => &leg.paths,
        }
    }

    pub(super) fn paths_mut(&mut self) -> &mut Paths {
        match &mut self.role {
            Role::Endpoint(endpoint) => endpoint.connection.paths_mut(),
            Role::Leg(leg) => &mut leg.paths,
        }
    }

    /// The stream's path and its peer's id.
    pub fn remote(&self) -> Option<(Path, u32)> {
        let id = match &self.role {
            Role::Endpoint(endpoint) => endpoint.connection.remote_id(),
            Role::Leg(leg) => leg.remote_id,
        };
        Some((self.paths().current()?, id))
    }

    fn connect(
        &mut self,
        host: &mut Host,
        to: Path,
        remote_id: u32,
        ack: Option<u32>,
    ) -> Result<()> {
        self.check_open()?;
        if let Some(path) = self.paths().current() {
            return Err(Error::AlreadyConnected(path.addr));
        }
        // Before the numbering changes, which a failed call must leave alone.
        host.socket(to.socket).check_open()?;
        if let (Some(ack), Role::Endpoint(endpoint)) = (ack, &mut self.role)
            && !endpoint.connection.set_initial_ack(Seq(ack))
        {
            let message = format!("ack {ack} comes too late: packets were accepted with another");
            return Err(Error::InvalidInput(message));
        }
        self.take_path(host, to, Mover::Application { remote_id })
    }

    /// Connects a dialled or accepted stream. The dialler sends `confirm` until it is answered.
    pub(in crate::engine) fn establish(
        &mut self,
        host: &mut Host,
        path: Path,
        peer: Party,
        confirm: Option<Greeting>,
    ) -> Result<()> {
        self.connect(host, path, peer.id, Some(peer.seq))?;
        self.with_connection(host, |connection, host| {
            connection.set_keepalive(Some(host.settings.keepalive.unwrap_or(DIALLED_KEEPALIVE)));
            connection.on_dialled(host.now, confirm);
        });
        Ok(())
    }

    /// Follows a peer that has moved, if the stream roams and the firewall `is_content`.
    pub(super) fn end_challenge(
        &mut self,
        host: &mut Host,
        challenge: &Challenge,
        is_content: bool,
    ) {
        if is_content && self.connection().is_some_and(|connection| connection.is_roaming()) {
            // The socket may be closing, in which case the stream stays where it is.
            let _ = self.take_path(host, challenge.path, Mover::Peer(challenge));
        }
        let acked = self.acked();
        if let Role::Endpoint(endpoint) = &mut self.role {
            endpoint.connection.end_challenge(host.now, challenge);
        }
        self.report_acked(host, acked);
    }

    fn take_path(&mut self, host: &mut Host, mut to: Path, mover: Mover) -> Result<()> {
        host.attach(to.socket, self.key)?;
        let accepted = self.strangers.as_ref().and_then(|strangers| strangers.last_accepted);
        to.local_ip = to.local_ip.or(accepted.filter(|it| it.is(&to)).and_then(|it| it.local_ip));
        if self.paths().current().is_none() {
            self.post(host, StreamEvent::Connected(to));
        } else {
            // A message may be waiting for room on the old socket.
            host.events.push_back(Event::News(self.key));
        }
        let given_up = match (&mut self.role, mover) {
            (Role::Endpoint(endpoint), mover) => {
                endpoint.leave_path(host, self.id);
                let (connection, now) = (&mut endpoint.connection, host.now);
                let given_up = match mover {
                    Mover::Application { remote_id } => {
                        connection.start_path(now, to, remote_id, self.id)
                    }
                    Mover::Peer(challenge) => {
                        connection.follow(now, to, challenge, &mut host.random)
                    }
                };
                connection.set_system_time(host.system_time.0, host.system_time.1);
                endpoint.expect_refusals(host, self.id);
                given_up
            }
            (Role::Leg(leg), Mover::Application { remote_id }) => {
                leg.remote_id = remote_id;
                leg.send_early_packets(&to, &mut self.traffic, &mut host.outbox);
                leg.paths.switch_to(to, 0, Cause::Chosen, true)
            }
            (Role::Leg(_), Mover::Peer(_)) => unreachable!("a leg does not roam"),
        };
        given_up.into_iter().for_each(|socket| host.detach(socket, self.key));
        // A leg has no data of its own to wait for.
        if let Some((left, to)) = self.leg_mut().and_then(|leg| leg.paths.complete_move(0)) {
            self.on_move_complete(host, left, to);
        }
        Ok(())
    }

    pub(super) fn on_move_complete(&mut self, host: &mut Host, left: SocketKey, to: Path) {
        host.detach(left, self.key);
        self.post(host, StreamEvent::RemoteChanged(to));
    }

    /// Lets go of the sockets of former paths.
    pub(super) fn abandon_moves(&mut self, host: &mut Host) {
        let sockets = self.paths_mut().abandon_moves();
        sockets.into_iter().for_each(|socket| host.detach(socket, self.key));
    }

    /// `Event::News` tells when to ask again.
    pub fn poll_connected(&self) -> Option<Result<()>> {
        self.paths().current().map(|_| Ok(())).or_else(|| self.check_open().err().map(Err))
    }

    /// With `asks`, a peer that has yet to be heard is sent heartbeats. `Event::News` tells when to
    /// call again.
    pub fn poll_path_confirmed(&mut self, host: &mut Host, asks: bool) -> Option<Result<()>> {
        if let Err(error) = self.poll_connected()? {
            return Some(Err(error));
        } else if asks && !self.is_closed() {
            self.with_connection(host, |connection, host| {
                connection.ask_for_confirmation(host.now)
            });
        }
        match self.connection() {
            None => Some(Err(Error::RelayConflict(self.id))),
            Some(connection) if connection.is_path_confirmed() => Some(Ok(())),
            Some(_) => self.poll_closed(),
        }
    }
}
