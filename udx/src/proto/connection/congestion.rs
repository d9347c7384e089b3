//! What a connection's owner may tell its congestion control, and ask of it.

use std::time::Duration;

use super::Connection;
use crate::proto::estimate::PathEstimate;
use crate::proto::time::{ClockOffset, Time};

impl Connection {
    /// A background stream gives way to any traffic that builds a queue.
    pub fn set_background(&mut self, is_background: bool) {
        self.sender.set_background(is_background);
    }

    /// So many other streams wait to send through the same driver.
    pub fn set_waiting_streams(&mut self, count: usize) {
        self.sender.set_waiting_streams(count);
    }

    /// Takes what the system's clock reads at `now`. Flows that agree on it drain a queue together.
    pub fn set_system_time(&mut self, now: Time, since_epoch: Duration) {
        self.sender.set_clock_offset(ClockOffset::new(now, since_epoch));
    }

    pub fn is_background(&self) -> bool {
        self.sender.is_background()
    }

    /// What this stream has itself measured of its current path.
    pub fn path_estimate(&self) -> Option<PathEstimate> {
        self.sender.path_estimate()
    }

    /// Takes another stream's measurements as a first guess at the current path (RFC 9040), so it
    /// belongs after `start_path`. It does nothing once data has left by that path.
    pub fn start_from(&mut self, estimate: PathEstimate) {
        self.sender.start_from(estimate);
    }

    /// Whether the current path has delivered anything of this stream's.
    pub fn is_path_proven(&self) -> bool {
        self.sender.is_path_proven()
    }

    /// The bytes in flight, with their headers, on a path that is not proven.
    pub fn unproven_in_flight(&self) -> usize {
        if self.is_path_proven() { 0 } else { self.sender.in_flight() }
    }
}
