//! The receiving half: ordering, the window, and the bound on memory.

mod reassembly;

use bytes::Bytes;

use self::reassembly::{Reassembly, SLOT_COST};
use super::block::{LARGE_BLOCK, SMALL_BLOCK};
use super::byte_queue::ByteQueue;
use super::mtu::MAX_PAYLOAD;
use crate::wire::{self, Seq};

/// What a sender assumes until it is told otherwise.
pub const INITIAL_WINDOW: usize = 4 << 20;
/// The smallest limit that leaves a window of several packets after the slack of the blocks.
pub const MIN_RECEIVE_LIMIT: usize = 64 << 10;
/// An opening this large is always worth a window update.
const WORTHWHILE_UPDATE: usize = 64 << 10;

#[derive(Debug)]
pub struct Receiver {
    /// The wire number of packet 0.
    base: Seq,
    /// The next packet expected.
    next: u64,
    ready: ByteQueue,
    ahead: Reassembly,
    has_ended: bool,
    /// The bound on `memory`, except that an empty receiver always takes one packet.
    limit: usize,
    /// The window when nothing is held, if the limit allows. It grows while the reader keeps up.
    target_window: usize,
    advertised: usize,
    is_ack_due: bool,
    dropped: u64,
}

impl Receiver {
    pub fn new(base: Seq, limit: usize) -> Self {
        Self {
            base,
            next: 0,
            ready: ByteQueue::default(),
            ahead: Reassembly::default(),
            has_ended: false,
            limit,
            target_window: INITIAL_WINDOW,
            advertised: INITIAL_WINDOW,
            is_ack_due: false,
            dropped: 0,
        }
    }

    /// Sets the number of the peer's first packet. Fails if one was taken under another numbering.
    pub fn set_base(&mut self, base: Seq) -> bool {
        if !self.has_received() {
            self.base = base;
        }
        self.base == base
    }

    pub fn set_limit(&mut self, limit: usize) {
        self.limit = limit;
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

    pub fn has_gaps(&self) -> bool {
        self.ahead.span() > 0
    }

    pub fn readable(&self) -> usize {
        self.ready.len()
    }

    /// The memory in use or set aside for gaps.
    pub fn memory(&self) -> usize {
        self.ready.memory() + self.ahead.span() * SLOT_COST
    }

    /// Packets dropped for lack of room.
    pub fn dropped(&self) -> u64 {
        self.dropped
    }

    /// How far `seq` is past the next expected, unless it is old or follows the END.
    pub fn distance_to(&self, seq: Seq) -> Option<u64> {
        seq.ahead_of(self.ack()).filter(|_| !self.has_ended)
    }

    pub fn handle_data(&mut self, seq: Seq, payload: &[u8], is_end: bool) {
        self.is_ack_due = true;
        let Some(ahead) = self.distance_to(seq) else { return };
        if !self.has_room(ahead as usize, payload.len()) {
            self.dropped += 1;
        } else if ahead > 0 {
            self.ahead.insert(self.next + ahead, ahead as usize, payload, is_end);
        } else {
            self.deliver(payload, is_end);
            while let Some(held) = self.ahead.advance(self.next) {
                self.deliver(held.payload.as_ref(), held.is_end);
            }
        }
    }

    fn has_room(&self, ahead: usize, len: usize) -> bool {
        // Delivery may open a large block for a single byte.
        let room = self.limit.saturating_sub(self.memory() + LARGE_BLOCK);
        if len > SMALL_BLOCK {
            ahead == 0 && len <= room
        } else if ahead < self.ahead.span() {
            true
        } else if ahead == 0 {
            len <= room || self.ready.is_empty()
        } else {
            ahead + 1 - self.ahead.span() <= room / SLOT_COST
        }
    }

    fn deliver(&mut self, payload: &[u8], is_end: bool) {
        self.ready.push(payload);
        self.next += 1;
        if is_end {
            self.has_ended = true;
            self.ahead = Reassembly::default();
        }
    }

    /// Hands up to `max` bytes to `sink`, in one or more pieces, and returns how many.
    pub fn read(&mut self, max: usize, sink: impl FnMut(&[u8])) -> usize {
        let len = max.min(self.ready.len());
        let range = self.ready.start()..self.ready.start() + len as u64;
        self.ready.peek(range.clone(), sink);
        self.ready.advance_to(range.end);
        self.on_read(len);
        len
    }

    pub fn read_chunk(&mut self) -> Option<Bytes> {
        self.ready.pop().inspect(|chunk| self.on_read(chunk.len()))
    }

    fn on_read(&mut self, len: usize) {
        // Growing by what is read doubles the window each round trip, in step with the sender.
        if self.ready.len() < self.target_window / 4 && self.target_window < self.limit {
            self.target_window += len;
        }
        let opening = self.window().saturating_sub(self.advertised);
        let threshold = self.advertised.max(WORTHWHILE_UPDATE.min(self.full_window() / 4));
        self.is_ack_due |= opening >= threshold && !self.has_ended;
    }

    /// Two thirds of the limit, as a base-size packet fills little more of its slot than that.
    fn full_window(&self) -> usize {
        let affordable = self.limit.saturating_sub(3 * LARGE_BLOCK) / 3 * 2;
        self.target_window.min(affordable).max(MAX_PAYLOAD)
    }

    /// Closed below one packet, which avoids the silly window syndrome (RFC 9293 §3.8.6.2.2).
    pub fn window(&self) -> usize {
        let window = self.full_window().saturating_sub(self.ready.len() + self.ahead.bytes());
        if window < MAX_PAYLOAD { 0 } else { window }
    }

    pub fn is_ack_due(&self) -> bool {
        self.is_ack_due
    }

    pub fn request_ack(&mut self) {
        self.is_ack_due = true;
    }

    pub fn on_ack_sent(&mut self) {
        self.is_ack_due = false;
        self.advertised = self.window();
    }

    pub fn write_sack_ranges(&self, out: &mut Vec<u8>) {
        self.ahead.for_each_sack_range(|range| {
            wire::write_sack_range(self.base.plus(range.start)..self.base.plus(range.end), out);
        });
    }

    /// Forgets what can no longer become readable.
    pub fn discard_gaps(&mut self) {
        self.ahead = Reassembly::default();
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
