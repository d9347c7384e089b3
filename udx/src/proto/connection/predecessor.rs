//! Keeps a stream apart from the one that had its id a moment ago.
//!
//! The old peer may still be there, lingering or waiting for its last ACK. All that it sends
//! acknowledges what the old stream sent. So the new stream sends fewer packets than that, until
//! it hears an ack which only a new peer can give.

use std::ops::Range;
use std::time::Duration;

use super::Connection;
use crate::proto::time::Time;
use crate::wire::{Flags, Header, Seq};

/// How long a reset is taken for a repeat of the one that closed the old stream. Repeats stop
/// when they are confirmed, so they seldom go on for longer.
const RESET_ECHO: Duration = Duration::from_secs(2);
/// Marks a last ACK that a successor sends in its predecessor's name. It may follow the successor's
/// own first packets, so its place does not date it. No other packet of ours has this window.
const PREDECESSORS_WINDOW: u32 = 1;

/// What a closed stream leaves to the next one with its id.
#[derive(Clone, Copy, Debug)]
pub struct Predecessor {
    /// What it would say to its peer if asked: the last ACK, or a reset.
    final_packet: Header,
    /// The lowest ack that its peer can still send. The highest is the final packet's seq.
    acked: Seq,
    /// The seq and ack of the reset that closed it, and until when that may come again.
    reset: Option<((Seq, Seq), Time)>,
    until: Time,
}

impl Predecessor {
    pub fn new(last: Header, acked: Seq, reset: Option<(Seq, Seq)>, lingers: Range<Time>) -> Self {
        Self {
            final_packet: Header { window: PREDECESSORS_WINDOW, ..last },
            acked,
            reset: reset.map(|numbers| (numbers, lingers.start + RESET_ECHO)),
            until: lingers.end,
        }
    }
}

#[derive(Debug)]
pub(super) struct Succession {
    predecessor: Predecessor,
    pub is_final_packet_due: bool,
}

impl Succession {
    pub fn deadline(&self) -> Time {
        self.predecessor.until
    }

    pub fn final_packet(&self) -> Header {
        self.predecessor.final_packet
    }
}

impl Connection {
    /// Must come before the stream is used.
    pub fn succeed(&mut self, predecessor: Predecessor) {
        self.succession = Some(Box::new(Succession { predecessor, is_final_packet_due: false }));
        self.is_successor = true;
        self.sender.limit_packets(self.old_acks_from().map(|lowest| lowest - 1));
    }

    /// The least count of our packets that the old peer would seem to acknowledge, if it is any.
    fn old_acks_from(&self) -> Option<u64> {
        let acked = self.succession.as_ref()?.predecessor.acked;
        acked.ahead_of(self.sender.base()).filter(|&count| count > 0)
    }

    /// A stream that may send no packet at all asks who is there, unless it has another peer.
    pub(super) fn review_succession(&mut self, now: Time, remote_id: u32) {
        let Some(succession) = self.succession.as_ref().filter(|_| self.old_acks_from() == Some(1))
        else {
            return;
        };
        if succession.final_packet().id == remote_id {
            self.probe_path(now);
        } else {
            self.end_succession();
        }
    }

    /// Returns whether the packet is from the old peer, in which case it has been dealt with.
    pub(super) fn divert_to_predecessor(&mut self, now: Time, header: &Header) -> bool {
        if self.is_last_ack_of_another(header) {
            return true;
        }
        let can_tell_by_ack = self.old_acks_from().is_some();
        let Some(succession) = self.succession.as_deref_mut() else { return false };
        let Predecessor { final_packet, acked, reset, until } = succession.predecessor;
        let is_old_ack =
            header.ack.ahead_of(acked).is_some() && final_packet.seq.ahead_of(header.ack).is_some();
        let is_old_reset = header.flags.has(Flags::DESTROY)
            && reset.is_some_and(|(reset, until)| reset == (header.seq, header.ack) && now < until);
        if now < until && (can_tell_by_ack && is_old_ack || is_old_reset) {
            succession.is_final_packet_due |= header.flags.has(Flags::DATA | Flags::END);
            return true;
        }
        self.end_succession();
        false
    }

    /// Such an ACK is this stream's own only if it is all that the stream lacks for a clean close.
    fn is_last_ack_of_another(&self, header: &Header) -> bool {
        let is_last_ack = header.window == PREDECESSORS_WINDOW && header.flags == Flags::BARE_ACK;
        let covers_all = (header.seq, header.ack) == (self.receiver.ack(), self.sender.next_seq());
        self.is_successor && is_last_ack && !(self.has_peer_ended() && covers_all)
    }

    pub(super) fn end_succession(&mut self) {
        if self.succession.take().is_some() {
            self.sender.limit_packets(None);
        }
    }
}
