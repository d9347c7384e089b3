//! A connection whose application has gone, and what it does about data that nobody will read.

use super::{Connection, State};
use crate::proto::linger::trailer_wait;
use crate::proto::time::Time;
use crate::wire::{Flags, Packet};

/// Room for a closing alert of TLS, which is 24 to 85 bytes.
const MAX_TRAILER: u8 = 128;

/// The few bytes with which a protocol signs off as it ends its direction. A stream that was shut
/// down and then dropped discards them, as a reset would fail a peer that has done nothing wrong.
#[derive(Clone, Copy, Debug)]
pub(super) struct Trailer {
    room: u8,
    /// When bytes that no END has followed stop being a trailer.
    deadline: Option<Time>,
}

impl Connection {
    /// Queues the END because the application has asked for it, not because it has dropped the stream.
    pub fn shut_down(&mut self) {
        self.finish();
        self.trailer.get_or_insert(Trailer { room: MAX_TRAILER, deadline: None });
    }

    /// The application is gone: deliver what it wrote, unless that would hide unread data, of which
    /// it had taken `dropped` bytes.
    pub fn orphan(&mut self, now: Time, dropped: usize) {
        let unread = self.readable() + dropped;
        let is_all_read = unread == 0 && !self.receiver.has_gaps();
        if self.path().is_none() || !(is_all_read || self.take_as_trailer(now, unread)) {
            self.destroy(now);
        } else if self.outcome().is_none() {
            self.state = State::Orphaned;
            self.sender.finish();
            self.close_if_done(now);
        }
        self.receiver.discard_unread();
    }

    pub(super) fn is_orphan(&self) -> bool {
        matches!(self.state, State::Orphaned)
    }

    /// Takes a packet for an application that has gone, or returns `false` if it calls for a reset.
    pub(super) fn handle_unwanted_data(&mut self, now: Time, packet: &Packet) -> bool {
        let flags = packet.header.flags;
        let len = if flags.has(Flags::DATA) { packet.payload.len() } else { 0 };
        let is_tolerable = match self.receiver.distance_to(packet.header.seq) {
            _ if !flags.has(Flags::DATA | Flags::END) => true,
            None => true,
            Some(0) if len == 0 => true,
            // An END that is one ahead may have overtaken the trailer.
            Some(ahead) => ahead <= 1 && self.take_as_trailer(now, len),
        };
        if is_tolerable {
            self.handle_data(now, packet);
            self.receiver.discard_unread();
        }
        is_tolerable
    }

    fn take_as_trailer(&mut self, now: Time, len: usize) -> bool {
        let wait = trailer_wait(self.sender.pto());
        let Some(trailer) = self.trailer.as_mut().filter(|it| len <= it.room.into()) else {
            return false;
        };
        trailer.room -= len as u8;
        trailer.deadline.get_or_insert(now + wait);
        true
    }

    pub(super) fn trailer_room(&self) -> Option<u8> {
        self.trailer.map(|trailer| trailer.room)
    }

    pub(super) fn trailer_deadline(&self) -> Option<Time> {
        self.trailer?.deadline.filter(|_| !self.has_peer_ended())
    }
}
