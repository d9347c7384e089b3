//! Following a peer that turns up on another path, and going back if that was a mistake.

use std::sync::Arc;
use std::time::Duration;

use super::{Locked, Stream};
use crate::error::{Error, Result};
use crate::net::socket::{Run, Socket};
use crate::policy::{Cause, Challenge, Trust};
use crate::proto::Time;
use crate::wire::{Flags, Packet};

/// The least time that the current path is given to answer, which covers a busy peer.
const MIN_CHALLENGE_WAIT: Duration = Duration::from_millis(200);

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
        let firewall = self.state.lock().firewall.clone();
        let before = self.remote();
        let is_allowed = firewall.is_none_or(|firewall| self.ask(firewall, &challenge.path));
        let (mut state, now) = (self.lock(), self.udx.now());
        let has_stayed = before.is_some_and(|(before, _)| state.is_on(&before));
        if is_allowed && has_stayed && state.is_roaming && state.is_open_and_no_leg() {
            // The socket may be closing, in which case the stream stays where it is.
            let _ = state.roam(now, &challenge);
        }
        if state.is_on(&challenge.path) {
            state.paths.on_followed();
            if let Some(ack) = challenge.ack.filter(|_| state.is_open_and_no_leg()) {
                state.connection.handle_packet(now, &Packet::bare(ack));
                state.settle(now);
            }
        }
    }

    /// `run` has come by a path that roaming drew the stream away from. If the peer sends by it,
    /// the stream goes back at once, whoever answers on the current one.
    pub(super) fn hear_claim(self: &Arc<Self>, run: &Run) {
        let packets = || run.packets().filter_map(Packet::parse);
        if packets().any(|packet| shows_senders_path(&packet)) {
            self.follow(Challenge::new(run.now, run.source(), Duration::ZERO));
        } else if packets().any(|packet| packet.header.is_numbered()) {
            let (mut state, path) = (self.lock(), run.source());
            if let Some(id) = state.paths.claimant_id(&path) {
                state.send_unnumbered(run.now, (&path, id), Flags::HEARTBEAT, &[]);
            }
        }
    }
}

/// A peer that has moved still sends retransmissions, echoes and probes by its old path.
fn shows_senders_path(packet: &Packet) -> bool {
    let is_echo = packet.header.flags == Flags::BARE_ACK && !packet.payload.is_empty();
    !(packet.header.is_numbered() || is_echo || packet.is_bare_heartbeat())
}

impl Locked<'_> {
    fn roam(&mut self, now: Time, challenge: &Challenge<Arc<Socket>>) -> Result<()> {
        let (timeout, remote_id) = (self.connection.timeout(), self.remote_id);
        let claimant = self.paths.claimant_id(&challenge.path);
        let new_id = claimant.or(challenge.remote_id).unwrap_or(remote_id);
        let unvalidated = claimant.is_none().then_some(challenge.received);
        let cause = Cause::Followed { now, timeout, remote_id };
        self.take_path(challenge.path.clone(), new_id, cause, unvalidated)
    }

    /// Challenges the current path if `run`, which has this `trust`, may show that the peer has
    /// left it. A stranger's packets go to the firewall anyway, but those of a former path do not.
    pub fn look_for_move(&mut self, run: &Run, trust: Trust) {
        let could_follow = match trust {
            Trust::Current => false,
            Trust::Former | Trust::Claimant => {
                (self.is_roaming || self.firewall.is_some()) && !run.is_bare_heartbeat()
            }
            Trust::Stranger => self.is_roaming,
        };
        if !(could_follow && self.is_open_and_no_leg()) {
            return;
        }
        let wait = self.challenge_wait();
        let super::State { connection, paths, .. } = &mut **self;
        let packets = run.packets().filter_map(Packet::parse);
        let mut fitting = packets.filter(|packet| connection.fits(&packet.header)).peekable();
        if fitting.peek().is_some()
            && let Some((challenge, is_new)) =
                paths.challenge(run.now, run.source(), trust, run.bytes.len(), wait)
        {
            for packet in fitting {
                challenge.remote_id = packet.sender_id().or(challenge.remote_id);
                if matches!(packet.header.flags, Flags::BARE_ACK | Flags::GONE) {
                    challenge.ack = Some(packet.header);
                }
            }
            if is_new {
                self.connection.request_heartbeat();
                self.settle(run.now);
            }
        }
    }

    /// It varies after a move that came to nothing, or two peers that have both moved could follow
    /// each other and go back in step for ever.
    fn challenge_wait(&self) -> Duration {
        let wait = (self.connection.heartbeat_pto() * 2).max(MIN_CHALLENGE_WAIT);
        let wait = wait.min(self.connection.timeout() / 8);
        let spread = if self.paths.has_revoked() { self.stream.udx.random() as u8 } else { 0 };
        wait + wait / 256 * spread.into()
    }

    /// Sends the heartbeats that are due for a challenge, and for the paths that have a claim.
    pub fn probe_rival_paths(&mut self, now: Time) {
        if self.paths.take_challenge_probe(now) {
            self.connection.request_heartbeat();
        }
        while let Some((path, id)) = self.paths.take_claim_probe(now) {
            self.send_unnumbered(now, (&path, id), Flags::HEARTBEAT, &[]);
        }
    }
}
