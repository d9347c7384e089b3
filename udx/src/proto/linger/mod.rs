//! What is left of a closed stream: enough to answer a peer that has not heard the end of it. A
//! busy server has very many, so it is kept small.

mod repeats;

use std::time::Duration;

use super::connection::{Finding, MAX_LAG, PeerHistory, Predecessor};
use super::receiver::INITIAL_WINDOW;
use super::time::Time;
use crate::wire::{Flags, Header, Packet, Seq};

/// UDX has no answer to a reset. Ours is an ACK whose numbers are set back by this much, which
/// any stream that does not expect it, and any other implementation, takes for stale.
const CONFIRMATION_OFFSET: u64 = 3 << 30;
/// How long the END may take to follow a trailer, unless the path is slow.
const TRAILER_WAIT: Duration = Duration::from_secs(1);

pub fn trailer_wait(pto: Duration) -> Duration {
    TRAILER_WAIT.max(pto * 4)
}

/// A duration, rounded up to whole milliseconds. As a deadline it counts from the close.
#[derive(Clone, Copy, Debug)]
struct Millis(u32);

impl Millis {
    fn of(duration: Duration) -> Self {
        Self(duration.as_nanos().div_ceil(1_000_000).try_into().unwrap_or(u32::MAX))
    }

    fn get(self) -> Duration {
        Duration::from_millis(self.0.into())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// Both sides have ended. `is_settled` says that the peer is known to need nothing more.
    Complete { is_settled: bool },
    /// The application has gone and our END is acknowledged, but the peer has not ended. It may
    /// still sign off with `trailer_room` bytes, if that is any.
    Orphaned { trailer_room: Option<u8> },
    /// We have reset the stream.
    Reset,
    /// The peer has, with these numbers.
    ResetByPeer { seq: Seq, ack: Seq },
    /// There is no peer to tell: it has gone, or the stream was a relay leg.
    Silent,
}

/// What a connection knows as it closes.
#[derive(Debug)]
pub struct Closure {
    pub ending: Ending,
    /// Any packet that it could send now.
    pub header: Header,
    /// The ack that the peer has reached.
    pub acked: Seq,
    pub pto: Duration,
    pub timeout: Duration,
    pub trailer_deadline: Option<Time>,
    pub is_roaming: bool,
    pub is_ack_due: bool,
    pub restart_check: Option<Box<RestartCheck>>,
}

/// Tells the old peer from a successor with the same ids, where the ack does not.
#[derive(Debug)]
pub struct RestartCheck {
    pub history: PeerHistory,
    pub own_base: Seq,
    pub peer_base: Seq,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Lingering,
    SocketClosing,
    Expired,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Due {
    Nothing,
    Answer,
    Repeat,
}

#[derive(Debug)]
pub struct Linger {
    ending: Ending,
    remote_id: u32,
    seq: Seq,
    ack: Seq,
    acked: Seq,
    since: Time,
    timeout: Millis,
    pto_ms: u16,
    /// Counts only while `is_repeating`.
    repeat_at: Millis,
    repeats: u8,
    is_repeating: bool,
    /// When bytes that no END has followed stop being a trailer. Zero while there are none.
    trailer_deadline: Millis,
    phase: Phase,
    due: Due,
    is_roaming: bool,
    /// The peer has opened the same ids again, and must not be told that its packets arrived.
    has_seen_successor: bool,
    restart_check: Option<Box<RestartCheck>>,
}

impl Linger {
    pub fn new(now: Time, closure: Closure) -> Self {
        let Closure { ending, header, acked, is_roaming, restart_check, .. } = closure;
        let trailer_left =
            closure.trailer_deadline.map(|at| (at - now).max(Duration::from_millis(1)));
        let mut linger = Self {
            ending,
            remote_id: header.id,
            seq: header.seq,
            ack: header.ack,
            acked,
            since: now,
            timeout: Millis::of(closure.timeout),
            pto_ms: Millis::of(closure.pto).0.try_into().unwrap_or(u16::MAX),
            repeat_at: Millis(0),
            repeats: 0,
            is_repeating: false,
            trailer_deadline: Millis::of(trailer_left.unwrap_or_default()),
            phase: Phase::Lingering,
            due: Due::Nothing,
            is_roaming,
            has_seen_successor: false,
            restart_check,
        };
        if closure.is_ack_due || !linger.is_clean() {
            linger.due = Due::Answer;
        }
        linger.restart_repeats(now);
        linger
    }

