//! Following a peer that turns up on another path.

use std::sync::Arc;
use std::time::Duration;

use super::{Locked, Stage, Stream};
use crate::error::{Error, Result};
use crate::net::socket::{Path, Run, Socket};
use crate::net::traffic::Volume;
use crate::policy::{Challenge, TOKEN_LEN, Trust, Validation};
use crate::wire::{Flags, HEADER_LEN, Header, Packet};

/// The least time that the current path is given to answer, which covers a busy peer.
const MIN_CHALLENGE: Duration = Duration::from_millis(100);

impl Stream {
    pub fn set_roaming(self: &Arc<Self>, is_roaming: bool) -> Result<()> {
        self.configure(|state, _| {
            if state.leg.is_some() && is_roaming {
                return Err(Error::RelayConflict(self.id));
            }
            state.is_roaming = is_roaming;
            state.connection.set_watchful(is_roaming);
            Ok(())
        })
    }

    /// The peer is on the challenging path, and not on the current one. A hook may move the stream
    /// there, and otherwise has a veto on roaming.
    pub(super) fn follow(self: &Arc<Self>, challenge: Challenge<Arc<Socket>>) {
        let Challenge { path, received, ack, .. } = challenge;
        let firewall = self.state.lock().firewall.clone();
        let before = self.remote();
        let is_allowed = firewall.is_none_or(|firewall| self.ask(firewall, &path));
        let mut state = self.lock();
        let is_on = |state: &Locked, path: &Path| {
            state.paths.current().is_some_and(|current| current.is(&path.socket, path.addr))
        };
        let has_stayed = before.is_some_and(|(before, _)| is_on(&state, &before));
        if is_allowed && has_stayed && state.is_roaming && state.is_open_and_no_leg() {
            let remote_id = state.remote_id;
            // The socket may be closing, in which case the stream stays where it is.
            let _ = state.take_path(path.clone(), remote_id, Some(received));
        }
        if is_on(&state, &path) {
            state.paths.on_followed();
            if let Some(ack) = ack.filter(|_| state.is_open_and_no_leg()) {
                let now = self.udx.now();
                state.connection.handle_packet(now, &Packet::bare(ack));
                state.settle(now);
            }
        }
    }
}

impl Locked<'_> {
    /// Challenges the current path if `run`, which has this `trust`, may show that the peer has
    /// left it. A stranger's packets go to the firewall anyway, but those of a former path do not.
    pub fn look_for_move(&mut self, run: &Run, trust: Trust) {
        let could_follow = match trust {
            Trust::Current => false,
            Trust::Former => self.is_roaming || self.firewall.is_some(),
            Trust::Stranger => self.is_roaming,
        };
        if !(could_follow && self.is_open_and_no_leg() && self.fits(run)) {
            return;
        }
        let wait =
            (self.connection.pto() * 2).max(MIN_CHALLENGE).min(self.connection.timeout() / 4);
        let is_new = self.paths.challenge(run.now, run.source(), trust, run.bytes.len(), wait);
        let headers = run.packets().filter_map(Header::parse).map(|(header, _)| header);
        let is_ack = |it: &Header| it.flags == Flags::BARE_ACK && self.connection.fits(it);
        if let Some(ack) = headers.filter(is_ack).last() {
            self.paths.keep_ack(ack);
        }
        if is_new {
            self.connection.probe_path(run.now);
            self.settle(run.now);
        }
    }

    fn fits(&self, run: &Run) -> bool {
        run.packets().filter_map(Header::parse).any(|(header, _)| self.connection.fits(&header))
    }

    /// Whether a stranger's `run` is from a peer that has moved and still lacks the last ACK.
    pub fn has_roamed_since_close(&self, run: &Run) -> bool {
        self.stage == Stage::Lingering && self.is_roaming && self.fits(run)
    }

    /// A closed stream moves no more, so it answers where it is asked, and with no more bytes.
    pub fn repeat_last_ack_to(&mut self, run: &Run) {
        if self.connection.outcome() == Some(Ok(())) && self.connection.wants_control() {
            self.reply(run, &[]);
        }
    }

    /// Sends an ACK straight back to where `run` came from.
    fn reply(&mut self, run: &Run, payload: &[u8]) {
        let mut ack = Vec::new();
        self.connection.write_unnumbered(run.now, Flags::BARE_ACK, payload, &mut ack);
        self.traffic.on_sent(Volume { packets: 1, bytes: ack.len() });
        let _ = run.socket.send(run.source().envelope(ack.len()), &ack);
    }

    pub fn start_validation(&mut self, received: Option<usize>) {
        let token = || self.stream.udx.random();
        self.validation = received.map(|received| Box::new(Validation::new(token(), received)));
        if self.validation.is_some() {
            self.connection.request_heartbeat();
        }
    }

    /// Echoes the token in a heartbeat, and takes the echo of our own as proof of the path.
    pub fn handle_token(&mut self, run: &Run, packet: &Packet, is_current: bool) {
        let (flags, token) = (packet.header.flags, packet.payload);
        if token.len() != TOKEN_LEN || !self.is_open_and_no_leg() {
            return;
        }
        if flags.has(Flags::HEARTBEAT) {
            // Both ends may be validating. The echo is no longer than what it answers.
            let len = HEADER_LEN + TOKEN_LEN;
            if !is_current || self.validation.as_mut().is_none_or(|it| it.spend(len, true)) {
                self.reply(run, token);
            }
        } else if flags == Flags::BARE_ACK {
            self.validation.take_if(|validation| validation.token == token);
        }
    }

    /// `run` has come by a path that is being validated.
    pub fn review_validation(&mut self, run: &Run) {
        let acked = self.connection.acked();
        self.validation.take_if(|validation| validation.is_proved_by(acked));
        let Some(validation) = &mut self.validation else { return };
        validation.on_received(run.bytes.len());
        // Each answer adds credit, and with a peer that does not echo that is the only way on.
        if !validation.may_send_data() && self.connection.written() > acked {
            self.connection.request_heartbeat();
        }
    }
}
