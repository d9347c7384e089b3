//! A NAT as home routers have: one outside port for each inside socket, open only to the addresses
//! that the socket has sent to, and kept alive only by what it sends (RFC 4787).

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::time::Duration;

use crate::proto::Time;

struct Mapping {
    port: u16,
    used_at: Time,
    peers: BTreeSet<SocketAddr>,
}

pub struct Nat {
    lifetime: Duration,
    mappings: BTreeMap<SocketAddr, Mapping>,
    last_port: u16,
}

impl Nat {
    pub fn new(lifetime: Duration) -> Self {
        Self { lifetime, mappings: BTreeMap::new(), last_port: 40_000 }
    }

    /// Forgets every mapping, so that each socket gets another port.
    pub fn rebind(&mut self) {
        self.mappings.clear();
    }

    /// The outside port for a datagram on its way out.
    pub(super) fn outbound(&mut self, now: Time, from: SocketAddr, to: SocketAddr) -> u16 {
        self.expire(now);
        let mapping = self.mappings.entry(from).or_insert_with(|| {
            self.last_port += 1;
            Mapping { port: self.last_port, used_at: now, peers: BTreeSet::new() }
        });
        mapping.used_at = now;
        mapping.peers.insert(to);
        mapping.port
    }

    /// The inside address for a datagram on its way in, if it is let through.
    pub(super) fn inbound(&mut self, now: Time, from: SocketAddr, port: u16) -> Option<SocketAddr> {
        self.expire(now);
        let is_open = |mapping: &Mapping| mapping.port == port && mapping.peers.contains(&from);
        self.mappings.iter().find(|(_, mapping)| is_open(mapping)).map(|(&inside, _)| inside)
    }

    fn expire(&mut self, now: Time) {
        self.mappings.retain(|_, mapping| now - mapping.used_at < self.lifetime);
    }
}
