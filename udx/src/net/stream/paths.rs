//! Connecting a stream, moving it, and knowing that the peer has come along.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use super::{Event, Locked, Stage, Stream};
use crate::error::{Error, Result};
use crate::net::shared::Shared;
use crate::net::socket::{Path, Run, Socket};
use crate::net::wait;
use crate::policy::{Cause, Echoes};
use crate::proto::IpOverhead;
use crate::wire::{Flags, Greeting, Header, Party, Seq};

/// Short enough for the NATs that forget soonest. It is also what hyperdht uses.
const DIALLED_KEEPALIVE: Duration = Duration::from_secs(5);

/// How far the peer is known to have come with the current path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Confirmation {
    Unheard,
    /// Its first packet on the path had this number. Earlier ones may have taken the old path.
    Heard(Seq),
    Confirmed,
}

impl Shared<Stream, Socket> {
    /// Whether a packet for `addr` is known to come back to this `Udx`.
    pub(super) fn listens_on(&self, addr: SocketAddr) -> bool {
        self.sockets().iter().map(|socket| socket.local_addr()).any(|local| {
            let is_wildcard = local.ip().is_unspecified() && addr.ip().is_loopback();
            local.port() == addr.port() && (local.ip() == addr.ip() || is_wildcard)
        })
    }
}

impl Stream {
    pub fn connect(self: &Arc<Self>, path: Path, remote_id: u32, ack: Option<u32>) -> Result<()> {
        let may_connect = |state: &mut Locked, to: &Path| {
            if let Some(path) = state.paths.current() {
                return Err(Error::AlreadyConnected(path.addr));
            }
            // Before the numbering changes, which a failed call must leave alone.
            to.socket.check_open()?;
            match ack {
                Some(ack) if !state.connection.set_initial_ack(Seq(ack)) => {
                    Err(Error::InvalidInput(format!(
                        "ack {ack} comes too late: packets were accepted with another"
                    )))
                }
                _ => Ok(true),
            }
        };
        self.change_path(path, remote_id, may_connect).map(drop)
    }

    /// Connects a dialled or accepted stream. The dialler sends `confirm` until it is answered.
    pub(in crate::net) fn establish(
        self: &Arc<Self>,
        path: Path,
        peer: Party,
        confirm: Option<Greeting>,
    ) -> Result<()> {
        let mut state = self.state.lock();
        (state.confirm, state.is_dialled, state.echoes) =
            (confirm.map(Box::new), true, Echoes::Yes);
        drop(state);
        self.connect(path, peer.id, Some(peer.seq))?;
        self.set_roaming(true)?;
        self.set_keepalive(Some(self.udx.settings.keepalive.unwrap_or(DIALLED_KEEPALIVE)))?;
        self.configure(|state, now| {
            if confirm.is_some() {
                state.connection.probe_path(now);
            }
            Ok(())
        })
    }

    /// Takes the cookie of a second WELCOME, which a listener sends if the dialler has moved.
    pub(in crate::net) fn renew_cookie(self: &Arc<Self>, welcome: Greeting, from: &Path) {
        let _ = self.configure(|state, now| {
            let is_on_path = state.is_on(from);
            if let Some(confirm) = state.confirm.as_deref_mut().filter(|_| is_on_path)
                && (confirm.dialler, confirm.listener) == (welcome.dialler, welcome.listener)
                && std::mem::replace(&mut confirm.cookie, welcome.cookie) != welcome.cookie
            {
                state.connection.probe_path(now);
            }
            Ok(())
        });
    }

    /// Returns how many bytes must be acknowledged for the move to be complete.
    pub fn change_remote(self: &Arc<Self>, path: Path, remote_id: u32) -> Result<u64> {
        self.change_path(path, remote_id, |state, to| {
            let current = state.paths.current().ok_or(Error::NotConnected)?;
            let is_move = !current.is(&to.socket, to.addr) || state.remote_id != remote_id;
            // Longer than the peer's challenge. One that has not followed by then will not.
            let (now, wait) = (self.udx.now(), state.connection.timeout() / 3);
            if !is_move && state.paths.release_source(now + wait) {
                // The route may have moved to another interface, which the peer must be told of.
                state.connection.probe_path(now);
                state.settle(now);
            }
            Ok(is_move)
        })
    }

