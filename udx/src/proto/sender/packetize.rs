//! Chooses what to send, and writes it as one batch of equal-sized packets.

use std::ops::Range;

use super::flight::weight;
use super::{Ending, Sender};
use crate::proto::connection::Wait;
use crate::proto::time::Time;
use crate::proto::transmit::{Batch, MAX_BATCH_LEN, MAX_BATCH_PACKETS, Route};
use crate::wire::{Flags, HEADER_LEN, Header};

/// Sends of one packet after which its size is suspected: at 10% random loss, a false alarm
/// comes once in 1,000 packets after three and once in 10,000 after four.
pub const BLACK_HOLE_SENDS: u8 = 4;
/// Bounds the memory that tracks tiny packets. Full ones reach the byte limits first.
const MIN_BYTES_PER_PACKET: usize = 512;

/// The packet that should leave next.
#[derive(Debug)]
struct Candidate {
    number: u64,
    payload: Range<u64>,
    padding: u8,
    route: Route,
}

impl Candidate {
    fn payload_len(&self) -> usize {
        (self.payload.end - self.payload.start) as usize
    }

    fn wire_len(&self) -> usize {
        HEADER_LEN + usize::from(self.padding) + self.payload_len()
    }

    fn travels_alone(&self) -> bool {
        self.route != Route::Current || self.padding > 0
    }
}

impl Sender {
    /// What keeps the next packet from leaving. With `None`, `poll_transmit` may have something.
    pub fn limit(&self) -> Option<Wait> {
        let is_paced = |rate| self.path.pacer.holds(rate, self.flight.in_flight());
        if self.is_probe_due {
            None
        } else if !self.flight.has_lost() && self.next_new_len().is_none() {
            Some(match self.unsent() {
                0 if self.ending != Ending::Queued && !self.has_records() => {
                    self.channels.as_ref().map_or(Wait::Application, |channels| channels.wait())
                }
                _ if self.packet_room() == 0 => Wait::Memory,
                _ => Wait::PeerWindow,
            })
        } else {
            let may_send =
                self.has_cwnd_room() && !self.path.bbr.pacing_rate().is_some_and(is_paced);
            (!may_send).then_some(Wait::Congestion)
        }
    }

    /// Writes packets that share `header`'s id, window and ack into the empty buffer `out`.
    pub fn poll_transmit(
        &mut self,
        now: Time,
        header: Header,
        quota: usize,
        out: &mut Vec<u8>,
    ) -> Option<Batch> {
        if quota == 0 {
            if self.limit().is_none() {
                self.on_quota_limited();
            }
            return None;
        }
        if self.path.pacer.was_kept_waiting(now) {
            self.on_quota_limited();
        }
        if self.is_repair_unsent() {
            self.path.timer.rearm(now);
        }
        if std::mem::take(&mut self.is_probe_due)
            && let Some(number) = self.flight.last_undelivered()
            && let Some(probe) = self.resend_candidate(now, number)
        {
            self.emit(now, &probe, header, out);
            return Some(Batch { segment_len: out.len(), route: probe.route });
        }
        let first = self.next_candidate(now)?;
        self.path.bbr.resume(now, self.path.rtt.min());
        let rate = self.path.bbr.pacing_rate();
        let in_flight = self.flight.in_flight();
        let allowance = match rate {
            Some(rate) => {
                self.path.pacer.allowance(now, rate, self.path.bbr.is_buffer_shallow(), in_flight)
            }
            None => usize::MAX,
        };
        if allowance == 0 {
            return None;
        }
        let batch = Batch { segment_len: first.wire_len(), route: first.route };
        let next = self.flight.next();
        self.fill_batch(now, first, in_flight.saturating_add(allowance.min(quota)), header, out);
        if let Some(rate) = rate {
            self.path.pacer.on_sent(now, self.flight.in_flight() - in_flight, rate);
        }
        if quota < allowance && self.flight.in_flight() - in_flight >= quota {
            self.path.pacer.on_quota_spent(now);
        }
        // Retransmissions alone must not put off the timeout for ever (RFC 8985 §7.2).
        if self.flight.next() > next || in_flight == 0 {
            self.path.timer.on_sent(now, &self.path.rtt, in_flight == 0);
        }
        Some(batch)
    }

