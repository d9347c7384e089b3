//! Traffic counters that many threads add to.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::stats::Traffic;

/// A number of packets and their total length.
#[derive(Clone, Copy, Debug, Default)]
pub struct Volume {
    pub packets: usize,
    pub bytes: usize,
}

impl Volume {
    /// Of `bytes` cut into segments. No bytes are one empty packet.
    pub fn of(bytes: usize, segment_len: usize) -> Self {
        Self { packets: bytes.div_ceil(segment_len.max(1)).max(1), bytes }
    }
}

impl Traffic {
    pub(super) fn on_sent(&mut self, volume: Volume) {
        self.packets_sent += volume.packets as u64;
        self.bytes_sent += volume.bytes as u64;
    }

    pub(super) fn on_received(&mut self, volume: Volume) {
        self.packets_received += volume.packets as u64;
        self.bytes_received += volume.bytes as u64;
    }
}

#[derive(Debug, Default)]
pub struct SharedVolume {
    packets: AtomicU64,
    bytes: AtomicU64,
}

impl SharedVolume {
    pub fn add(&self, volume: Volume) {
        self.packets.fetch_add(volume.packets as u64, Relaxed);
        self.bytes.fetch_add(volume.bytes as u64, Relaxed);
    }
}

#[derive(Debug, Default)]
pub struct SharedTraffic {
    pub sent: SharedVolume,
    pub received: SharedVolume,
}

impl SharedTraffic {
    pub fn snapshot(&self) -> Traffic {
        Traffic {
            bytes_sent: self.sent.bytes.load(Relaxed),
            packets_sent: self.sent.packets.load(Relaxed),
            bytes_received: self.received.bytes.load(Relaxed),
            packets_received: self.received.packets.load(Relaxed),
        }
    }
}
