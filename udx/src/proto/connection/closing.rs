//! How a connection ends. What it still says afterwards is up to its `Linger`.

use std::mem;
use std::time::Duration;

use super::{Connection, Failure, State};
use crate::proto::linger::{Closure, Ending, Linger, RestartCheck};
use crate::proto::path::{Path, Validation};
use crate::proto::time::Time;
use crate::wire::{Flags, Header};

impl Connection {
    /// `None` while the stream is open.
    pub fn outcome(&self) -> Option<Result<(), Failure>> {
        match &self.state {
            State::Closed(closed) => Some(closed.outcome),
            State::Open | State::Orphaned => None,
        }
    }

    pub(super) fn linger(&self) -> Option<&Linger> {
        if let State::Closed(closed) = &self.state { closed.linger.as_ref() } else { None }
    }

    pub(super) fn linger_mut(&mut self) -> Option<&mut Linger> {
        if let State::Closed(closed) = &mut self.state { closed.linger.as_mut() } else { None }
    }

    /// Takes what answers the peer from now on, so that the rest can be freed. Until then, the
    /// connection passes packets and timeouts on to it.
    pub fn take_linger(&mut self) -> Option<Linger> {
        if let State::Closed(closed) = &mut self.state { closed.linger.take() } else { None }
    }

    /// For a stream that has closed: the validation that the current path still lacks, if any.
    pub fn take_validation(&mut self) -> Option<Box<Validation>> {
        self.validation.take()
    }

    /// Aborts the stream and leaves no linger. Returns the reset, for the caller to send, unless
    /// there is no address that it may be repeated to.
    pub fn destroy_silently(&mut self, now: Time) -> Option<(Path, Header)> {
        let reset = self.header(Flags::DESTROY);
        self.destroy(now);
        self.take_linger();
        Some((self.path().filter(|_| self.validation.is_none())?, reset))
    }

    /// Aborts the stream, and drops what is unread.
    pub fn destroy(&mut self, now: Time) {
        if self.outcome().is_none() {
            self.close(now, Err(Failure::Destroyed));
            self.receiver.discard_unread();
        }
    }

    pub(super) fn close_if_done(&mut self, now: Time) {
        if self.is_end_acked()
            && (self.has_peer_ended() || self.is_orphan())
            && self.outcome().is_none()
        {
            self.close(now, Ok(()));
        }
    }

    pub(super) fn close(&mut self, now: Time, outcome: Result<(), Failure>) {
        let ending = match outcome {
            Err(_) => Ending::Reset,
            // It is settled if the peer has acknowledged the ACK of its END.
            Ok(()) if self.has_peer_ended() => Ending::Complete {
                is_settled: self.end_acked_end && self.is_end_acked() || self.is_peer_gone,
            },
            Ok(()) => Ending::Orphaned { trailer_room: self.trailer_room() },
        };
        self.close_as(now, outcome, ending);
    }

    pub(super) fn on_reset(&mut self, now: Time, Header { seq, ack, .. }: Header) {
        self.close_as(now, Err(Failure::Reset), Ending::ResetByPeer { seq, ack });
    }

    fn close_as(&mut self, now: Time, outcome: Result<(), Failure>, ending: Ending) {
        let may_be_asked = outcome.is_ok() && ending != Ending::Complete { is_settled: true };
        // No successor will share the random numbers of a dial.
        let needs_check = may_be_asked && !self.is_dialled;
        let closure = Closure {
            ending,
            header: self.header(Flags::BARE_ACK),
            acked: self.sender.acked_seq(),
            pto: self.sender.pto(),
            timeout: self.timeout(),
            trailer_deadline: self.trailer_deadline(),
            is_roaming: self.is_roaming,
            is_ack_due: self.receiver.is_ack_due() || self.receiver.ack_deadline().is_some(),
            restart_check: self.take_restart_check().filter(|_| needs_check).map(Box::new),
        };
        let linger = self.path().map(|_| Linger::new(now, closure));
        self.state = State::Closed(Box::new(super::Closed { outcome, linger }));
        if outcome.is_err() {
            self.sender.abandon();
        }
        self.channels_mut()
            .into_iter()
            .for_each(|it| it.on_closed(outcome == Err(Failure::Destroyed)));
        self.end_succession();
        (self.probes, self.won_challenge) = (None, None);
        self.receiver.discard_gaps();
        self.trim();
    }

    /// `None` once the numbers have run so far that the first ones could come round again.
    fn take_restart_check(&mut self) -> Option<RestartCheck> {
        let (history, ack) = (mem::take(&mut self.history), self.receiver.ack());
        let received = self.receiver.early_number(ack)?;
        let (own_base, peer_base) = (self.sender.base(), ack.plus(received.wrapping_neg()));
        (self.sender.packets_acked() < 1 << 31).then_some(RestartCheck {
            history,
            own_base,
            peer_base,
        })
    }

    /// How long the stream waits without progress on its present path.
    pub fn timeout(&self) -> Duration {
        self.liveness.timeout(self.sender.learned_pto())
    }

    /// A peer that has said that it is going still takes repairs while it speaks, but not for long
    /// after it has fallen silent.
    pub(super) fn give_up_at(&self) -> Option<Time> {
        let (since, timeout) = (self.liveness.waiting_since()?, self.timeout());
        if !(self.is_peer_gone && self.liveness.is_waiting()) {
            return Some(since + timeout);
        }
        let silent_since = since.max(self.liveness.heard_at());
        Some((silent_since + (self.pto() * 2).min(timeout / 8)).min(since + timeout))
    }

    /// The peer's socket has shown that it no longer knows the stream. If the peer had ended and
    /// has all that was written, that matters only when there is more to send.
    pub(in crate::proto) fn on_refused(&mut self, now: Time) {
        self.is_peer_gone = true;
        if self.outcome().is_none() && (self.sender.is_waiting() || !self.has_peer_ended()) {
            self.give_up(now);
        }
    }

    pub(super) fn give_up(&mut self, now: Time) {
        // udx-native forgets a closed stream at once, so if its last ACK is lost, none will come.
        if self.sender.is_only_end_unacked() && self.has_peer_ended() {
            return self.close(now, Ok(()));
        } else if self.is_peer_gone {
            return self.close_as(now, Err(Failure::Reset), Ending::Silent);
        }
        let after = now - self.liveness.waiting_since().unwrap_or(now);
        let small_packets_pass = self.liveness.answered_at() > now - after / 2;
        let oversized = self.sender.stuck_size().filter(|_| small_packets_pass);
        self.close(now, Err(Failure::TimedOut { after, oversized }));
    }
}

#[allow(dead_code, reason = "for callers that leave the linger in place: tests and fuzzing")]
impl Connection {
    /// Whether the stream is closed and has nothing more to answer.
    pub fn is_expired(&self) -> bool {
        self.outcome().is_some() && self.linger().is_none_or(Linger::is_expired)
    }

    pub fn is_repeating_reset(&self) -> bool {
        self.linger().is_some_and(Linger::is_repeating_reset)
    }

    pub fn on_socket_closing(&mut self, now: Time) {
        self.linger_mut().into_iter().for_each(|linger| linger.on_socket_closing(now));
    }

    pub fn as_predecessor(&self) -> Option<super::Predecessor> {
        self.linger().filter(|linger| !linger.is_expired())?.as_predecessor()
    }
}
