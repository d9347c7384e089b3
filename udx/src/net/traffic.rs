//! Traffic counters that many threads add to.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::datagram::Volume;
use crate::stats::Traffic;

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