    /// Takes a new path if `is_needed` says so, and returns how many bytes were written before.
    fn change_path(
        self: &Arc<Self>,
        to: Path,
        remote_id: u32,
        is_needed: impl FnOnce(&mut Locked, &Path) -> Result<bool>,
    ) -> Result<u64> {
        if !Arc::ptr_eq(&to.socket.udx, &self.udx) {
            return Err(Error::ForeignHandle);
        }
        let (mut relays, exit) = (self.udx.relays.lock(), (to.addr, remote_id));
        if relays.would_exit_loop(self.key, exit, |addr| self.udx.listens_on(addr)) {
            return Err(Error::RelayCycle(self.id));
        }
        let mut state = self.lock();
        let changed =
            state.check_open().and_then(|()| is_needed(&mut state, &to)).and_then(|is_needed| {
                if is_needed { state.take_path(to, remote_id, Cause::Chosen, None) } else { Ok(()) }
            });
        if changed.is_ok() {
            relays.set_exit(self.key, exit);
        }
        // Before the stream's effects run.
        drop(relays);
        changed.map(|()| state.connection.written())
    }

    /// The stream's path and its peer's id.
    pub fn remote(&self) -> Option<(Path, u32)> {
        let state = self.state.lock();
        Some((state.paths.current()?.clone(), state.remote_id))
    }

    pub async fn connected(&self) -> Result<()> {
        wait::until(&self.has_news, || {
            let state = self.state.lock();
            state.paths.current().map(|_| Ok(())).or_else(|| state.check_open().err().map(Err))
        })
        .await
    }

    pub async fn path_confirmed(self: &Arc<Self>) -> Result<()> {
        self.connected().await?;
        // A peer with nothing to say has to be asked.
        let _ = self.configure(|state, now| {
            if state.confirmation == Confirmation::Unheard {
                state.connection.probe_path(now);
            }
            Ok(())
        });
        wait::until(&self.has_news, || {
            let state = self.state.lock();
            match state.confirmation {
                _ if state.leg.is_some() => Some(Err(Error::RelayConflict(self.id))),
                Confirmation::Confirmed => Some(Ok(())),
                _ => state.outcome.as_deref().cloned(),
            }
        })
        .await
    }
}

