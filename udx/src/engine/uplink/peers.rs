//! What streams have lately measured of each peer address, for the next to start from (RFC 9040).

use std::collections::HashMap;
use std::mem;
use std::net::SocketAddr;
use std::time::Duration;

use crate::proto::Time;

/// Paths change, and a phone's more often than most.
const LIFETIME: Duration = Duration::from_secs(60);
/// Between this many addresses and twice as many are kept.
const GENERATION: usize = 512;

pub struct Peers<T> {
    /// When `newer` is full it replaces `older`, which bounds both without a search for the oldest.
    newer: HashMap<SocketAddr, (Time, T)>,
    older: HashMap<SocketAddr, (Time, T)>,
}

impl<T> Default for Peers<T> {
    fn default() -> Self {
        Self { newer: HashMap::new(), older: HashMap::new() }
    }
}

impl<T: Copy> Peers<T> {
    pub fn get(&self, now: Time, peer: SocketAddr) -> Option<T> {
        let &(at, estimate) = self.newer.get(&peer).or_else(|| self.older.get(&peer))?;
        (now - at < LIFETIME).then_some(estimate)
    }

    pub fn set(&mut self, now: Time, peer: SocketAddr, estimate: T) {
        self.newer.insert(peer, (now, estimate));
        if self.newer.len() == GENERATION {
            self.older = mem::take(&mut self.newer);
        }
    }
}
