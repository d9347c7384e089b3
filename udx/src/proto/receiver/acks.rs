//! When to acknowledge: at once, except in the middle of a steady flow of full packets, where an
//! ACK for each would cost both hosts a wake-up and a narrow uplink 3% of the flow.

use std::time::Duration;

use crate::proto::time::Time;

/// udx-native allows 2 ms. Longer than this slows the start of a sender whose thread is busy.
/// The flow's next packet is what ends the wait.
const MAX_DELAY: Duration = Duration::from_millis(1);
/// If none comes it is tokio's timer, which adds a millisecond or more.
const MAX_SILENCE: Duration = Duration::from_micros(750);
/// A sender's first flight is acknowledged packet by packet, so that it measures the path well.
const QUICK_PACKETS: u8 = 32;
/// A pause after which a flow counts as a new one.
const IDLE: Duration = Duration::from_millis(200);
const MAX_PACKETS_PER_ACK: u8 = 16;

#[derive(Debug, Default)]
pub struct AckTimer {
    is_due: bool,
    /// The packets that no ACK has covered, and when the first of them arrived.
    unacked: u8,
    since: Time,
    last_arrival: Time,
    /// Packets in the present flow, up to `QUICK_PACKETS`.
    flow_len: u8,
    /// How many packets may wait. It stays under what the sender has in flight at a time.
    tolerance: u8,
}

impl AckTimer {
    pub fn is_due(&self) -> bool {
        self.is_due
    }

    pub fn request(&mut self) {
        self.is_due = true;
    }

    /// A full packet has arrived in order, with `room` for more of them in the window.
    pub fn on_steady_packet(&mut self, now: Time, room: usize) {
        if now - self.last_arrival > IDLE {
            self.flow_len = 0;
        }
        if self.unacked == 0 {
            self.since = now;
        }
        self.last_arrival = now;
        self.unacked = self.unacked.saturating_add(1);
        self.flow_len = QUICK_PACKETS.min(self.flow_len + 1);
        if self.flow_len < QUICK_PACKETS || usize::from(self.unacked) * 4 > room {
            self.is_due = true;
        } else if !self.is_due && (self.unacked > self.tolerance || now - self.since >= MAX_DELAY) {
            self.tolerance = (MAX_PACKETS_PER_ACK - 1).min(self.tolerance + 1);
            self.is_due = true;
        }
    }

    pub fn deadline(&self) -> Option<Time> {
        let deadline = (self.since + MAX_DELAY).min(self.last_arrival + MAX_SILENCE);
        (self.unacked > 0 && !self.is_due).then_some(deadline)
    }

    pub fn handle_timeout(&mut self, now: Time) {
        if self.deadline().is_some_and(|deadline| deadline <= now) {
            self.is_due = true;
            // The sender may have stopped for want of this ACK.
            if now - self.last_arrival > MAX_SILENCE / 2 {
                self.tolerance /= 2;
            }
        }
    }

    pub fn on_sent(&mut self) {
        (self.is_due, self.unacked) = (false, 0);
    }
}
