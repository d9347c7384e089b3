//! How a connection ends, and what it still says afterwards.

use std::time::Duration;

use super::repeats::Repeats;
use super::restart::Finding;
use super::{Connection, Failure, State};
use crate::proto::time::Time;
use crate::wire::{Flags, Header, Packet, Seq};

/// How often the last ACK or the reset is repeated before the socket goes away.
const FINAL_REPEATS: u8 = 3;
/// Keeps those repeats within the time that a socket may take to close.
const MAX_FINAL_INTERVAL: Duration = Duration::from_millis(700);
/// A peer that is told of thousands of resets at once needs this long to confirm them.
const MIN_RESET_INTERVAL: Duration = Duration::from_millis(50);
/// UDX has no answer to a reset. Ours is an ACK whose numbers are set back by this much, which
/// any stream that does not expect it, and any other implementation, takes for stale.
const CONFIRMATION_OFFSET: u64 = 3 << 30;

/// A closed connection, which answers a peer that has not heard the end of it.
#[derive(Debug)]
pub(super) struct Linger {
    pub outcome: Result<(), Failure>,
    pub since: Time,
    /// `None` once the connection may be forgotten.
    pub until: Option<Time>,
    /// The ack that the peer had reached.
    pub acked: Seq,
    /// The peer's reset, if that closed the stream.
    pub reset: Option<Header>,
    /// Whether a DESTROY, or the confirmation of the peer's, should leave now.
    is_word_due: bool,
    /// Of our reset, or else of the last ACK. `None` if the peer needs neither.
    repeats: Option<Repeats>,
    is_socket_closing: bool,
    /// An orphan that closed cleanly was sent more data, and has refused it.
    has_refused: bool,
    /// The peer has opened the same ids again, and must not be told that its packets arrived.
    has_seen_successor: bool,
}

impl Linger {
    pub fn is_clean(&self) -> bool {
        self.outcome.is_ok() && !self.has_refused
    }

    pub fn is_repeating(&self) -> bool {
        self.repeats.is_some()
    }

    pub fn is_word_due(&self) -> bool {
        self.is_word_due
    }

    /// What a stream that has not closed cleanly has to say now. `destroy` is its own reset.
    pub fn take_word(&mut self, destroy: Header) -> Option<Header> {
        std::mem::take(&mut self.is_word_due).then(|| {
            self.reset.map_or(destroy, |reset| Header { id: destroy.id, ..confirmation_of(reset) })
        })
    }
}

fn confirmation_of(reset: Header) -> Header {
    let [seq, ack] = [reset.ack, reset.seq].map(|number| number.plus(CONFIRMATION_OFFSET));
    Header { flags: Flags::BARE_ACK, data_offset: 0, seq, ack, ..reset }
}

impl Connection {
    /// `None` while the stream is open.
    pub fn outcome(&self) -> Option<Result<(), Failure>> {
        match &self.state {
            State::Closed(linger) => Some(linger.outcome),
            State::Open | State::Orphaned => None,
        }
    }

    /// Whether the stream is closed and has nothing more to answer.
    pub fn is_expired(&self) -> bool {
        matches!(&self.state, State::Closed(linger) if linger.until.is_none())
    }

    /// Whether the stream has reset its peer, which has not confirmed that.
    pub fn is_repeating_reset(&self) -> bool {
        matches!(&self.state, State::Closed(it) if !it.is_clean() && it.is_repeating())
    }

    /// Aborts the stream, and drops what is unread.
    pub fn destroy(&mut self, now: Time) {
        if self.outcome().is_none() {
            self.close(now, Err(Failure::Destroyed));
            self.receiver.discard_unread();
        }
    }

    /// The socket is about to close, so repeat now whatever the peer may lack.
    pub fn on_socket_closing(&mut self, now: Time) {
        let (is_settled, repeats) = (self.is_settled(), self.final_repeats(now));
        let State::Closed(linger) = &mut self.state else { return };
        linger.is_socket_closing = true;
        if if linger.is_clean() { !is_settled } else { linger.repeats.is_some() } {
            linger.repeats = Some(repeats);
        } else {
            linger.until = None;
        }
    }

    /// Whether the peer is known to have closed, having acknowledged the ACK of its END.
    fn is_settled(&self) -> bool {
        self.end_acked_end && self.is_end_acked()
    }

    fn final_repeats(&self, now: Time) -> Repeats {
        let interval = self.sender.pto().min(MAX_FINAL_INTERVAL);
        Repeats::new(now, FINAL_REPEATS, interval, interval)
    }

    /// They last as long as the stream lingers, so that an outage does not leave a reader waiting.
    fn reset_repeats(&self, now: Time) -> Repeats {
        let longest = self.timeout() / 4;
        Repeats::new(now, u8::MAX, self.sender.pto().max(MIN_RESET_INTERVAL).min(longest), longest)
    }

    /// If this side moves just as its last ACK is lost, the peer's own repeats cannot reach it.
    fn roaming_repeats(&self, now: Time) -> Option<Repeats> {
        let interval = self.timeout() / 10;
        (self.liveness.is_watchful() && !self.is_settled())
            .then(|| Repeats::new(now, FINAL_REPEATS, interval, interval * 2))
    }

    pub(super) fn close_if_done(&mut self, now: Time) {
        if self.is_end_acked() && (self.has_peer_ended() || self.is_orphan()) {
            self.close(now, Ok(()));
        }
    }

