//! One socket's refusals: how many it sends, and which of its streams one that it gets is about.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::time::Duration;

use crate::proto::{Secret, Time};

/// So many refusals of each kind may leave in a period, which is under 1 Mbit/s in all. A client
/// that gets none tries again.
const MAX_REFUSALS: u16 = 1000;
const PERIOD: Duration = Duration::from_secs(1);

/// Bounds the work for one refusal, since a peer may give all its streams the same id.
const MAX_CANDIDATES: usize = 4;

/// A peer's address, and its stream's id.
pub type Remote = (SocketAddr, u32);

pub struct Refusals {
    secret: Secret,
    period_ends: Time,
    /// Without a proof, and with one. The first kind prompts the second, and must not starve it.
    sent: [u16; 2],
    /// A refusal can name only the peer's id. For each stream that may heed one, this has a short
    /// hash of its `Remote`, and then its own id.
    streams: BTreeSet<(u32, u32)>,
}

impl Refusals {
    pub fn new(secret: Secret) -> Self {
        Self { secret, period_ends: Time::ORIGIN, sent: [0; 2], streams: BTreeSet::new() }
    }

    /// Returns whether one may leave now, and if so counts it.
    pub fn spend(&mut self, now: Time, has_proof: bool) -> bool {
        if now >= self.period_ends {
            (self.period_ends, self.sent) = (now + PERIOD, [0; 2]);
        }
        let sent = &mut self.sent[usize::from(has_proof)];
        let has_room = *sent < MAX_REFUSALS;
        *sent += u16::from(has_room);
        has_room
    }

    fn hash(&self, remote: Remote) -> u32 {
        self.secret.sign(remote) as u32
    }

    /// Returns the hash that `remove_stream` takes.
    pub fn add_stream(&mut self, remote: Remote, id: u32) -> u32 {
        let hash = self.hash(remote);
        self.streams.insert((hash, id));
        hash
    }

    pub fn remove_stream(&mut self, hash: u32, id: u32) {
        self.streams.remove(&(hash, id));
    }

    /// The ids of the streams whose peer may be `remote`.
    pub fn streams_to(&self, remote: Remote) -> Vec<u32> {
        let hash = self.hash(remote);
        let candidates = self.streams.range((hash, 0)..=(hash, u32::MAX));
        candidates.take(MAX_CANDIDATES).map(|&(_, id)| id).collect()
    }
}