    /// The path could take more than the stream is allowed, just as if the writer were slow.
    fn on_quota_limited(&mut self) {
        self.delivery.on_app_limited(self.flight.in_flight());
        self.path.pacer.on_idle();
    }

    fn fill_batch(
        &mut self,
        now: Time,
        mut packet: Candidate,
        max_in_flight: usize,
        header: Header,
        out: &mut Vec<u8>,
    ) {
        let segment_len = packet.wire_len();
        let max_len = MAX_BATCH_LEN.min(MAX_BATCH_PACKETS * segment_len);
        loop {
            let is_new = packet.number == self.flight.next();
            self.emit(now, &packet, header, out);
            let must_be_last = packet.travels_alone() || packet.wire_len() < segment_len;
            if is_new && !must_be_last && packet.payload_len() == self.path.mtu.max_payload() {
                let count = self
                    .full_packets_allowed(max_in_flight)
                    .min((max_len - out.len()) / segment_len);
                self.pack(count);
                self.emit_full(now, count.min(self.unsent() / packet.payload_len()), header, out);
            }
            // Asked even when the batch is full, since it notes why the sender has stopped.
            let Some(next) = self.next_candidate(now) else { return };
            if must_be_last
                || next.travels_alone()
                || next.wire_len() > segment_len
                || out.len() + next.wire_len() > max_len
                || self.flight.in_flight() >= max_in_flight
            {
                return;
            }
            packet = next;
        }
    }

    /// How many full packets of new data `next_candidate` would give in a row, if it had them.
    fn full_packets_allowed(&self, max_in_flight: usize) -> usize {
        let (len, in_flight) = (self.path.mtu.max_payload(), self.flight.in_flight());
        let by_window = self.window_room() / len;
        let by_cwnd = self.path.bbr.cwnd().saturating_sub(in_flight) / weight(len);
        let by_pacer = max_in_flight.saturating_sub(in_flight).div_ceil(weight(len));
        by_window.min(by_cwnd).min(by_pacer).min(self.packet_room())
    }

    pub(super) fn window_room(&self) -> usize {
        self.window.bytes().saturating_sub(self.flight.undelivered())
    }

    /// How many more packets may be numbered.
    fn packet_room(&self) -> usize {
        let by_memory = (self.limit / MIN_BYTES_PER_PACKET + 1).saturating_sub(self.flight.len());
        self.packet_limit.saturating_sub(self.flight.next()).min(by_memory as u64) as usize
    }

    pub(super) fn has_cwnd_room(&self) -> bool {
        self.flight.in_flight() + weight(self.path.mtu.max_payload()) <= self.path.bbr.cwnd()
    }

    fn next_candidate(&mut self, now: Time) -> Option<Candidate> {
        if self.has_cwnd_room() {
            // Retransmissions ignore the peer's window: it has kept room for them.
            if let Some(number) = self.flight.next_lost() {
                return self.resend_candidate(now, number);
            }
            self.pack(1);
            if let Some(len) = self.next_new_len() {
                return Some(Candidate {
                    number: self.flight.next(),
                    payload: self.next_offset..self.next_offset + len as u64,
                    padding: self
                        .path
                        .mtu
                        .due_padding(now)
                        .filter(|_| self.may_probe(len))
                        .unwrap_or(0),
                    route: if len > self.path.mtu.max_payload() {
                        Route::Fragmentable
                    } else {
                        Route::Current
                    },
                });
            }
            self.delivery.on_app_limited(self.flight.in_flight());
        }
        self.path.pacer.on_idle();
        None
    }

    /// Whether a new packet with this payload may be padded into an MTU probe.
    fn may_probe(&self, len: usize) -> bool {
        // A probe takes a send of its own, which the last batch of a stream cannot repay.
        let is_nearly_done = self.is_finished() && self.unsent() <= MAX_BATCH_LEN;
        // While the timer waits for an RTT sample, a lost probe would only lengthen it.
        len == self.path.mtu.max_payload() && !is_nearly_done && self.path.timer.min_pto().is_zero()
    }