    pub(super) fn close(&mut self, now: Time, outcome: Result<(), Failure>) {
        let linger = Linger {
            outcome,
            since: now,
            until: self.remote.map(|_| now + self.timeout()),
            acked: self.sender.acked_seq(),
            reset: None,
            is_word_due: outcome.is_err(),
            repeats: match outcome {
                Err(_) => Some(self.reset_repeats(now)),
                Ok(()) => self.roaming_repeats(now),
            },
            is_socket_closing: false,
            has_refused: false,
            has_seen_successor: false,
        };
        self.state = State::Closed(Box::new(linger));
        if outcome.is_err() {
            self.sender.abandon();
        }
        self.end_succession();
        self.receiver.discard_gaps();
        self.trim();
    }

    pub(super) fn on_reset(&mut self, now: Time, reset: Header) {
        self.close(now, Err(Failure::Reset));
        if let State::Closed(linger) = &mut self.state {
            (linger.reset, linger.repeats) = (Some(reset), None);
        }
    }

    /// How long the stream waits without progress on its present path.
    pub fn timeout(&self) -> Duration {
        self.liveness.timeout(self.sender.learned_pto())
    }

    pub(super) fn give_up_at(&self) -> Option<Time> {
        Some(self.liveness.waiting_since()? + self.timeout())
    }

    pub(super) fn give_up(&mut self, now: Time) {
        // udx-native forgets a closed stream at once, so if its last ACK is lost, none will come.
        if self.sender.is_only_end_unacked() && self.has_peer_ended() {
            return self.close(now, Ok(()));
        }
        let after = now - self.liveness.waiting_since().unwrap_or(now);
        let small_packets_pass = self.liveness.answered_at() > now - after / 2;
        let oversized = self.sender.stuck_size().filter(|_| small_packets_pass);
        self.close(now, Err(Failure::TimedOut { after, oversized }));
    }

    pub(super) fn handle_lingering_packet(&mut self, now: Time, packet: &Packet) {
        let (header, own_reset) = (packet.header, self.header(Flags::DESTROY));
        self.liveness.on_heard(now);
        let State::Closed(linger) = &mut self.state else { return };
        if linger.is_clean() {
            return self.answer_after_clean_close(now, packet);
        }
        let confirmation = confirmation_of(own_reset);
        let is_reset = header.flags.has(Flags::DESTROY);
        if is_reset || (header.seq, header.ack) == (confirmation.seq, confirmation.ack) {
            linger.is_word_due |= is_reset && linger.reset.is_some();
            linger.repeats = None;
            linger.until = linger.until.filter(|_| !linger.is_socket_closing);
        }
    }

    fn answer_after_clean_close(&mut self, now: Time, packet: &Packet) {
        let flags = packet.header.flags;
        if !self.is_from_closed_peer(packet) {
            return;
        } else if flags.has(Flags::HEARTBEAT) {
            return self.receiver.request_ack();
        }
        self.handle_ack(now, packet);
        if !self.handle_unwanted_data(now, packet) {
            return self.refuse(now);
        }
        let (repeats, acked) = (self.final_repeats(now), self.sender.acked_seq());
        let State::Closed(linger) = &mut self.state else { return };
        linger.acked = acked;
        if flags.has(Flags::DATA | Flags::END) && linger.is_socket_closing {
            // The peer is still asking, so the repeats so far were lost.
            linger.repeats = Some(repeats);
        }
    }

    /// A packet that acknowledges our END is the old peer's. So may be one that does not, as
    /// udx-native resends a packet with the ack that it first had, but it may be a successor's.
    fn is_from_closed_peer(&mut self, packet: &Packet) -> bool {
        if packet.header.ack == self.sender.next_seq() {
            return true;
        }
        let is_successor = self.is_settled() || self.examine(packet) != Finding::Consistent;
        let State::Closed(linger) = &mut self.state else { return false };
        linger.has_seen_successor |= is_successor;
        !linger.has_seen_successor
    }

    /// Resets a peer that goes on writing to a stream that was dropped.
    pub(super) fn refuse(&mut self, now: Time) {
        self.trailer = None;
        let (lasting, last) = (self.reset_repeats(now), self.final_repeats(now));
        let State::Closed(linger) = &mut self.state else { return self.destroy(now) };
        linger.repeats = Some(if linger.is_socket_closing { last } else { lasting });
        (linger.has_refused, linger.is_word_due) = (true, true);
        self.receiver.discard_gaps();
    }

    pub(super) fn linger_deadline(&self, linger: &Linger) -> Option<Time> {
        let repeat = linger.repeats.and_then(|repeats| repeats.deadline());
        // An unanswered END is still resent, in case it was the END that was lost.
        let resend = self.sender.poll_timeout(self.liveness.max_backoff());
        let while_clean =
            [resend, self.trailer_deadline()].map(|at| at.filter(|_| linger.is_clean()));
        [Some(linger.until?), repeat].into_iter().chain(while_clean).flatten().min()
    }

    pub(super) fn handle_lingering_timeout(&mut self, now: Time) {
        let is_trailer_overdue = self.trailer_deadline().is_some_and(|at| at <= now);
        let State::Closed(linger) = &mut self.state else { return };
        linger.until = linger.until.filter(|&until| until > now);
        let is_clean = linger.is_clean();
        // A successor must not be told that its packets have arrived.
        let is_silent = is_clean && linger.has_seen_successor;
        if let Some(repeats) = &mut linger.repeats
            && repeats.take_due(now)
        {
            let is_over = linger.is_socket_closing && repeats.deadline().is_none();
            linger.until = linger.until.filter(|_| !is_over);
            linger.is_word_due |= !is_clean;
            if is_clean && !is_silent {
                self.receiver.request_ack();
            }
        }
        if is_clean && is_trailer_overdue {
            self.refuse(now);
        } else if is_clean {
            self.sender.handle_timeout(now, self.liveness.max_backoff());
        }
    }
}
