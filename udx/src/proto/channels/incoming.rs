//! The direction of a channel that the peer writes.

use std::collections::BTreeMap;

use super::{ChannelError, ChannelEvent, ChannelId, Shared};
use crate::proto::block::LARGE_BLOCK;
use crate::proto::byte_queue::ByteQueue;
use crate::wire::Record;

/// What a piece beyond a gap costs beside its bytes: its entry, and the allocator's share.
const EARLY_PIECE_COST: usize = 80;

/// Pieces that have arrived beyond a gap, by offset.
#[derive(Debug, Default)]
struct Early {
    pieces: BTreeMap<u64, Box<[u8]>>,
    memory: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Report {
    #[default]
    Nothing,
    /// It is in the list of those that wait for the timer.
    Later,
    Now,
}

#[derive(Debug, Default)]
pub struct Incoming {
    /// From what has been read to the first gap.
    pub ready: ByteQueue,
    early: Option<Box<Early>>,
    /// Where the last piece ends, once that has arrived.
    final_len: Option<u64>,
    /// The offset that the peer was last told has been read.
    reported: u64,
    report: Report,
    /// What a read gets after `ready`.
    error: Option<ChannelError>,
    /// The code of a STOP that is due, and how many bytes past what was read it tolerates.
    stop: Option<(u32, u8)>,
    /// What the read half had taken and not handed on when it was dropped. It saturates.
    pub unseen: u16,
    pub has_waiting_reader: bool,
}

impl Incoming {
    pub fn memory(&self) -> usize {
        self.ready.memory() + self.early.as_ref().map_or(0, |early| early.memory)
    }

    fn is_complete(&self) -> bool {
        self.final_len == Some(self.ready.end())
    }

    fn is_read_to_end(&self) -> bool {
        self.final_len == Some(self.ready.start())
    }

    fn has_unread(&self) -> bool {
        !self.ready.is_empty() || self.early.is_some()
    }

    /// The end of all that has arrived.
    fn highest(&self) -> u64 {
        let last = self.early.as_ref().and_then(|early| early.pieces.last_key_value());
        last.map_or(self.ready.end(), |(offset, bytes)| offset + bytes.len() as u64)
    }

    /// No more than `limit` may be unread. `window` is what the peer was asked to keep to.
    pub fn handle_piece(
        &mut self,
        offset: u64,
        bytes: &[u8],
        is_last: bool,
        (window, limit): (u64, usize),
    ) -> Result<(), &'static str> {
        let end = offset + bytes.len() as u64;
        if self.error.is_some() || bytes.is_empty() && !is_last {
            return Ok(());
        } else if end > self.ready.start().saturating_add(limit as u64) {
            return Err("it has sent more on a channel than may be unread");
        } else if self.final_len.is_some_and(|len| is_last || end > len)
            || is_last && end < self.highest()
        {
            return Err("it has sent past the end of a channel");
        }
        self.final_len = if is_last { Some(end) } else { self.final_len };
        // Many channels with little unread must not each take a large block.
        let push = if window < 4 * LARGE_BLOCK as u64 {
            ByteQueue::push_sparingly
        } else {
            ByteQueue::push
        };
        if offset == self.ready.end() && self.early.is_none() {
            push(&mut self.ready, bytes);
            return Ok(());
        }
        self.hold(offset, bytes)?;
        while let Some(piece) = self.take_early() {
            push(&mut self.ready, &piece);
        }
        Ok(())
    }

