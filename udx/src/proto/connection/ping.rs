//! The round trip of a side that sends no data, and so gets no acknowledgements to time.
//!
//! It times heartbeats, and adds one now and then while data or messages flow. The result is only
//! reported: recovery and congestion control go by the data's own round trips.

use std::time::Duration;

use crate::proto::time::Time;

/// So many packets flow before the first heartbeat, which spares a request that is about to be
/// answered, and so many between two, which bounds their share of a sparse flow.
const FIRST_AFTER_PACKETS: u8 = 4;
const PACKETS_BETWEEN: u8 = 32;
const MIN_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub struct Ping {
    /// When the last heartbeat or data left.
    last_at: Option<Time>,
    packets_left: u8,
    is_awaited: bool,
    /// In microseconds, and 0 until measured.
    latest: u32,
    least: u32,
}

impl Default for Ping {
    fn default() -> Self {
        Self {
            last_at: None,
            packets_left: FIRST_AFTER_PACKETS,
            is_awaited: false,
            latest: 0,
            least: 0,
        }
    }
}

impl Ping {
    /// Counts packets that no acknowledgement will time, and returns whether a heartbeat is due.
    pub fn on_flow(&mut self, now: Time, packets: usize) -> bool {
        self.packets_left = self.packets_left.saturating_sub(packets.try_into().unwrap_or(u8::MAX));
        self.packets_left == 0 && self.last_at.is_none_or(|at| now - at >= MIN_INTERVAL)
    }

    /// The answer to a repeat may be that to the heartbeat before it, so it times nothing (Karn).
    pub fn on_heartbeat_sent(&mut self, now: Time) {
        let is_repeat = self.is_awaited && self.last_at.is_some_and(|at| now - at < MIN_INTERVAL);
        (self.last_at, self.packets_left, self.is_awaited) =
            (Some(now), PACKETS_BETWEEN, !is_repeat);
    }

    /// An ACK has come that acknowledges nothing.
    pub fn on_answer(&mut self, now: Time) {
        if let Some(sent_at) = self.last_at.filter(|_| std::mem::take(&mut self.is_awaited)) {
            self.latest = (now - sent_at).as_micros().clamp(1, u32::MAX.into()) as u32;
            self.least = if self.least == 0 { self.latest } else { self.least.min(self.latest) };
        }
    }

    /// Data is on its way, whose own round trips will be newer.
    pub fn on_data_sent(&mut self, now: Time) {
        *self = Self {
            last_at: Some(now),
            packets_left: PACKETS_BETWEEN,
            is_awaited: false,
            latest: 0,
            ..*self
        };
    }

    /// The latest and the least round trip, or zero.
    pub fn round_trips(&self) -> [Duration; 2] {
        [self.latest, self.least].map(|micros| Duration::from_micros(micros.into()))
    }
}
