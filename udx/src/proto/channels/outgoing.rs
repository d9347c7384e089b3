//! The direction of a channel that this side writes.

use std::num::NonZeroU8;

use super::allowance::ChannelAllowance;
use super::deliveries::Chain;
use super::schedule::{Tag, Turn};
use super::{ChannelError, ChannelEvent, ChannelId, Packets, Shared, Undelivered};
use crate::proto::block::LARGE_BLOCK;
use crate::proto::byte_queue::ByteQueue;
use crate::wire::Record;

const DEFAULT_WEIGHT: NonZeroU8 = NonZeroU8::new(16).unwrap();
/// What a channel may always have unacknowledged, so that a small write never waits for another's bulk.
const MIN_QUEUE: usize = 4 << 10;
/// So many sweeps make a timeout.
pub const IDLE_SWEEPS: u8 = 4;

/// What the connection can take for all its channels.
#[derive(Clone, Copy, Debug)]
pub struct SendRoom {
    /// So much unsent keeps the path busy.
    pub unsent: usize,
    /// So much more fits the limits on memory.
    pub memory: usize,
}

/// How many writers wait, with nothing of theirs left to send.
#[derive(Clone, Copy, Debug, Default)]
pub struct Waits {
    pub for_peer: usize,
    pub for_memory: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
enum End {
    #[default]
    Writing,
    Queued,
    Sent,
    Acked,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Writer {
    #[default]
    Running,
    /// It waits for room, and is woken when no more than this is unsent.
    Blocked(u32),
    /// It waits for memory, and is woken when some of its own bytes are acknowledged.
    ShortOfMemory,
    ShuttingDown,
}

#[derive(Debug)]
pub struct Outgoing {
    /// What is written and in no piece yet.
    pub queue: ByteQueue,
    /// How far the peer has said that it has read.
    peer_read: u64,
    /// The peer will read nothing past this, and has given a code.
    stop: Option<Box<(u64, u32)>>,
    acked: u64,
    pub chain: Chain,
    served_until: Tag,
    pub weight: NonZeroU8,
    end: End,
    error: Option<ChannelError>,
    /// The code of a RESET that is due.
    reset: Option<u32>,
    writer: Writer,
    /// Whether the peer has yet to hear of a channel that this side has opened.
    pub is_unannounced: bool,
    /// Whether the end came of a shutdown, rather than of a drop.
    pub was_shut_down: bool,
    pub has_receipts: bool,
    is_scheduled: bool,
    idle_sweeps: u8,
}

impl Default for Outgoing {
    fn default() -> Self {
        Self {
            queue: ByteQueue::default(),
            peer_read: 0,
            stop: None,
            acked: 0,
            chain: Chain::default(),
            served_until: Tag::default(),
            weight: DEFAULT_WEIGHT,
            end: End::Writing,
            error: None,
            reset: None,
            writer: Writer::Running,
            is_unannounced: false,
            was_shut_down: false,
            has_receipts: false,
            is_scheduled: false,
            idle_sweeps: 0,
        }
    }
}

impl Outgoing {
    pub fn written(&self) -> u64 {
        self.queue.end()
    }

    pub fn unsent(&self) -> usize {
        if self.error.is_some() { 0 } else { self.queue.len() }
    }

    /// Whether its writer waits for the peer's reader, and whether for memory, as counts.
    pub fn waits(&self) -> Waits {
        let is_blocked = matches!(self.writer, Writer::Blocked(_));
        Waits {
            for_peer: (is_blocked && self.queue.is_empty()).into(),
            for_memory: (self.writer == Writer::ShortOfMemory).into(),
        }
    }

    pub fn has_pieces(&self) -> bool {
        self.error.is_none()
            && (!self.queue.is_empty() || self.end == End::Queued || self.is_unannounced)
    }

    /// The offset that the peer has room for.
    fn limit(&self, allowance: ChannelAllowance) -> u64 {
        self.peer_read + allowance.window(self.peer_read)
    }

    /// How much the next turn could take, if there is anything to send. That may be only the end.
    fn sendable(&self, allowance: ChannelAllowance) -> Option<usize> {
        let len = self.limit(allowance).min(self.written()).saturating_sub(self.queue.start());
        (self.has_pieces() && (len > 0 || self.queue.is_empty())).then_some(len as usize)
    }

