//! Which paths a stream trusts, and when it takes its peer to have moved.

use std::net::IpAddr;
use std::time::Duration;

use super::source::Source;
use super::{Challenge, Path, SocketKey};
use crate::proto::time::Time;

/// A stream that moves more often than this in a row lets go of a path.
const MAX_FORMER_PATHS: usize = 4;
/// The heartbeats for a path with a claim. Their pauses double, and add up to half a timeout.
const CLAIM_PROBES: u8 = 5;
/// A claim lasts for this many timeouts, which outlasts the peer's keepalive and its timeout.
const CLAIM_TIMEOUTS: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trust {
    Current,
    /// The stream has left the path, and still takes what is under way on it.
    Former,
    /// As `Former`, but roaming drew the stream away, perhaps wrongly. The peer may claim it back.
    Claimant,
    Stranger,
}

/// Why a stream takes another path.
#[derive(Clone, Copy, Debug)]
pub enum Cause {
    /// The application has asked for it.
    Chosen,
    /// The peer seems to be there. On the path that is left it had this id.
    Followed { now: Time, timeout: Duration, remote_id: u32 },
}

#[derive(Clone, Copy, Debug)]
struct Claim {
    remote_id: u32,
    probe_at: Time,
    pause: Duration,
    probes_left: u8,
}

#[derive(Clone, Copy, Debug)]
enum Standing {
    Trusted,
    /// The application left it before it had shown that it receives, so it is only listened to.
    Unvalidated,
    Claimant(Claim),
    /// Roaming left it before it had shown that it receives, or the peer has taken the stream back
    /// from it. It is kept only until the move from it is complete.
    Revoked,
}

#[derive(Debug)]
struct Former {
    path: Path,
    standing: Standing,
    /// The move is pending, and the socket held, until this many bytes are acknowledged.
    pending_until: Option<u64>,
    /// When its packets become a stranger's. Unknown until the peer has been heard on the new path.
    expires: Option<Time>,
}

impl Former {
    fn trust(&self) -> Trust {
        match self.standing {
            Standing::Trusted | Standing::Unvalidated => Trust::Former,
            Standing::Claimant(_) => Trust::Claimant,
            Standing::Revoked => Trust::Stranger,
        }
    }

    fn claim(&self) -> Option<Claim> {
        if let Standing::Claimant(claim) = self.standing { Some(claim) } else { None }
    }
}

#[derive(Debug, Default)]
pub struct Paths {
    /// It stays set after the stream has closed.
    current: Option<Path>,
    /// Whether the peer is known to have used the current path. Until then, packets on a former one
    /// mean that it has yet to follow, and not that it has gone back.
    has_peer: bool,
    /// Oldest first.
    former: Vec<Former>,
    challenge: Option<Box<Challenge>>,
    source: Source,
    unanswered_sends: u8,
}

impl Paths {
    pub fn current(&self) -> Option<Path> {
        self.current
    }

    pub fn is_on(&self, path: &Path) -> bool {
        self.current.is_some_and(|current| current.is(path))
    }

    /// The sockets of the current path and of the former ones.
    pub fn sockets(&self) -> impl Iterator<Item = SocketKey> {
        self.current.iter().chain(self.former.iter().map(|it| &it.path)).map(|path| path.socket)
    }

    /// The path before the current one, if it may still be sent to.
    pub fn previous(&self) -> Option<Path> {
        let last = self.former.last()?;
        matches!(last.standing, Standing::Trusted | Standing::Claimant(_)).then_some(last.path)
    }