    /// For a relay leg: it only keeps stray packets from the application.
    pub fn silent(now: Time, timeout: Duration) -> Self {
        let closure = Closure {
            ending: Ending::Silent,
            header: Header::default(),
            acked: Seq::default(),
            pto: Duration::ZERO,
            timeout,
            trailer_deadline: None,
            is_roaming: false,
            is_ack_due: false,
            restart_check: None,
        };
        Self::new(now, closure)
    }

    fn is_clean(&self) -> bool {
        matches!(self.ending, Ending::Complete { .. } | Ending::Orphaned { .. })
    }

    /// Whether both sides have ended.
    pub fn is_complete(&self) -> bool {
        matches!(self.ending, Ending::Complete { .. })
    }

    fn is_settled(&self) -> bool {
        self.ending == Ending::Complete { is_settled: true }
    }

    fn pto(&self) -> Duration {
        Duration::from_millis(self.pto_ms.into())
    }

    /// Whether it has nothing more to answer. A last packet may still be due.
    pub fn is_expired(&self) -> bool {
        self.phase == Phase::Expired
    }

    /// What the next stream with its id must know, if anything.
    pub fn as_predecessor(&self) -> Option<Predecessor> {
        let flags = if self.is_clean() { Flags::BARE_ACK } else { Flags::DESTROY };
        let reset = match self.ending {
            Ending::ResetByPeer { seq, ack } => Some((seq, ack)),
            Ending::Silent => return None,
            _ => None,
        };
        Some(Predecessor::new(self.header(flags), self.acked, reset, self.since..self.expires_at()))
    }

    fn expires_at(&self) -> Time {
        self.since + self.timeout.get()
    }

    /// Whether a packet from another address may be from a roaming peer that has moved.
    pub fn may_follow(&self, header: &Header) -> bool {
        let is_near =
            |a: Seq, b: Seq| a.ahead_of(b).or(b.ahead_of(a)).is_some_and(|by| by <= MAX_LAG);
        let acks_what_was_sent = self.seq.ahead_of(header.ack).is_some_and(|by| by <= MAX_LAG);
        self.is_roaming && acks_what_was_sent && is_near(header.seq, self.ack)
    }

    pub fn handle_packet(&mut self, now: Time, packet: &Packet) {
        let header = packet.header;
        if !self.is_clean() {
            return self.handle_packet_after_reset(header);
        } else if self.is_expired() || !self.is_from_old_peer(packet) {
            return;
        } else if header.flags.has(Flags::HEARTBEAT) {
            self.due = Due::Answer;
            return;
        }
        self.handle_ack(now, header.ack);
        if header.is_numbered() {
            self.handle_data(now, packet);
        }
    }

    fn handle_packet_after_reset(&mut self, header: Header) {
        let is_reset = header.flags.has(Flags::DESTROY);
        if is_reset && self.ending != Ending::Reset {
            self.due = Due::Answer;
        }
        if is_reset || (header.seq, header.ack) == confirmation_of(self.seq, self.ack) {
            self.stop_repeats();
        }
    }

    /// A packet that acknowledges our END is the old peer's. So may be one that does not, as
    /// udx-native resends a packet with the ack that it first had, but it may be a successor's.
    fn is_from_old_peer(&mut self, packet: &Packet) -> bool {
        if packet.header.ack == self.seq {
            return true;
        }
        self.has_seen_successor |= self.is_settled() || self.examine(packet) != Finding::Consistent;
        !self.has_seen_successor
    }

    fn examine(&mut self, packet: &Packet) -> Finding {
        let Header { flags, seq, ack, .. } = packet.header;
        let can_examine =
            !flags.has(Flags::HEARTBEAT | Flags::DESTROY) && self.seq.ahead_of(ack).is_some();
        match self.restart_check.as_deref_mut().filter(|_| can_examine) {
            Some(it) => it.history.examine(packet, seq.ahead_of(it.peer_base), ack == it.own_base),
            None => Finding::Consistent,
        }
    }

    fn handle_ack(&mut self, now: Time, ack: Seq) {
        if ack == self.seq && self.acked != self.seq {
            self.acked = ack;
            self.restart_repeats(now);
        }
    }

