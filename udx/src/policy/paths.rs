//! Which paths a stream trusts, and when it takes its peer to have moved.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use crate::proto::Time;
use crate::wire::Header;

/// A stream that moves more often than this in a row lets go of its oldest path.
const MAX_FORMER_PATHS: usize = 4;

/// A socket and a remote address: one way to reach a peer.
#[derive(Clone, Debug)]
pub struct Path<S> {
    pub socket: S,
    pub addr: SocketAddr,
    /// On a socket with many addresses, the one that the peer last sent to. It would take packets
    /// from any other for a stranger's.
    pub local_ip: Option<IpAddr>,
}

impl<S: PartialEq> Path<S> {
    pub fn is(&self, socket: &S, addr: SocketAddr) -> bool {
        self.socket == *socket && self.addr == addr
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trust {
    Current,
    /// The stream has left the path, and still takes what is under way on it.
    Former,
    Stranger,
}

struct Former<S> {
    path: Path<S>,
    /// The move is pending, and the socket held, until this many bytes are acknowledged.
    pending_until: Option<u64>,
    /// When its packets become a stranger's. Unknown until the peer has been heard on the new path.
    expires: Option<Time>,
}

/// Another path on which the peer seems to be. It is believed if the current one stays silent.
pub struct Challenge<S> {
    pub path: Path<S>,
    /// The bytes that have come by it.
    pub received: usize,
    /// The latest plain ACK among them. It may be the last word of a peer that has closed.
    pub ack: Option<Header>,
    deadline: Time,
}

pub struct Paths<S> {
    /// It stays set after the stream has closed.
    current: Option<Path<S>>,
    /// Whether the peer is known to have used the current path. Until then, packets on a former one
    /// mean that it has yet to follow, and not that it has gone back.
    has_peer: bool,
    /// Oldest first.
    former: Vec<Former<S>>,
    challenge: Option<Box<Challenge<S>>>,
    unanswered_sends: u8,
}

impl<S> Default for Paths<S> {
    fn default() -> Self {
        let former = Vec::new();
        Self { current: None, has_peer: false, former, challenge: None, unanswered_sends: 0 }
    }
}

impl<S: Clone + PartialEq> Paths<S> {
    pub fn current(&self) -> Option<&Path<S>> {
        self.current.as_ref()
    }

    pub fn previous(&self) -> Option<&Path<S>> {
        self.former.last().map(|former| &former.path)
    }

    /// Makes `path` the current one, with `written` bytes written before. Returns a socket that the
    /// stream has no more use for.
    pub fn switch_to(&mut self, path: Path<S>, written: u64) -> Option<S> {
        (self.has_peer, self.challenge) = (false, None);
        let path = self.current.replace(path)?;
        self.former.push(Former { path, pending_until: Some(written), expires: None });
        let oldest = (self.former.len() > MAX_FORMER_PATHS).then(|| self.former.remove(0))?;
        oldest.pending_until.map(|_| oldest.path.socket)
    }

    /// Ends the oldest move whose data is all acknowledged, and returns the socket that it left and
    /// the path that it led to.
    pub fn complete_move(&mut self, acked: u64) -> Option<(S, Path<S>)> {
        let is_complete = |former: &Former<S>| former.pending_until.is_some_and(|it| it <= acked);
        let index = self.former.iter().position(is_complete)?;
        self.former[index].pending_until = None;
        let next = self.former.get(index + 1).map(|next| &next.path).or(self.current.as_ref())?;
        Some((self.former[index].path.socket.clone(), next.clone()))
    }

    /// Gives up the pending moves, and returns the sockets that they held. Their packets are still
    /// recognized.
    pub fn abandon_moves(&mut self) -> Vec<S> {
        let held = |former: &mut Former<S>| {
            former.pending_until.take().map(|_| former.path.socket.clone())
        };
        self.former.iter_mut().filter_map(held).collect()
    }

    pub fn forget_former(&mut self) {
        (self.former, self.challenge) = (Vec::new(), None);
    }

    pub fn trust(&mut self, now: Time, socket: &S, from: SocketAddr) -> Trust {
        if self.current.as_ref().is_some_and(|path| path.is(socket, from)) {
            return Trust::Current;
        }
        self.former.retain(|former| {
            former.pending_until.is_some() || former.expires.is_none_or(|expires| now < expires)
        });
        let is_former = self.former.iter().any(|former| former.path.is(socket, from));
        if is_former { Trust::Former } else { Trust::Stranger }
    }

    /// The peer has used the current path, and sent to `local_ip`. `expires` says when the former
    /// ones can have nothing more under way.
    pub fn on_heard(&mut self, local_ip: Option<IpAddr>, expires: impl Fn() -> Time) {
        (self.has_peer, self.challenge) = (true, None);
        self.pin(local_ip);
        for former in &mut self.former {
            former.expires.get_or_insert_with(&expires);
        }
    }

    /// Sends from `local_ip` from now on, or with `None` from whichever address the system picks.
    pub fn pin(&mut self, local_ip: Option<IpAddr>) {
        self.current.iter_mut().for_each(|path| path.local_ip = local_ip);
    }

    /// The address for the next send. While the peer does not answer, half of the sends leave it to
    /// the system: the route may have moved to another interface, or it may be a mere outage.
    pub fn next_source(&mut self, is_unanswered: bool) -> Option<IpAddr> {
        self.unanswered_sends =
            if is_unanswered { self.unanswered_sends.wrapping_add(1) } else { 0 };
        // The Thue–Morse sequence, which no rhythm of packets can stay in step with.
        let is_pinned = self.unanswered_sends.count_ones().is_multiple_of(2);
        self.current.as_ref()?.local_ip.filter(|_| is_pinned)
    }

    /// Notes `len` bytes that fit the stream but came by `path`, which has this `trust`. Returns
    /// whether that starts a challenge, for which the current path has `wait` to answer.
    pub fn challenge(
        &mut self,
        now: Time,
        path: Path<S>,
        trust: Trust,
        len: usize,
        wait: Duration,
    ) -> bool {
        if self.current.is_none() || trust == Trust::Former && !self.has_peer {
            return false;
        }
        let earlier = self.challenge.take();
        let deadline = earlier.as_ref().map_or(now + wait, |earlier| earlier.deadline);
        let same = earlier.as_ref().filter(|earlier| earlier.path.is(&path.socket, path.addr));
        let received = same.map_or(len, |same| same.received.saturating_add(len));
        let ack = same.and_then(|same| same.ack);
        self.challenge = Some(Box::new(Challenge { path, received, ack, deadline }));
        earlier.is_none()
    }

    /// Keeps an ACK that came by the challenging path, for when that is believed.
    pub fn keep_ack(&mut self, ack: Header) {
        self.challenge.iter_mut().for_each(|challenge| challenge.ack = Some(ack));
    }

    pub fn deadline(&self) -> Option<Time> {
        self.challenge.as_ref().map(|challenge| challenge.deadline)
    }

    /// The challenge that the current path has failed to answer in time, if any.
    pub fn take_unanswered(&mut self, now: Time) -> Option<Challenge<S>> {
        self.challenge.take_if(|challenge| challenge.deadline <= now).map(|challenge| *challenge)
    }

    /// The stream has moved to where the peer was already.
    pub fn on_followed(&mut self) {
        self.has_peer = true;
    }
}