    /// Makes `path` the current one, with `written` bytes written before. `is_validated` is about
    /// the one that is left. Returns a socket that the stream has no more use for.
    pub fn switch_to(
        &mut self,
        path: Path,
        written: u64,
        cause: Cause,
        is_validated: bool,
    ) -> Option<SocketKey> {
        let standing = match self.review_standings(&path, cause) {
            standing if is_validated => standing,
            Standing::Trusted => Standing::Unvalidated,
            _ => Standing::Revoked,
        };
        (self.has_peer, self.challenge, self.source) = (false, None, Source::default());
        let path = self.current.replace(path)?;
        self.former.push(Former { path, standing, pending_until: Some(written), expires: None });
        if self.former.len() <= MAX_FORMER_PATHS {
            return None;
        }
        // Never the oldest claim, or whoever has the stream could move until the peer's is gone.
        let oldest_with = |trust| self.former.iter().position(|former| former.trust() == trust);
        let index = oldest_with(Trust::Stranger).or_else(|| oldest_with(Trust::Former));
        let dropped = self.former.remove(index.unwrap_or(MAX_FORMER_PATHS - 1));
        dropped.pending_until.map(|_| dropped.path.socket)
    }

    /// Settles the claims that a move to `to` decides, and returns the standing of the path left.
    fn review_standings(&mut self, to: &Path, cause: Cause) -> Standing {
        let Cause::Followed { now, timeout, remote_id } = cause else {
            let claimants = self.former.iter_mut().filter(|former| former.claim().is_some());
            claimants.for_each(|former| former.standing = Standing::Trusted);
            return Standing::Trusted;
        };
        if let Some(index) = self.claimant_at(to) {
            self.former[index..].iter_mut().for_each(|it| it.standing = Standing::Revoked);
            return Standing::Revoked;
        }
        let pause = timeout / (2 << CLAIM_PROBES);
        Standing::Claimant(Claim {
            remote_id,
            probe_at: now + pause,
            pause,
            probes_left: CLAIM_PROBES,
        })
    }

    fn claimant_at(&self, path: &Path) -> Option<usize> {
        self.former.iter().position(|it| it.claim().is_some() && it.path.is(path))
    }

    /// Whether the stream has lately roamed to a path in vain.
    pub fn has_revoked(&self) -> bool {
        self.former.iter().any(|former| matches!(former.standing, Standing::Revoked))
    }

    /// The peer's id on `path`, if that has a claim.
    pub fn claimant_id(&self, path: &Path) -> Option<u32> {
        Some(self.former[self.claimant_at(path)?].claim()?.remote_id)
    }

    /// A path with a claim that is due a heartbeat, and the peer's id there.
    pub fn take_claim_probe(&mut self, now: Time) -> Option<(Path, u32)> {
        self.former.iter_mut().find_map(|former| {
            let Standing::Claimant(claim) = &mut former.standing else { return None };
            (claim.probes_left > 0 && claim.probe_at <= now).then(|| {
                (claim.pause, claim.probes_left) = (claim.pause * 2, claim.probes_left - 1);
                claim.probe_at = now + claim.pause;
                (former.path, claim.remote_id)
            })
        })
    }

    /// Ends the oldest move whose data is all acknowledged, and returns the socket that it left and
    /// the path that it led to.
    pub fn complete_move(&mut self, acked: u64) -> Option<(SocketKey, Path)> {
        let is_complete = |former: &Former| former.pending_until.is_some_and(|it| it <= acked);
        let index = self.former.iter().position(is_complete)?;
        self.former[index].pending_until = None;
        let next = self.former.get(index + 1).map(|next| &next.path).or(self.current.as_ref())?;
        Some((self.former[index].path.socket, *next))
    }

    /// Gives up the pending moves, and returns the sockets that they held. Their packets are still
    /// recognized.
    pub fn abandon_moves(&mut self) -> Vec<SocketKey> {
        let held = |former: &mut Former| former.pending_until.take().map(|_| former.path.socket);
        self.former.iter_mut().filter_map(held).collect()
    }

    /// Forgets all but the current path, and returns those that were still trusted.
    pub fn take_former(&mut self) -> Vec<Path> {
        self.challenge = None;
        let former = std::mem::take(&mut self.former).into_iter();
        former.filter(|it| it.trust() != Trust::Stranger).map(|former| former.path).collect()
    }

