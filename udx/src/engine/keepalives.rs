//! Sending keepalives together, so that a phone's radio wakes once an interval and not once a peer.
//!
//! A heartbeat that leaves or arrives starts a round, in which each stream that is at least halfway
//! to its own sends it early. From then on they fall due together. Arrivals count because the peers
//! do the same: two hosts that each kept to their own timing would take turns to wake each other.

use std::time::Duration;

use super::Engine;
use crate::proto::Time;

/// A host with more streams is awake anyway, and their heartbeats would make too large a burst.
/// It starts no rounds, and so follows those of its peers.
const MAX_ROUND: usize = 256;

#[derive(Default)]
pub struct KeepaliveRounds {
    last: Option<Time>,
}

impl KeepaliveRounds {
    /// Whether a heartbeat on a stream with this keepalive starts a round. A round leaves nothing
    /// due for half an interval, so a pause costs nothing, and bounds the work that a peer can cause.
    pub fn start(&mut self, now: Time, interval: Duration) -> bool {
        let is_due = self.last.is_none_or(|last| now - last >= interval / 8);
        if is_due {
            self.last = Some(now);
        }
        is_due
    }
}

impl Engine {
    pub(super) fn hold_keepalive_round(&mut self) {
        if self.host.ids.open_count() > MAX_ROUND {
            return;
        }
        let mut keys = Vec::from_iter(self.host.ids.open_streams().copied());
        keys.sort_unstable();
        for key in keys {
            let (stream, host) = self.stream_for_io(key);
            stream.with_connection(host, |connection, host| connection.hasten_keepalive(host.now));
        }
    }
}
