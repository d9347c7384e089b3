//! Ways to a peer: which of them a stream trusts, and what it may send by each.

mod challenge;
mod paths;
mod source;
#[cfg(test)]
mod tests;
mod validation;

use std::net::{IpAddr, SocketAddr};

pub use self::challenge::Challenge;
pub use self::paths::{Cause, Paths, Trust};
pub use self::validation::{Echoes, Token, Validation};
use crate::wire::Packet;

/// Names a socket of one host. No other ever has the same key, and later keys are greater.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SocketKey(pub u64);

/// A socket and a remote address: one way to reach a peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Path {
    pub socket: SocketKey,
    pub addr: SocketAddr,
    /// On a socket with many addresses, the one that the peer last sent to. It would take packets
    /// from any other for a stranger's.
    pub local_ip: Option<IpAddr>,
}

impl Path {
    /// Whether both lead from one socket to one address, from whichever local address.
    pub fn is(&self, other: &Self) -> bool {
        self.socket == other.socket && self.addr == other.addr
    }
}

/// Consecutive datagrams that have come by one path.
#[derive(Clone, Copy, Debug)]
pub struct Run<'a> {
    pub from: Path,
    /// No bytes are one empty datagram.
    pub bytes: &'a [u8],
    /// The length of every datagram but the last. It is at least 1.
    pub stride: usize,
}

impl<'a> Run<'a> {
    pub fn of_one(from: Path, datagram: &'a [u8]) -> Self {
        Self { from, bytes: datagram, stride: datagram.len().max(1) }
    }

    pub fn datagrams(&self) -> impl ExactSizeIterator<Item = &'a [u8]> + use<'a> {
        self.bytes.chunks(self.stride)
    }

    /// The datagrams that are well-formed packets.
    pub fn packets(&self) -> impl Iterator<Item = Packet<'a>> + use<'a> {
        self.datagrams().filter_map(Packet::parse)
    }

    pub fn is_bare_heartbeat(&self) -> bool {
        self.datagrams().all(|it| Packet::parse(it).is_some_and(|it| it.is_bare_heartbeat()))
    }

    /// Takes the first `count` datagrams off.
    pub fn split_off_front(&mut self, count: usize) -> Self {
        let (front, rest) = self.bytes.split_at(self.bytes.len().min(count * self.stride));
        self.bytes = rest;
        Self { bytes: front, ..*self }
    }
}
