//! The receiving half: ordering, the window, and the bound on memory.

mod acks;
mod channels;
mod reassembly;
mod window;

use std::time::Duration;

use self::acks::AckTimer;
use self::reassembly::{EMPTY_SLOT_COST, Reassembly, SLOT_COST};
use self::window::WindowSize;
pub use self::window::{Allowance, INITIAL_WINDOW};
use super::block::{LARGE_BLOCK, SMALL_BLOCK};
use super::byte_queue::ByteQueue;
use super::mtu::MAX_PAYLOAD;
use super::time::Time;
use crate::wire::{self, Seq};

/// The smallest limit that leaves a window of several packets after the slack of the blocks.
pub const MIN_RECEIVE_LIMIT: usize = 64 << 10;
/// An opening this large is always worth a window update.
const WORTHWHILE_UPDATE: usize = 64 << 10;
/// The payload of a full packet at the base MTU over IPv6, which is the least that one has.
const MIN_FULL_PAYLOAD: usize = 1132;
/// However small the window, this many numbers past a gap are kept, for senders of short packets.
const MIN_SPAN: usize = 16;
/// Data that comes no faster than this is a probe of the closed window, not a flood.
const MIN_PROBE_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub struct Receiver {
    /// The wire number of packet 0.
    base: Seq,
    /// The next packet expected.
    next: u64,
    ready: ByteQueue,
    /// Boxed, since it is needed only after a loss.
    ahead: Option<Box<Reassembly>>,
    has_ended: bool,
    size: WindowSize,
    advertised: usize,
    acks: AckTimer,
    /// When a packet was last delivered.
    delivered_at: Time,
    dropped: u64,
    /// Set once payloads go to channels as they arrive: what those hold.
    channel_memory: Option<usize>,
}

impl Receiver {
    pub fn new(base: Seq, limit: usize) -> Self {
        Self {
            base,
            next: 0,
            ready: ByteQueue::default(),
            ahead: None,
            has_ended: false,
            size: WindowSize::new(limit),
            advertised: INITIAL_WINDOW,
            acks: AckTimer::default(),
            delivered_at: Time::ORIGIN,
            dropped: 0,
            channel_memory: None,
        }
    }

    /// Sets the number of the peer's first packet. Fails if one was taken under another numbering.
    pub fn set_base(&mut self, base: Seq) -> bool {
        if !self.has_received() {
            self.base = base;
        }
        self.base == base
    }

    pub fn set_allowance(&mut self, allowance: Allowance) {
        self.size.set_allowance(allowance);
    }

    pub fn ack(&self) -> Seq {
        self.base.plus(self.next)
    }

    /// Whether the END and everything before it have arrived.
    pub fn has_ended(&self) -> bool {
        self.has_ended
    }

    pub fn has_received(&self) -> bool {
        self.next > 0 || self.has_gaps()
    }

    fn span(&self) -> usize {
        self.ahead.as_ref().map_or(0, |ahead| ahead.span())
    }

    pub fn has_gaps(&self) -> bool {
        self.span() > 0
    }

    pub fn readable(&self) -> usize {
        self.ready.len()
    }

    /// The memory in use or set aside for gaps.
    pub fn memory(&self) -> usize {
        match self.channel_memory {
            Some(held) => held + self.span() * EMPTY_SLOT_COST,
            None => self.ready.memory() + self.span() * SLOT_COST,
        }
    }

    /// Packets dropped for lack of room.
    pub fn dropped(&self) -> u64 {
        self.dropped
    }

    /// How far `seq` is past the next expected, unless it is old or follows the END.
    pub fn distance_to(&self, seq: Seq) -> Option<u64> {
        seq.ahead_of(self.ack()).filter(|_| !self.has_ended)
    }

    /// The number of a packet, counted from the first, while that is unambiguous.
    pub fn early_number(&self, seq: Seq) -> Option<u64> {
        seq.ahead_of(self.base).filter(|_| self.next < 1 << 31)
    }

    /// Whether `seq` is within the window, or at most `lag` behind it.
    pub fn fits(&self, seq: Seq, lag: u64) -> bool {
        match self.ack().ahead_of(seq) {
            Some(behind) => behind <= lag.min(self.next),
            None => seq.ahead_of(self.ack()).is_some_and(|ahead| ahead <= self.max_span() as u64),
        }
    }

    /// How many numbers the window covers.
    fn max_span(&self) -> usize {
        match self.channel_memory {
            Some(_) => self.span_for_channels(),
            None => (self.size.full() / MIN_FULL_PAYLOAD + 2).max(MIN_SPAN),
        }
    }