    /// Acknowledges what is old, the END and a trailer. Anything else has no reader.
    fn handle_data(&mut self, now: Time, packet: &Packet) {
        let flags = packet.header.flags;
        let len = if flags.has(Flags::DATA) { packet.payload.len() } else { 0 };
        self.due = Due::Answer;
        if let Ending::Orphaned { trailer_room } = self.ending
            && let Some(ahead) = packet.header.seq.ahead_of(self.ack)
        {
            let room = trailer_room.and_then(|room| room.checked_sub(len.try_into().ok()?));
            // An END that is one ahead may have overtaken the trailer. It will come again.
            if (ahead, len) != (0, 0) && (ahead > 1 || room.is_none()) {
                return self.reset(now);
            } else if (ahead, len) != (0, 0) && self.trailer_deadline.0 == 0 {
                self.trailer_deadline = Millis::of(now - self.since + trailer_wait(self.pto()));
            }
            if ahead == 0 {
                self.ack = self.ack.plus(1);
                self.ending = match flags.has(Flags::END) {
                    true => Ending::Complete { is_settled: false },
                    false => Ending::Orphaned { trailer_room: room },
                };
            }
        }
        if self.phase == Phase::SocketClosing {
            // The peer is still asking, so the repeats so far were lost.
            self.restart_repeats(now);
        }
    }

    fn reset(&mut self, now: Time) {
        (self.ending, self.due, self.restart_check) = (Ending::Reset, Due::Answer, None);
        self.restart_repeats(now);
    }

    fn trailer_deadline(&self) -> Option<Time> {
        let is_awaited =
            matches!(self.ending, Ending::Orphaned { .. }) && self.trailer_deadline.0 > 0;
        is_awaited.then(|| self.since + self.trailer_deadline.get())
    }

    /// `None` once it has expired.
    pub fn poll_timeout(&self) -> Option<Time> {
        let deadlines = [Some(self.expires_at()), self.repeat_deadline(), self.trailer_deadline()];
        deadlines.into_iter().flatten().min().filter(|_| !self.is_expired())
    }

    pub fn handle_timeout(&mut self, now: Time) {
        if self.expires_at() <= now {
            self.expire();
        } else if self.trailer_deadline().is_some_and(|at| at <= now) {
            self.reset(now);
        } else if self.repeat_deadline().is_some_and(|at| at <= now) {
            self.repeat(now);
        }
    }

    /// Ends it now. A peer that has yet to end is told that nobody will acknowledge that.
    pub fn expire(&mut self) {
        if !self.is_expired() && matches!(self.ending, Ending::Orphaned { .. }) {
            self.due = Due::Repeat;
        }
        self.phase = Phase::Expired;
    }

    /// As `expire`, and a reset that the peer may lack is due once more.
    pub fn shut_down(&mut self) {
        if self.is_repeating_reset() {
            self.due = Due::Repeat;
        }
        self.expire();
    }

    pub fn wants_transmit(&self) -> bool {
        self.due != Due::Nothing
    }

    /// The packet to send, which is only a header.
    pub fn poll_transmit(&mut self) -> Option<Header> {
        let due = std::mem::replace(&mut self.due, Due::Nothing);
        let flags = match self.ending {
            _ if due == Due::Nothing => return None,
            Ending::Silent => return None,
            Ending::Reset => Flags::DESTROY,
            Ending::ResetByPeer { seq, ack } => {
                let (seq, ack) = confirmation_of(seq, ack);
                return Some(Header { seq, ack, ..self.header(Flags::BARE_ACK) });
            }
            _ if due == Due::Repeat && self.has_seen_successor => return None,
            Ending::Orphaned { .. } if self.phase != Phase::Lingering => Flags::GONE,
            // In case it was the END that was lost, and not its ACK.
            _ if due == Due::Repeat && self.acked != self.seq => {
                return Some(Header { seq: self.acked, ..self.header(Flags::END) });
            }
            _ => Flags::BARE_ACK,
        };
        Some(self.header(flags))
    }

    /// The window is open, so that a peer which has more to write finds out that nobody reads.
    fn header(&self, flags: Flags) -> Header {
        let (id, seq, ack, window) = (self.remote_id, self.seq, self.ack, INITIAL_WINDOW as u32);
        Header { flags, data_offset: 0, id, window, seq, ack }
    }
}

/// The seq and the ack that confirm a reset with these.
fn confirmation_of(seq: Seq, ack: Seq) -> (Seq, Seq) {
    (ack.plus(CONFIRMATION_OFFSET), seq.plus(CONFIRMATION_OFFSET))
}