    pub fn join(&mut self, id: ChannelId, shared: &mut Shared) {
        if !self.is_scheduled {
            self.join_at(shared.schedule.start_after_pause(self.served_until), id, shared);
        }
    }

    fn join_at(&mut self, start: Tag, id: ChannelId, shared: &mut Shared) {
        if let Some(len) = self.sendable(shared.sendable()) {
            shared.schedule.push(id, self.weight, start, len);
            self.is_scheduled = true;
        } else if self.sendable(shared.taken).is_some() {
            let room = shared.window_room;
            shared.held_at_room = Some(shared.held_at_room.map_or(room, |it| it.min(room)));
        }
    }

    /// Writes pieces for as much as the `turn`, the peer and the `packets` allow.
    pub fn take_turn(&mut self, turn: &Turn, shared: &mut Shared, packets: &mut Packets) {
        self.is_scheduled = false;
        let Some(len) = self.sendable(shared.sendable()) else { return };
        let len = len.min(turn.most).min(packets.room_for_pieces());
        let (start, first) = (self.queue.start(), packets.offset());
        let end = start + len as u64;
        let is_last = self.end == End::Queued && end == self.written();
        packets.write_pieces(turn.channel, &self.queue, start..end, is_last);
        self.queue.advance_to(end);
        self.queue.release_if_empty();
        self.end = if is_last { End::Sent } else { self.end };
        (self.is_unannounced, self.idle_sweeps) = (false, 0);
        self.served_until = shared.schedule.on_served(turn, (packets.offset() - first) as usize);
        shared.deliveries.push(
            &mut self.chain,
            turn.channel,
            first..packets.offset(),
            (end, is_last),
        );
        // The path often cuts a turn short, and what was not served stays owed.
        self.join_at(self.served_until, turn.channel, shared);
    }

    /// The peer has all up to `offset`, and perhaps the end.
    pub fn on_delivered(
        &mut self,
        id: ChannelId,
        (offset, is_last): (u64, bool),
        shared: &mut Shared,
    ) {
        if self.error.is_none() {
            (self.acked, self.end) = (offset, if is_last { End::Acked } else { self.end });
            shared.events.extend(self.has_receipts.then_some(ChannelEvent::Acked(id, offset)));
            if self.writer == Writer::ShortOfMemory {
                self.writer = Writer::Blocked(u32::MAX);
            }
        }
    }

    pub fn handle_read(&mut self, offset: u64) -> Result<(), &'static str> {
        if offset > self.queue.start() {
            return Err("it claims to have read what was never sent");
        } else if offset > self.peer_read {
            (self.peer_read, self.idle_sweeps) = (offset, 0);
        }
        Ok(())
    }

    /// It is no error unless something is written that will not be read.
    pub fn handle_stop(&mut self, offset: u64, code: u32) {
        if self.written() > offset {
            self.fail(ChannelError::ResetByPeer(code));
        } else {
            (self.stop, self.peer_read) = (Some(Box::new((offset, code))), self.queue.start());
        }
    }

    pub fn reset(&mut self, code: u32) {
        if self.error.is_none() && self.end != End::Acked {
            self.reset = Some(code);
            self.fail(ChannelError::ResetHere);
        }
    }

    /// Sends no more. What is acknowledged whole stays so.
    pub fn fail(&mut self, error: ChannelError) {
        if self.error.is_none() && self.end != End::Acked {
            self.error = Some(error);
            self.queue.abandon();
        }
    }

    /// Resets a channel that nobody is left to give up on, if its peer has taken nothing for long.
    pub fn sweep(&mut self, shared: &mut Shared) {
        let is_blocked = self.has_pieces() && self.sendable(shared.sendable()).is_none();
        self.idle_sweeps = if is_blocked { self.idle_sweeps + 1 } else { 0 };
        if self.idle_sweeps > IDLE_SWEEPS {
            self.reset(0);
            shared.undelivered.get_or_insert(Undelivered::Stalled);
        }
    }

    pub fn has_record_due(&self) -> bool {
        self.reset.is_some()
    }

    pub fn take_record(&mut self, ChannelId(channel): ChannelId) -> Option<Record<'static>> {
        self.reset.take().map(|code| Record::Reset { channel, code })
    }

