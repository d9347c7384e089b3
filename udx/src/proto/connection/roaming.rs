//! Following a peer that turns up on another path, and going back if that was a mistake.

use std::time::Duration;

use super::Connection;
use crate::proto::path::{Cause, Challenge, Path, Run, SocketKey, Trust, Validation};
use crate::proto::random::Random;
use crate::proto::time::Time;
use crate::wire::{Flags, Packet};

/// The least time that the current path is given to answer, which covers a busy peer.
const MIN_CHALLENGE_WAIT: Duration = Duration::from_millis(200);

impl Connection {
    pub fn set_roaming(&mut self, is_roaming: bool) {
        self.is_roaming = is_roaming;
        self.liveness.set_probe_when_peer_goes_quiet(is_roaming);
    }

    pub fn is_roaming(&self) -> bool {
        self.is_roaming
    }

    /// Says how far the source of `run` is trusted, and notes what it shows of a move. A stranger's
    /// packets are not for `handle_run`, unless a firewall accepts them.
    pub fn screen(
        &mut self,
        now: Time,
        run: &Run,
        has_firewall: bool,
        random: &mut Random,
    ) -> Trust {
        let trust = self.paths.trust(now, &run.from);
        let could_follow = match trust {
            Trust::Current => false,
            // A firewall sees nothing else of a former path, so it too is told of a return to one.
            Trust::Former | Trust::Claimant => {
                (self.is_roaming || has_firewall) && !run.is_bare_heartbeat()
            }
            Trust::Stranger => self.is_roaming,
        };
        if could_follow {
            self.challenge_current_path(now, run, trust, random);
        }
        if trust == Trust::Claimant {
            self.hear_claim(now, run);
        }
        trust
    }

    /// `run` may show that the peer has left the current path, if its numbers fit.
    fn challenge_current_path(&mut self, now: Time, run: &Run, trust: Trust, random: &mut Random) {
        let (mut fits, mut remote_id, mut ack) = (false, None, None);
        for packet in run.packets().filter(|packet| self.fits(&packet.header)) {
            (fits, remote_id) = (true, packet.sender_id().or(remote_id));
            if matches!(packet.header.flags, Flags::BARE_ACK | Flags::GONE) {
                ack = Some(packet.header);
            }
        }
        if !fits {
            return;
        }
        let wait = self.challenge_wait(random);
        if let Some((challenge, is_new)) =
            self.paths.challenge(now, run.from, trust, run.bytes.len(), wait)
        {
            challenge.remote_id = remote_id.or(challenge.remote_id);
            challenge.ack = ack.or(challenge.ack);
            self.is_heartbeat_due |= is_new;
        }
    }

    /// It varies after a move that came to nothing, or two peers that have both moved could follow
    /// each other and go back in step for ever.
    fn challenge_wait(&self, random: &mut Random) -> Duration {
        let wait = (self.heartbeat_pto() * 2).max(MIN_CHALLENGE_WAIT).min(self.timeout() / 8);
        let spread = if self.paths.has_revoked() { random.draw() as u8 } else { 0 };
        wait + wait / 256 * spread.into()
    }

    /// As `pto`, but a side that has sent no data goes by how long its heartbeats take.
    pub(in crate::proto) fn heartbeat_pto(&self) -> Duration {
        let is_measured = !self.sender.path().rtt.smoothed().is_zero();
        let taken = Duration::from_millis(if is_measured { 0 } else { self.heartbeat_ms.into() });
        self.pto().max(taken)
    }

    /// `run` has come by a path that roaming drew the stream away from. If the peer sends by it,
    /// the stream goes back at once, whoever answers on the current one.
    fn hear_claim(&mut self, now: Time, run: &Run) {
        if run.packets().any(|packet| shows_senders_path(&packet)) {
            self.won_challenge = Some(Box::new(Challenge::new(now, run.from, Duration::ZERO)));
        } else if run.packets().any(|packet| packet.header.is_numbered())
            && let Some(id) = self.paths.claimant_id(&run.from)
        {
            self.queue_probe(run.from, id, Flags::HEARTBEAT, None);
        }
    }

    /// Sends the heartbeats that are due for a challenge and for claims, and ends a challenge that
    /// the current path has failed to answer.
    pub(super) fn review_rival_paths(&mut self, now: Time) {
        self.is_heartbeat_due |= self.paths.take_challenge_probe(now);
        while let Some((path, id)) = self.paths.take_claim_probe(now) {
            self.queue_probe(path, id, Flags::HEARTBEAT, None);
        }
        self.won_challenge = self.paths.take_unanswered(now).or(self.won_challenge.take());
    }

    /// Moves to `to`, the path of a challenge. That is no progress, so the timeout runs on.
    /// Returns what `start_path` does.
    pub fn follow(
        &mut self,
        now: Time,
        to: Path,
        challenge: &Challenge,
        random: &mut Random,
    ) -> Option<SocketKey> {
        let (timeout, remote_id) = (self.timeout(), self.remote.current);
        let claimant = self.paths.claimant_id(&to);
        let new_id = claimant.or(challenge.remote_id).unwrap_or(remote_id);
        let validation = claimant
            .is_none()
            .then(|| Box::new(Validation::new(random.draw(), challenge.received)));
        self.announced_id = None;
        self.switch_path(now, to, new_id, Cause::Followed { now, timeout, remote_id }, validation)
    }

    /// Ends a challenge, whether `follow` or the application has moved the stream, or neither.
    pub fn end_challenge(&mut self, now: Time, challenge: &Challenge) {
        if self.paths.is_on(&challenge.path) && self.outcome().is_none() {
            self.paths.on_followed();
            challenge
                .ack
                .into_iter()
                .for_each(|ack| _ = self.handle_packet(now, &Packet::bare(ack)));
        }
    }
}

/// A peer that has moved still sends retransmissions, echoes and probes by its old path.
fn shows_senders_path(packet: &Packet) -> bool {
    let is_echo = packet.header.flags == Flags::BARE_ACK && !packet.payload.is_empty();
    !(packet.header.is_numbered() || is_echo || packet.is_bare_heartbeat())
}
