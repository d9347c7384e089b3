//! Filling packets with records, as late as can be, so that nothing urgent queues behind bulk.

use std::ops::Range;

use super::{ChannelId, Channels};
use crate::proto::byte_queue::ByteQueue;
use crate::proto::spare::release_spare;
use crate::wire::{MAX_CONTROL_LEN, MAX_REASON_LEN, PADDING, Preface, RECORD_HEADER_LEN, Record};

/// The payloads that are being added to the connection's stream. All but the last are full.
pub struct Packets<'a> {
    stream: &'a mut ByteQueue,
    size: usize,
    /// In the one that has been begun.
    room: usize,
    /// How many more may be begun.
    more: usize,
}

impl<'a> Packets<'a> {
    /// Up to `count` payloads of `size` bytes, of which the first has `begun` bytes already.
    pub fn new(stream: &'a mut ByteQueue, size: usize, count: usize, begun: usize) -> Self {
        Self { stream, size, room: size - begun, more: count - 1 }
    }

    pub(super) fn offset(&self) -> u64 {
        self.stream.end()
    }

    fn push(&mut self, bytes: &[u8]) {
        self.stream.push(bytes);
        self.room -= bytes.len();
    }

    /// Returns whether a record of `len` bytes can come next. A payload that it does not fit is
    /// padded, since only packets of one size can leave together.
    pub(super) fn make_room(&mut self, len: usize) -> bool {
        if len > self.room {
            self.push(&[PADDING; RECORD_HEADER_LEN + MAX_REASON_LEN][..self.room]);
            let Some(more) = self.more.checked_sub(1) else { return false };
            (self.room, self.more) = (self.size, more);
        }
        true
    }

    pub(super) fn write(&mut self, record: Record) {
        record.write(|bytes| self.push(bytes));
    }

    /// How many bytes of one channel would fit. There must be room for a record.
    pub(super) fn room_for_pieces(&self) -> usize {
        self.room - RECORD_HEADER_LEN + self.more * (self.size - RECORD_HEADER_LEN)
    }

    /// Writes `range` of `queue`, which must fit, as one piece for each packet.
    pub(super) fn write_pieces(
        &mut self,
        id: ChannelId,
        queue: &ByteQueue,
        range: Range<u64>,
        is_last: bool,
    ) {
        let (mut offset, mut missing) = (range.start, 0);
        if range.is_empty() {
            return self.write(Record::Piece { channel: id.0, offset, bytes: &[], is_last });
        }
        queue.peek(range.clone(), |mut rest| {
            while !rest.is_empty() {
                if missing == 0 {
                    self.make_room(RECORD_HEADER_LEN + 1);
                    missing = (self.room - RECORD_HEADER_LEN).min((range.end - offset) as usize);
                    let is_last = is_last && offset + missing as u64 == range.end;
                    self.push(&Record::piece_header(id.0, offset, missing, is_last));
                }
                let part;
                (part, rest) = rest.split_at(missing.min(rest.len()));
                self.push(part);
                (offset, missing) = (offset + part.len() as u64, missing - part.len());
            }
        });
    }
}

impl Channels {
    /// Whether `fill` may have something.
    pub fn has_records(&self) -> bool {
        self.is_preface_due
            || self.shared.phase.may_send()
                && (self.has_control() || !self.shared.schedule.is_empty() || self.is_close_due())
    }

    fn has_control(&self) -> bool {
        self.theirs.is_limit_due || self.shared.is_allowance_due || !self.shared.control.is_empty()
    }

    /// The peer's window has so much `room` left. Records leave even without any, since each channel
    /// has a little of its own.
    pub fn set_window_room(&mut self, room: usize) {
        let shared = &mut self.shared;
        shared.window_room = room;
        shared.has_allowance_grown |= shared.held_at_room.take_if(|it| room / 2 > *it).is_some();
    }

    pub fn fill(&mut self, packets: &mut Packets) {
        if std::mem::take(&mut self.is_preface_due) {
            packets.push(&Preface { nonce: self.nonce }.to_bytes());
        }
        if !self.shared.phase.may_send() {
            return;
        }
        while self.has_control() && packets.make_room(MAX_CONTROL_LEN) {
            self.take_control().into_iter().for_each(|record| packets.write(record));
        }
        while !self.shared.schedule.is_empty()
            && packets.make_room(RECORD_HEADER_LEN + 1)
            && let Some(turn) = self.shared.schedule.pop()
        {
            self.update(turn.channel, |channel, shared| {
                channel.outgoing.take_turn(&turn, shared, packets)
            });
        }
        if self.is_close_due() && !self.has_control() {
            self.write_close(packets);
        }
    }

    fn take_control(&mut self) -> Option<Record<'static>> {
        if std::mem::take(&mut self.theirs.is_limit_due) {
            self.theirs.allowed = self.theirs.closed + u64::from(self.limits.channels);
            return Some(Record::Channels { count: self.theirs.allowed });
        } else if std::mem::take(&mut self.shared.is_allowance_due) {
            let given = self.shared.given;
            return Some(Record::Allowance {
                serial: given.serial,
                initial: given.initial,
                most: given.most,
            });
        }
        let id = self.shared.control.pop_front()?;
        release_spare(&mut self.shared.control);
        self.update(id, |channel, _| {
            channel.has_control_queued = false;
            channel.outgoing.take_record(id).or_else(|| channel.incoming.take_record(id))
        })?
    }
}