    /// The payload length of the next new packet, if there is one; zero for the END.
    fn next_new_len(&self) -> Option<usize> {
        let len = match self.unsent() {
            0 if self.has_records() => self.path.mtu.max_payload(),
            whole if self.sends_records() => whole,
            unsent => unsent.min(self.path.mtu.max_payload()),
        };
        let room = self.window_room();
        if self.packet_room() == 0 {
            None
        } else if len == 0 {
            (self.ending == Ending::Queued).then_some(0)
        } else if len <= room || self.sends_records() {
            Some(len)
        } else {
            // A short packet, only when no ACK is coming that could open the window further.
            (room > 0 && self.flight.is_empty()).then_some(room)
        }
    }

    fn resend_candidate(&mut self, now: Time, number: u64) -> Option<Candidate> {
        let packet = self.flight.get(number)?;
        let is_stuck = packet.sends >= BLACK_HOLE_SENDS;
        if packet.sends == BLACK_HOLE_SENDS {
            self.path.mtu.on_black_hole(now, packet.len.into());
        }
        // A numbered packet cannot be split. If it is too big for the path, it takes turns at
        // being fragmented and, after a move, at taking the path that it was sized for.
        let is_oversized = usize::from(packet.len) > self.path.mtu.max_payload();
        let route = if is_oversized && number < self.moved_at && packet.sends.is_multiple_of(2) {
            Route::Previous
        } else if is_oversized || is_stuck {
            Route::Fragmentable
        } else {
            Route::Current
        };
        Some(Candidate { number, payload: packet.payload(), padding: 0, route })
    }

    /// Writes `count` full packets of new data, in one pass over the buffer.
    fn emit_full(&mut self, now: Time, count: usize, header: Header, out: &mut Vec<u8>) {
        let len = self.path.mtu.max_payload();
        let payload = self.next_offset..self.next_offset + (count * len) as u64;
        let (mut number, mut missing) = (self.flight.next(), 0);
        self.buffer.peek(payload.clone(), |mut piece| {
            while !piece.is_empty() {
                if missing == 0 {
                    let seq = self.base.plus(number);
                    Header { flags: Flags::DATA, seq, data_offset: 0, ..header }.write(out);
                    (number, missing) = (number + 1, len);
                }
                let (part, rest) = piece.split_at(missing.min(piece.len()));
                out.extend_from_slice(part);
                (piece, missing) = (rest, missing - part.len());
            }
        });
        let snapshot = self.delivery.snapshot(now, self.flight.in_flight());
        self.next_offset = payload.end;
        payload.step_by(len).for_each(|offset| self.flight.push(offset, len as u16, now, snapshot));
    }

    fn emit(&mut self, now: Time, packet: &Candidate, header: Header, out: &mut Vec<u8>) {
        let flags = if packet.payload.is_empty() { Flags::END } else { Flags::DATA };
        let seq = self.base.plus(packet.number);
        Header { flags, seq, data_offset: packet.padding, ..header }.write(out);
        out.resize(out.len() + usize::from(packet.padding), 0);
        self.buffer.peek(packet.payload.clone(), |piece| out.extend_from_slice(piece));

        let snapshot = self.delivery.snapshot(now, self.flight.in_flight());
        if packet.number < self.flight.next() {
            self.flight.on_resent(packet.number, now, snapshot);
            self.path.mtu.on_resent(now, packet.number);
            self.counts.retransmits += 1;
            self.counts.resent_bytes += packet.payload_len() as u64;
            return;
        }
        self.flight.push(packet.payload.start, packet.payload_len() as u16, now, snapshot);
        self.next_offset = packet.payload.end;
        if packet.padding > 0 {
            self.path.mtu.on_probe_sent(packet.number, packet.padding);
        } else if flags == Flags::END {
            self.ending = Ending::Sent;
        }
    }
}
