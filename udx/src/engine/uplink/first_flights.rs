//! A shared budget for first flights, which no measurement justifies yet.
//!
//! A stream leases the bytes of its first flight, and gives them back with its first ACK. While
//! streams wait, the budget grows by what is answered in time, as a window does in slow start. A
//! lease also runs out by itself, so that no stream waits for another's peer.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::peer_queue::PeerQueue;
use crate::engine::StreamKey;
use crate::engine::timers::Timers;
use crate::proto::{MAX_MTU, Time};

/// No congestion controller starts with more.
const FULL_FLIGHT: usize = 40_000;
/// Enough for a few streams to start at once, or for a thousand short requests.
const MIN_BUDGET: usize = 96 << 10;
/// What the socket of a peer with default settings can hold, with room to spare.
const MAX_BUDGET: usize = 2 << 20;
/// What may be out to peers that are not known to answer. Beyond it a stream starts with one packet.
/// Packets for an absent host on the LAN wait for ARP in the socket's buffer, often of 208 KiB.
const MAX_UNANSWERED: usize = 64 << 10;
/// The term for a peer whose round trip is unknown, and the least, which covers a busy host.
const UNKNOWN_PEER_TERM: Duration = Duration::from_millis(200);
const MIN_TERM: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, Debug)]
pub struct Lease {
    pub bytes: usize,
    /// Whether the stream can be given no more until it is answered.
    pub is_final: bool,
    key: StreamKey,
    expires: Time,
    is_peer_unknown: bool,
}

pub struct FirstFlights<T> {
    /// The streams that found no room.
    pub waiting: PeerQueue<T>,
    budget: usize,
    /// The bytes of each running lease, and those of them that count as unanswered when it runs out.
    running: Timers<(usize, usize)>,
    leased: usize,
    /// The bytes unanswered by unknown peers, and unanswered in time by known ones.
    unanswered: usize,
}

impl<T> Default for FirstFlights<T> {
    fn default() -> Self {
        let (waiting, running) = Default::default();
        Self { waiting, budget: MIN_BUDGET, running, leased: 0, unanswered: 0 }
    }
}

impl<T> FirstFlights<T> {
    /// Whether a stream may take a lease without waiting.
    pub fn is_open(&mut self, now: Time) -> bool {
        self.expire(now);
        if self.leased == 0 && self.waiting.is_empty() {
            self.budget = MIN_BUDGET;
        }
        self.waiting.is_empty() && self.leased < self.budget
    }

    /// Whether any stream has a lease, running or not.
    pub fn has_any(&self) -> bool {
        self.leased + self.unanswered > 0
    }

    /// When the next waiting stream may take one, unless a lease is given back before.
    pub fn deadline(&self) -> Option<Time> {
        match self.waiting.is_empty() {
            true => None,
            false if self.leased < self.budget => Some(Time::ORIGIN),
            false => self.running.next(),
        }
    }

    /// A waiting stream that may take a lease now.
    pub fn pop_due(&mut self, now: Time) -> Option<T> {
        self.expire(now);
        if self.leased < self.budget { self.waiting.pop() } else { None }
    }

    /// `rtt` is what other streams have measured to this peer.
    pub fn lease(
        &mut self,
        now: Time,
        key: StreamKey,
        wanted: usize,
        rtt: Option<Duration>,
    ) -> Lease {
        self.grant(now, key, 0..=wanted, rtt)
    }

    fn grant(
        &mut self,
        now: Time,
        key: StreamKey,
        size: RangeInclusive<usize>,
        rtt: Option<Duration>,
    ) -> Lease {
        let (least, wanted) = size.into_inner();
        let most = if self.unanswered < MAX_UNANSWERED { FULL_FLIGHT } else { MAX_MTU / 2 };
        let bytes = wanted.min(most).max(least);
        let (expires, is_peer_unknown) = (now + rtt.map_or(UNKNOWN_PEER_TERM, term), rtt.is_none());
        let cost = Self::cost(bytes);
        self.running.insert(expires, key, (cost, if is_peer_unknown { 0 } else { cost }));
        self.leased += cost;
        self.unanswered += if is_peer_unknown { cost } else { 0 };
        Lease { bytes, is_final: wanted >= most, key, expires, is_peer_unknown }
    }

    /// Replaces a lease by one for more. What was sent under it stays covered.
    pub fn extend(&mut self, now: Time, old: Lease, wanted: usize, rtt: Option<Duration>) -> Lease {
        self.give_back(old);
        self.grant(now, old.key, old.bytes..=wanted, rtt)
    }

    /// Half a packet or more is a whole one.
    fn cost(bytes: usize) -> usize {
        if bytes < MAX_MTU / 2 { bytes } else { bytes.max(MAX_MTU) }
    }

    /// Returns whether the lease was still running.
    pub fn give_back(&mut self, lease: Lease) -> bool {
        let cost = Self::cost(lease.bytes);
        let was_running = self.running.remove(lease.expires, lease.key).is_some();
        self.leased -= if was_running { cost } else { 0 };
        self.unanswered -= if lease.is_peer_unknown || !was_running { cost } else { 0 };
        was_running
    }

    /// The stream has its first ACK, after `rtt`, and has `unsent` bytes more. What it was not
    /// given of a full flight it may send now, and that holds the next streams back instead.
    pub fn on_answered(&mut self, now: Time, lease: Lease, unsent: usize, rtt: Duration) {
        if self.give_back(lease) && !self.waiting.is_empty() {
            self.budget = MAX_BUDGET.min(self.budget + Self::cost(lease.bytes));
        }
        let rest = unsent.min(FULL_FLIGHT - lease.bytes);
        if rest > 0 {
            self.running.insert(now + rtt, lease.key, (rest, 0));
            self.leased += rest;
        }
    }

    fn expire(&mut self, now: Time) {
        while let Some((_, (cost, unanswered))) = self.running.pop_due(now) {
            self.leased -= cost;
            self.unanswered += unanswered;
            self.budget = self.budget.saturating_sub(unanswered).max(MIN_BUDGET);
        }
    }
}

fn term(rtt: Duration) -> Duration {
    (rtt * 2).max(MIN_TERM)
}