    /// The room for a write of `wanted` bytes, once there is some.
    pub fn poll_writable(
        &mut self,
        wanted: usize,
        room: SendRoom,
        shared: &Shared,
    ) -> Option<Result<usize, ChannelError>> {
        if let Err(error) = self.check_can_write(wanted.max(1), shared) {
            return Some(Err(error));
        }
        let (unsent, share) = (
            self.queue.len(),
            shared.schedule.share_of(room.unsent, self.weight, self.is_scheduled),
        );
        let most = share.max(LARGE_BLOCK);
        let by_memory =
            MIN_QUEUE.saturating_sub((self.written() - self.acked) as usize).max(room.memory);
        let by_peer = self.limit(shared.taken).saturating_sub(self.written());
        let room = most.saturating_sub(unsent).min(by_peer.try_into().unwrap_or(usize::MAX));
        if room == 0 {
            self.writer = Writer::Blocked((most / 2).try_into().unwrap_or(u32::MAX));
        } else if by_memory == 0 {
            self.writer = Writer::ShortOfMemory;
        }
        (room.min(by_memory) > 0).then_some(Ok(room.min(by_memory)))
    }

    fn check_can_write(&mut self, len: usize, shared: &Shared) -> Result<(), ChannelError> {
        let is_finished = (self.end != End::Writing).then_some(ChannelError::WriteAfterShutdown);
        if let Some(&(offset, code)) = self.stop.as_deref().filter(|_| is_finished.is_none())
            && self.written().saturating_add(len as u64) > offset
        {
            self.fail(ChannelError::ResetByPeer(code));
        }
        self.error.or(is_finished).map_or_else(|| shared.phase.check_open(), Err)
    }

    pub fn write(
        &mut self,
        shared: &Shared,
        write: impl FnOnce(&mut ByteQueue),
    ) -> Result<u64, ChannelError> {
        self.check_can_write(0, shared)?;
        write(&mut self.queue);
        // A STOP may have come since the channel was found writable.
        self.check_can_write(0, shared).map(|()| self.written())
    }

    /// Queues the end, unless the connection is closing: then the reader must not take it for whole.
    pub fn finish(&mut self, shared: &Shared) {
        if self.end == End::Writing && shared.phase.check_open().is_ok() {
            self.end = End::Queued;
        }
    }

    /// Waits for the peer to have everything, after `finish`.
    pub fn poll_shutdown(&mut self) -> Option<Result<(), ChannelError>> {
        let outcome = self.shutdown_outcome();
        if outcome.is_none() {
            self.writer = Writer::ShuttingDown;
        }
        outcome
    }

    fn shutdown_outcome(&self) -> Option<Result<(), ChannelError>> {
        match self.end {
            End::Acked => Some(Ok(())),
            End::Writing => Some(Err(self.error.unwrap_or(ChannelError::Closed))),
            End::Queued | End::Sent => self.error.map(Err),
        }
    }

    /// Whether the first `offset` bytes are acknowledged, or never will be.
    pub fn acked(&self, offset: u64, shared: &Shared) -> Option<Result<(), ChannelError>> {
        let is_over = shared.phase.is_over().then_some(ChannelError::Closed);
        if self.acked >= offset { Some(Ok(())) } else { self.error.or(is_over).map(Err) }
    }

    /// Wakes a writer that can go on, and receipts that have failed.
    pub fn report(&mut self, id: ChannelId, shared: &mut Shared) {
        let has_failed =
            || self.error.is_some() || self.stop.is_some() || shared.phase.check_open().is_err();
        let can_write = match self.writer {
            Writer::Running => false,
            Writer::ShuttingDown => self.shutdown_outcome().is_some(),
            Writer::ShortOfMemory => has_failed(),
            Writer::Blocked(most) => {
                self.queue.len() <= most as usize && self.limit(shared.taken) > self.written()
                    || has_failed()
            }
        };
        if can_write {
            self.writer = Writer::Running;
            shared.events.push_back(ChannelEvent::Writable(id));
        }
        if self.has_receipts && (self.error.is_some() || shared.phase.is_over()) {
            self.has_receipts = false;
            shared.events.push_back(ChannelEvent::Acked(id, u64::MAX));
        }
    }

    /// Whether all that was written is in pieces, with the end if there is one.
    pub fn is_all_sent(&self) -> bool {
        self.queue.is_empty() && self.end != End::Queued
    }
}
