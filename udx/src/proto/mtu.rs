//! Path MTU discovery by padded data packets (RFC 8899).

use std::net::SocketAddr;
use std::time::Duration;

use super::time::Time;
use super::transmit::{MAX_BATCH_LEN, MAX_BATCH_PACKETS};
use crate::wire::HEADER_LEN;

pub const BASE_MTU: usize = 1200;
pub const MAX_MTU: usize = 1500;
/// The longest payload that a peer within the MTU can send.
pub const MAX_PAYLOAD: usize = MAX_MTU - IpOverhead::V4 as usize - HEADER_LEN;

/// Losses of one size before it counts as too big (RFC 8899 §5.1.2, MAX_PROBES).
const MAX_PROBES: u8 = 3;
/// The search stops when it could gain less than this, which is under 1%.
const RESOLUTION: usize = 8;
/// How soon a search that fell short is repeated. RFC 8899's 600 s is for probes that cost a
/// packet; ours cost a retransmission at worst, and random loss can end a search early.
const RAISE_INTERVAL: Duration = Duration::from_secs(30);
/// The pause after a fall-back, which lets the stuck packets through first.
const FALL_BACK_PAUSE: Duration = Duration::from_secs(1);

/// The length of the IP and UDP headers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IpOverhead {
    V4 = 28,
    V6 = 48,
}

impl IpOverhead {
    pub fn of(peer: SocketAddr) -> Self {
        if peer.is_ipv4() { Self::V4 } else { Self::V6 }
    }
}

#[derive(Clone, Copy, Debug)]
struct Probe {
    number: u64,
    size: usize,
}

/// All sizes are those of whole IP packets.
#[derive(Debug)]
pub struct Mtu {
    overhead: IpOverhead,
    current: usize,
    /// The largest size not known to fail.
    ceiling: usize,
    probe: Option<Probe>,
    failures: u8,
    /// Another stream's MTU. Nothing but probes go by it, so a wrong one does no harm.
    guess: Option<u16>,
    paused_until: Time,
}

impl Mtu {
    pub fn new(overhead: IpOverhead) -> Self {
        let (current, ceiling, paused_until) = (BASE_MTU, MAX_MTU, Time::ORIGIN);
        Self { overhead, current, ceiling, probe: None, failures: 0, guess: None, paused_until }
    }

    pub fn start_from(&mut self, guess: u16) {
        self.guess = Some(guess);
    }

    /// The MTU, if a probe has confirmed it.
    pub fn found(&self) -> Option<u16> {
        (self.current > BASE_MTU).then_some(self.current as u16)
    }

    pub fn current(&self) -> usize {
        self.current
    }

    pub fn max_payload(&self) -> usize {
        self.current - self.packet_size(0)
    }

    /// The payload of a batch of full packets.
    pub fn batch_payload(&self) -> usize {
        let payload = self.max_payload();
        (MAX_BATCH_LEN / (HEADER_LEN + payload)).min(MAX_BATCH_PACKETS) * payload
    }

    pub fn packet_size(&self, payload: usize) -> usize {
        self.overhead as usize + HEADER_LEN + payload
    }

    /// The padding that would turn a full packet into the next probe, if one is due.
    pub fn due_padding(&self, now: Time) -> Option<u8> {
        if self.probe.is_some() || now < self.paused_until || self.current == self.ceiling {
            return None;
        }
        // Most paths carry the maximum, so go straight for it, and bisect only after a failure.
        let gap = self.ceiling - self.current;
        let step = match self.guess.map(|size| usize::from(size).saturating_sub(self.current)) {
            Some(step @ 1..) => step.min(gap),
            _ if self.ceiling == MAX_MTU => gap,
            _ => gap.div_ceil(2),
        };
        Some(step.try_into().unwrap_or(u8::MAX))
    }

    pub fn on_probe_sent(&mut self, number: u64, padding: u8) {
        self.probe = Some(Probe { number, size: self.current + usize::from(padding) });
    }

    pub fn is_probe(&self, number: u64) -> bool {
        self.probe.is_some_and(|probe| probe.number == number)
    }

    pub fn on_delivered(&mut self, now: Time, number: u64) {
        if let Some(probe) = self.probe.take_if(|probe| probe.number == number) {
            self.current = probe.size;
            self.narrowed(now);
        }
    }

    /// A probe is resent without its padding, so its acknowledgement would prove nothing.
    pub fn on_resent(&mut self, now: Time, number: u64) {
        if let Some(probe) = self.probe.take_if(|probe| probe.number == number) {
            (self.failures, self.guess) = (self.failures + 1, None);
            if self.failures == MAX_PROBES {
                self.ceiling = probe.size - 1;
                self.narrowed(now);
            }
        }
    }

    fn narrowed(&mut self, now: Time) {
        self.failures = 0;
        if self.ceiling < MAX_MTU && self.ceiling - self.current < RESOLUTION {
            self.ceiling = MAX_MTU;
            self.paused_until = now + RAISE_INTERVAL;
        }
    }

    /// A packet with this payload keeps vanishing, perhaps because of its size (RFC 8899 §4.3).
    pub fn on_black_hole(&mut self, now: Time, payload: usize) {
        if (BASE_MTU + 1..=self.current).contains(&self.packet_size(payload)) {
            *self = Self { paused_until: now + FALL_BACK_PAUSE, ..Self::new(self.overhead) };
        }
    }
}
