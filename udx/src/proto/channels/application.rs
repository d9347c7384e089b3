//! What the application does to channels. It holds each from `open` or `accept` until `release`.
//! A `poll_` method that gives `None` is answered by an event.

use std::num::NonZeroU8;

use super::{Channel, ChannelError, ChannelId, Channels, SendRoom, Shared};
use crate::proto::byte_queue::ByteQueue;

/// What a peer may still write to a channel that was shut down and dropped: a closing alert of TLS.
const MAX_TRAILER: u8 = 128;

type Polled<T> = Option<Result<T, ChannelError>>;

impl Channels {
    fn held<T>(&mut self, id: ChannelId, change: impl FnOnce(&mut Channel, &mut Shared) -> T) -> T {
        self.update(id, change).expect("a channel stays until it is released")
    }

    pub fn poll_open(&mut self) -> Polled<ChannelId> {
        if let Err(error) = self.shared.phase.check_open() {
            return Some(Err(error));
        } else if self.ours.opened >= self.ours.allowed {
            self.is_awaited = true;
            return None;
        }
        let id = ChannelId::new(self.ours.opened, true);
        (self.ours.opened, self.in_use) = (self.ours.opened + 1, self.in_use + 1);
        self.all.insert(id, Box::new(Channel { halves: 2, ..Channel::default() }));
        self.held(id, |channel, _| channel.outgoing.is_unannounced = true);
        Some(Ok(id))
    }

    /// In the order in which they were opened. Those that came before a close can still be taken.
    pub fn poll_accept(&mut self) -> Polled<ChannelId> {
        if self.theirs.accepted == self.theirs.opened {
            self.is_awaited = true;
            return self.shared.phase.check_open().err().map(Err);
        }
        (self.theirs.accepted, self.in_use) = (self.theirs.accepted + 1, self.in_use + 1);
        Some(Ok(ChannelId::new(self.theirs.accepted - 1, false)))
    }

    /// Nobody can accept a channel any more.
    pub fn on_owner_dropped(&mut self) {
        self.has_owner = false;
        self.refuse_if_unowned();
    }

    pub(super) fn refuse_if_unowned(&mut self) {
        while !self.has_owner && self.theirs.accepted < self.theirs.opened {
            let id = ChannelId::new(self.theirs.accepted, false);
            self.theirs.accepted += 1;
            self.reset(id, 0);
            self.held(id, |channel, _| (channel.halves, channel.is_released) = (0, true));
        }
    }

    /// How much can be read, which is 0 at the end.
    pub fn poll_readable(&mut self, id: ChannelId) -> Polled<usize> {
        let incoming = &mut self.all.get_mut(&id)?.incoming;
        let readable = incoming.readable(&self.shared);
        incoming.has_waiting_reader |= readable.is_none();
        readable
    }

    /// Lets `read` take from the front of what has arrived.
    pub fn read<T>(&mut self, id: ChannelId, read: impl FnOnce(&mut ByteQueue) -> T) -> T {
        self.held(id, |channel, shared| {
            let result = read(&mut channel.incoming.ready);
            channel.incoming.on_read(id, shared);
            result
        })
    }

    /// The room for a write of `wanted` bytes.
    pub fn poll_writable(&mut self, id: ChannelId, wanted: usize, room: SendRoom) -> Polled<usize> {
        self.held(id, |channel, shared| channel.outgoing.poll_writable(wanted, room, shared))
    }

    /// Lets `write` add to a channel that has been found writable, unless it has failed since.
    /// Returns the bytes written since it began.
    pub fn write(
        &mut self,
        id: ChannelId,
        write: impl FnOnce(&mut ByteQueue),
    ) -> Result<u64, ChannelError> {
        self.held(id, |channel, shared| channel.outgoing.write(shared, write))
    }

    /// How much a write can add to the block that the last one began.
    pub fn tail_room(&self, id: ChannelId) -> usize {
        self.all[&id].outgoing.queue.tail_room()
    }

    pub fn written(&self, id: ChannelId) -> u64 {
        self.all[&id].outgoing.written()
    }

    pub fn poll_shutdown(&mut self, id: ChannelId) -> Polled<()> {
        self.held(id, |channel, shared| {
            channel.outgoing.finish(shared);
            channel.outgoing.was_shut_down = true;
            channel.outgoing.poll_shutdown()
        })
    }

    pub fn poll_acked(&mut self, id: ChannelId, offset: u64) -> Polled<()> {
        let outgoing = &mut self.all.get_mut(&id)?.outgoing;
        let acked = outgoing.acked(offset, &self.shared);
        outgoing.has_receipts |= acked.is_none();
        acked
    }

    /// Fails if something that was written will never be acknowledged.
    pub fn check_flushed(&self, id: ChannelId) -> Result<(), ChannelError> {
        self.all[&id].outgoing.acked(self.written(id), &self.shared).unwrap_or(Ok(()))
    }

    pub fn weight(&self, id: ChannelId) -> NonZeroU8 {
        self.all[&id].outgoing.weight
    }

    pub fn set_weight(&mut self, id: ChannelId, weight: NonZeroU8) {
        self.held(id, |channel, _| channel.outgoing.weight = weight);
    }

    pub fn reset_writing(&mut self, id: ChannelId, code: u32) {
        self.held(id, |channel, _| channel.outgoing.reset(code));
    }

    pub fn reset_reading(&mut self, id: ChannelId, code: u32) {
        self.held(id, |channel, _| channel.incoming.stop(code, 0));
    }

    pub fn reset(&mut self, id: ChannelId, code: u32) {
        self.reset_writing(id, code);
        self.reset_reading(id, code);
    }

    pub fn on_write_half_dropped(&mut self, id: ChannelId) {
        self.held(id, |channel, shared| channel.outgoing.finish(shared));
        self.on_half_dropped(id);
    }

    /// The half had taken `dropped` bytes that the application never saw.
    pub fn on_read_half_dropped(&mut self, id: ChannelId, dropped: usize) {
        self.held(id, |channel, _| {
            channel.incoming.unseen = dropped.try_into().unwrap_or(u16::MAX)
        });
        self.on_half_dropped(id);
    }

    /// With both halves gone, what was written is still delivered, unless that would hide unread data.
    fn on_half_dropped(&mut self, id: ChannelId) {
        let is_last = self.held(id, |Channel { incoming, outgoing, halves, .. }, shared| {
            *halves -= 1;
            if *halves == 0 {
                let trailer = if outgoing.was_shut_down { MAX_TRAILER } else { 0 };
                if !incoming.abandon(trailer) {
                    outgoing.reset(0);
                }
                shared.has_orphans |= outgoing.unsent() > 0;
            }
            *halves == 0
        });
        self.in_use -= usize::from(is_last);
    }

    /// The application has no handle left, and so no half.
    pub fn release(&mut self, id: ChannelId) {
        self.held(id, |channel, _| channel.is_released = true);
    }
}