    pub fn trust(&mut self, now: Time, from: &Path) -> Trust {
        // Also for the current path, or old claims would crowd out new ones.
        self.former.retain(|former| {
            former.pending_until.is_some() || former.expires.is_none_or(|expires| now < expires)
        });
        if self.is_on(from) {
            return Trust::Current;
        }
        let known = self.former.iter().filter(|former| former.path.is(from));
        known.map(Former::trust).rfind(|&it| it != Trust::Stranger).unwrap_or(Trust::Stranger)
    }

    /// The peer has used the current path. After a `timeout`, the former ones can have nothing more
    /// under way.
    pub fn on_heard(&mut self, now: Time, timeout: impl Fn() -> Duration) {
        (self.has_peer, self.challenge) = (true, None);
        for former in self.former.iter_mut().filter(|former| former.expires.is_none()) {
            let timeouts = if former.claim().is_some() { CLAIM_TIMEOUTS } else { 1 };
            former.expires = Some(now + timeout().saturating_mul(timeouts));
        }
    }

    /// The peer has sent to `local_ip`. Returns whether the stream sends from there.
    pub fn on_sent_to(&mut self, now: Time, local_ip: Option<IpAddr>, is_probe: bool) -> bool {
        let Some(path) = &mut self.current else { return false };
        self.source.on_heard(now, &mut path.local_ip, local_ip, is_probe)
    }

    /// Lets the system pick the source address, whatever the peer sends to for a while. Returns
    /// whether that may change it.
    pub fn release_source(&mut self, now: Time, timeout: Duration) -> bool {
        // Longer than the peer's challenge. One that has not followed by then will not.
        let until = now + timeout / 3;
        self.current.as_mut().is_some_and(|path| self.source.release(&mut path.local_ip, until))
    }

    /// The address for the next send. While the peer does not answer, half of the sends leave it to
    /// the system: the route may have moved to another interface, or it may be a mere outage.
    /// The other half go back to an address that was released, since the peer may not follow.
    pub fn next_source(&mut self, now: Time, is_unanswered: bool) -> Option<IpAddr> {
        self.unanswered_sends =
            if is_unanswered { self.unanswered_sends.wrapping_add(1) } else { 0 };
        // The Thue–Morse sequence, which no rhythm of packets can stay in step with.
        let is_pinned = self.unanswered_sends.count_ones().is_multiple_of(2);
        let fallback = || self.source.fallback(now).filter(|_| is_unanswered);
        self.current.as_ref()?.local_ip.or_else(fallback).filter(|_| is_pinned)
    }

    /// Notes `len` bytes that fit the stream but came by `path`, which has this `trust`. Returns
    /// the challenge that they are part of, and whether it is new and so calls for a heartbeat.
    pub fn challenge(
        &mut self,
        now: Time,
        path: Path,
        trust: Trust,
        len: usize,
        wait: Duration,
    ) -> Option<(&mut Challenge, bool)> {
        if self.current.is_none() || trust == Trust::Former && !self.has_peer {
            return None;
        }
        let is_new = self.challenge.is_none();
        let new = || Box::new(Challenge::new(now, path, wait));
        let challenge = self.challenge.get_or_insert_with(new);
        challenge.on_received(path, len);
        Some((challenge, is_new))
    }

    pub fn deadline(&self) -> Option<Time> {
        let claims = self.former.iter().filter_map(Former::claim);
        let probes = claims.filter(|claim| claim.probes_left > 0).map(|claim| claim.probe_at);
        probes.chain(self.challenge.as_ref().map(|challenge| challenge.deadline())).min()
    }

    /// Whether a challenge calls for another heartbeat on the current path.
    pub fn take_challenge_probe(&mut self, now: Time) -> bool {
        self.challenge.as_mut().is_some_and(|challenge| challenge.take_probe(now))
    }

    /// The challenge that the current path has failed to answer in time, if any.
    pub fn take_unanswered(&mut self, now: Time) -> Option<Box<Challenge>> {
        self.challenge.take_if(|challenge| challenge.is_unanswered(now))
    }

    /// The stream has moved to where the peer was already.
    pub fn on_followed(&mut self) {
        self.has_peer = true;
    }
}
