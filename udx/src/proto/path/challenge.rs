//! Another path on which the peer seems to be. It is believed if the current one stays silent.

use std::time::Duration;

use super::Path;
use crate::proto::time::Time;
use crate::wire::Header;

/// The heartbeats that the current path must miss. A challenge can be repeated every round trip, so
/// chance must all but never do it: at 2% loss each way, that is once in 250 million.
const PROBES: u8 = 6;
/// They leave this much closer together than the wait that follows the last.
const PROBES_PER_WAIT: u32 = 6;

#[derive(Debug)]
pub struct Challenge {
    pub path: Path,
    /// The bytes that have come by it.
    pub received: usize,
    /// The latest plain ACK among them. It may be the last packet of a peer that has closed.
    pub ack: Option<Header>,
    /// The id that the peer says it has there.
    pub remote_id: Option<u32>,
    wait: Duration,
    probes: u8,
    deadline: Time,
}

impl Challenge {
    /// The first heartbeat leaves now. The last will have `wait` to be answered.
    pub fn new(now: Time, path: Path, wait: Duration) -> Self {
        let deadline = now + wait / PROBES_PER_WAIT;
        Self { path, received: 0, ack: None, remote_id: None, wait, probes: 1, deadline }
    }

    /// The latest path takes the challenge over, with nothing of what came by another.
    pub(super) fn on_received(&mut self, path: Path, len: usize) {
        if !self.path.is(&path) {
            (self.received, self.ack, self.remote_id) = (0, None, None);
        }
        (self.path, self.received) = (path, self.received.saturating_add(len));
    }

    pub(super) fn deadline(&self) -> Time {
        self.deadline
    }

    /// Each pause starts when its heartbeat leaves, so a busy thread takes no try from the peer.
    pub(super) fn take_probe(&mut self, now: Time) -> bool {
        let is_due = self.deadline <= now && self.probes < PROBES;
        if is_due {
            self.probes += 1;
            let share = if self.probes < PROBES { PROBES_PER_WAIT } else { 1 };
            self.deadline = now + self.wait / share;
        }
        is_due
    }

    pub(super) fn is_unanswered(&self, now: Time) -> bool {
        self.deadline <= now && self.probes == PROBES
    }
}