    fn hold(&mut self, offset: u64, bytes: &[u8]) -> Result<(), &'static str> {
        if bytes.is_empty() {
            return Ok(());
        }
        let early = self.early.get_or_insert_default();
        let before = early.pieces.range(..offset + bytes.len() as u64).next_back();
        if offset < before.map_or(self.ready.end(), |(start, it)| start + it.len() as u64) {
            return Err("it has sent two pieces of a channel that overlap");
        }
        early.pieces.insert(offset, bytes.into());
        early.memory += bytes.len() + EARLY_PIECE_COST;
        Ok(())
    }

    /// The piece that comes next, if it has arrived.
    fn take_early(&mut self) -> Option<Box<[u8]>> {
        let early = self.early.as_mut()?;
        let piece = early.pieces.remove(&self.ready.end())?;
        early.memory -= piece.len() + EARLY_PIECE_COST;
        self.early.take_if(|early| early.pieces.is_empty());
        Some(piece)
    }

    /// What has arrived in order can still be read.
    pub fn handle_reset(&mut self, code: u32) {
        if !self.is_complete() && self.error.is_none() {
            (self.error, self.early) = (Some(ChannelError::ResetByPeer(code)), None);
        }
    }

    /// Drops what is unread. The peer is told, unless it has sent all that it will, and all was read.
    pub fn stop(&mut self, code: u32, tolerance: u8) {
        if self.error.is_none() && (!self.is_complete() || self.has_unread()) {
            (self.stop, self.error) = (Some((code, tolerance)), Some(ChannelError::ResetHere));
        }
        self.discard();
    }

    /// Nobody will read any more, but the peer may still sign off with a `trailer` of so many bytes.
    /// Returns whether all else was read.
    pub fn abandon(&mut self, trailer: u8) -> bool {
        let (unread, unseen) = (self.highest() - self.ready.start(), u64::from(self.unseen));
        let is_all_read = unread + unseen <= trailer.into();
        if is_all_read && self.is_complete() {
            self.discard();
        } else {
            self.stop(0, if is_all_read { trailer - unseen as u8 } else { 0 });
        }
        is_all_read
    }

    pub fn discard(&mut self) {
        if self.has_unread() {
            self.error.get_or_insert(ChannelError::Closed);
        }
        (self.ready, self.early) = (ByteQueue::starting_at(self.ready.start()), None);
    }

    /// How much can be read, which is 0 at the end.
    pub fn readable(&self, shared: &Shared) -> Option<Result<usize, ChannelError>> {
        match self.error {
            _ if !self.ready.is_empty() => Some(Ok(self.ready.len())),
            Some(error) => Some(Err(error)),
            None if self.is_complete() => Some(Ok(0)),
            None => shared.has_peer_ended.then_some(Err(ChannelError::Closed)),
        }
    }

    /// Tells the peer what has been read: at once if it may soon be held up, and otherwise later.
    /// That goes on after the last piece, since a peer that is closing waits only for one that reads.
    pub fn on_read(&mut self, id: ChannelId, shared: &mut Shared) {
        self.ready.release_if_empty();
        if self.is_read_to_end() || self.error.is_some() || !shared.phase.may_send() {
            return;
        }
        let step = shared.given.window(self.reported) / 4;
        if self.final_len.is_none() && self.ready.start() - self.reported >= step {
            self.report = Report::Now;
        } else if self.report == Report::Nothing {
            self.report = Report::Later;
            shared.unreported.push(id);
        }
    }

    pub fn reported(&self) -> u64 {
        self.reported
    }

    pub fn report_now(&mut self) {
        if self.report == Report::Later {
            self.report = if self.is_read_to_end() { Report::Nothing } else { Report::Now };
        }
    }

    pub fn has_record_due(&self) -> bool {
        self.stop.is_some() || self.report == Report::Now
    }

    pub fn take_record(&mut self, ChannelId(channel): ChannelId) -> Option<Record<'static>> {
        let offset = self.has_record_due().then_some(self.ready.start())?;
        (self.report, self.reported) = (Report::Nothing, offset);
        match self.stop.take() {
            Some((code, tolerance)) => {
                Some(Record::Stop { channel, offset: offset + u64::from(tolerance), code })
            }
            None => Some(Record::Read { channel, offset }),
        }
    }

    /// Wakes a reader that can go on.
    pub fn report(&mut self, id: ChannelId, shared: &mut Shared) {
        if self.has_waiting_reader && self.readable(shared).is_some() {
            self.has_waiting_reader = false;
            shared.events.push_back(ChannelEvent::Readable(id));
        }
    }
}