    /// Returns whether the packet was new, and has been taken.
    pub fn handle_data(&mut self, now: Time, seq: Seq, payload: &[u8], is_end: bool) -> bool {
        self.size.review(now);
        let is_steady = payload.len() >= MIN_FULL_PAYLOAD && !is_end && !self.has_gaps();
        let kept = if self.channel_memory.is_some() { &[] } else { payload };
        let is_new = match self.distance_to(seq).map(|ahead| ahead as usize) {
            None => false,
            Some(ahead) if !self.has_room(now, ahead, payload.len()) => {
                self.dropped += 1;
                false
            }
            Some(0) => {
                self.deliver(kept, is_end);
                while let Some(held) = self.ahead.as_mut().and_then(|it| it.advance(self.next)) {
                    self.deliver(held.payload(), held.is_end);
                }
                self.delivered_at = now;
                if is_steady {
                    self.acks.on_steady_packet(now, self.window() / MAX_PAYLOAD);
                    return true;
                }
                true
            }
            Some(ahead) => self.ahead.get_or_insert_default().insert(
                self.next + ahead as u64,
                ahead,
                kept,
                is_end,
            ),
        };
        self.acks.request();
        is_new
    }

    fn has_room(&self, now: Time, ahead: usize, len: usize) -> bool {
        if self.channel_memory.is_some() {
            return ahead < self.max_span();
        }
        // Delivery may open a large block for a single byte.
        let room_within = |limit: usize| limit.saturating_sub(self.memory() + LARGE_BLOCK);
        let room = room_within(self.size.memory());
        if len > SMALL_BLOCK {
            ahead == 0 && len <= room
        } else if ahead < self.span() {
            true
        } else if ahead == 0 {
            // udx-native before 1.20.1 probes a closed window with data, and gives up unless that
            // is taken.
            let is_probe = || now - self.delivered_at >= MIN_PROBE_INTERVAL;
            len <= room
                || self.ready.is_empty()
                || is_probe() && len <= room_within(self.size.most_memory())
        } else {
            ahead < self.max_span() && ahead + 1 - self.span() <= room / SLOT_COST
        }
    }

    fn deliver(&mut self, payload: &[u8], is_end: bool) {
        self.ready.push(payload);
        self.next += 1;
        if is_end {
            self.has_ended = true;
            self.ahead = None;
        }
    }

    /// Lets `read` take from the front of what has arrived in order.
    pub fn read<T>(&mut self, read: impl FnOnce(&mut ByteQueue) -> T) -> T {
        let unread = self.ready.len();
        let result = read(&mut self.ready);
        self.size.on_read(unread - self.ready.len(), self.ready.len());
        self.consider_window_update();
        result
    }

    fn consider_window_update(&mut self) {
        let opening = self.window().saturating_sub(self.advertised);
        let threshold = self.advertised.max(WORTHWHILE_UPDATE.min(self.size.full() / 4));
        if opening >= threshold && !self.has_ended {
            self.acks.request();
        }
    }

    /// Closed below one packet, which avoids the silly window syndrome (RFC 9293 §3.8.6.2.2).
    pub fn window(&self) -> usize {
        let window = match self.channel_memory {
            Some(_) => self.window_for_channels(),
            None => self
                .size
                .full()
                .saturating_sub(self.ready.len() + self.ahead.as_ref().map_or(0, |it| it.bytes())),
        };
        if window < MAX_PAYLOAD { 0 } else { window }
    }

    pub fn is_ack_due(&self) -> bool {
        self.acks.is_due()
    }

    pub fn request_ack(&mut self) {
        self.acks.request();
    }

    pub fn ack_deadline(&self) -> Option<Time> {
        self.acks.deadline()
    }

    pub fn handle_timeout(&mut self, now: Time) {
        self.acks.handle_timeout(now);
    }

    pub fn on_ack_sent(&mut self) {
        self.acks.on_sent();
        self.advertised = self.window();
    }

    pub fn write_sack_ranges(&self, out: &mut Vec<u8>) {
        let Some(ahead) = &self.ahead else { return };
        ahead.for_each_sack_range(|range| {
            wire::write_sack_range(self.base.plus(range.start)..self.base.plus(range.end), out);
        });
    }

    /// Forgets what can no longer become readable.
    pub fn discard_gaps(&mut self) {
        self.ahead = None;
    }

    pub fn discard_unread(&mut self) {
        self.ready = ByteQueue::default();
    }

    pub fn shrink_to_fit(&mut self) {
        self.ready.shrink_to_fit();
        if !self.has_gaps() {
            self.discard_gaps();
        }
    }
}