impl Locked<'_> {
    /// `received` is given for a path that must be validated: the bytes that have come by it.
    pub fn take_path(
        &mut self,
        mut to: Path,
        remote_id: u32,
        cause: Cause,
        received: Option<usize>,
    ) -> Result<()> {
        to.socket.attach(self.stream)?;
        self.on_members_changed(&to.socket);
        let accepted = self.troubles.as_ref().and_then(|troubles| troubles.last_accepted.as_ref());
        let known = accepted.filter(|path| path.is(&to.socket, to.addr));
        to.local_ip = to.local_ip.or(known.and_then(|path| path.local_ip));

        // The lease, the timer and the place in the queue belong to the old path.
        let now = self.stream.udx.now();
        self.restart_first_flight(now);
        self.set_timer(None);
        self.on_socket = Default::default();
        let is_elsewhere = self
            .paths
            .current()
            .is_some_and(|it| (it.addr, self.remote_id) != (to.addr, remote_id));
        self.announces_id = is_elsewhere && matches!(cause, Cause::Chosen);
        self.has_met_remote &= !is_elsewhere;
        self.ignore_refusals();
        (self.remote_id, self.confirmation) = (remote_id, Confirmation::Unheard);
        let was_validated = self.validation.is_none();
        self.start_validation(received);
        if self.paths.current().is_none() {
            self.post(Event::Connected(to.clone()));
        } else {
            self.seen.has_moved = true;
            // A message may be waiting for room on the old socket.
            self.signal_news();
        }
        let written = self.connection.written();
        if let Some(unused) = self.paths.switch_to(to.clone(), written, cause, was_validated) {
            self.detach_from(&unused);
        }
        self.expect_refusals();
        let overhead = if to.addr.is_ipv4() { IpOverhead::V4 } else { IpOverhead::V6 };
        match cause {
            Cause::Chosen => self.connection.start_path(now, remote_id, overhead),
            Cause::Followed { .. } => self.connection.follow_to_path(now, remote_id, overhead),
        }
        self.connection.set_system_time(now, crate::net::system_time(now));
        self.forward_early_packets(&to);
        self.settle(now);
        Ok(())
    }

    /// The peer has told its id only after the stream followed it.
    pub fn correct_remote_id(&mut self, remote_id: u32) {
        if self.remote_id != remote_id {
            self.ignore_refusals();
            self.remote_id = remote_id;
            self.expect_refusals();
            self.connection.set_remote_id(remote_id);
            self.connection.request_heartbeat();
        }
    }

    /// Adds our id to `packet`, if that is a heartbeat which is to tell it. Says whether it did.
    pub fn announce_id(&self, packet: &mut Vec<u8>) -> bool {
        let is_due = self.announces_id
            && Header::parse(packet).is_some_and(|(it, _)| it.flags.has(Flags::HEARTBEAT));
        if is_due {
            packet.extend_from_slice(&self.stream.id.to_le_bytes());
        }
        is_due
    }

    pub fn is_on(&self, path: &Path) -> bool {
        self.paths.current().is_some_and(|current| current.is(&path.socket, path.addr))
    }

    pub fn detach_from(&mut self, socket: &Arc<Socket>) {
        socket.detach(self.stream);
        self.on_members_changed(socket);
    }

    fn on_members_changed(&mut self, socket: &Arc<Socket>) {
        let socket = socket.clone();
        self.later(move || socket.on_members_changed());
    }

    /// `run` has come by the current path, and the state machine has had it.
    pub fn on_path_heard(&mut self, run: &Run) {
        let is_source = self.paths.on_sent_to(run.now, run.local_ip, run.is_bare_heartbeat());
        if self.validation.is_some() {
            self.review_validation(run);
        }
        let state = &mut **self;
        // Anyone can send in the name of an address. Only its echo may beat a challenger.
        if state.validation.is_none() || state.echoes != Echoes::Yes {
            state.paths.on_heard(run.now, || state.connection.timeout());
        }
        if self.validation.is_some() {
            return;
        }
        (self.confirm, self.announces_id, self.has_met_remote) = (None, false, true);
        if is_source {
            self.connection.on_path_heard();
            self.ask_for_echo(run);
        }
        if self.confirmation == Confirmation::Unheard {
            let headers = run.packets().filter_map(Header::parse).map(|(header, _)| header);
            // A duplicate that stands in for a heartbeat has no telling number.
            let first = headers.filter(|header| !header.is_disguised_heartbeat()).last();
            self.confirmation =
                first.map_or(Confirmation::Unheard, |it| Confirmation::Heard(it.seq));
        }
    }

    /// Lets go of each former path whose data has all been acknowledged, and tells of it.
    pub fn review_moves(&mut self) {
        let acked = self.connection.acked();
        while let Some((left, moved_to)) = self.paths.complete_move(acked) {
            self.detach_from(&left);
            self.post(Event::RemoteChanged(moved_to));
        }
        if let Confirmation::Heard(seq) = self.confirmation
            && self.leg.is_none()
            && self.connection.has_all_before(seq)
        {
            self.confirmation = Confirmation::Confirmed;
            self.signal_news();
            if let Some(path) = self.paths.current().filter(|_| self.seen.has_moved).cloned() {
                self.post(Event::PathConfirmed(path));
            }
        }
    }

    /// Lets go of the sockets of former paths.
    pub fn abandon_moves(&mut self) {
        for socket in self.paths.abandon_moves() {
            self.detach_from(&socket);
        }
    }

    pub fn is_open_and_no_leg(&self) -> bool {
        self.stage == Stage::Open && self.leg.is_none()
    }
}
