//! How a connection ends, and what it still answers afterwards.

use std::mem;
use std::time::Duration;

use super::{Connection, Failure, State};
use crate::proto::time::Time;
use crate::wire::{Flags, Packet};

/// How long an END may go unanswered, when nothing else is missing, before the close counts as
/// clean. udx-native forgets a closed stream at once, so that answer may never come.
const END_GRACE: Duration = Duration::from_secs(2);
/// How often the last ACK is repeated before the socket goes away.
const FAREWELLS: u8 = 3;
/// Keeps the farewells of a slow path within the time that a socket may take to close.
const MAX_FAREWELL_INTERVAL: Duration = Duration::from_millis(700);

/// A closed connection, which answers a peer that has not heard the end of it.
#[derive(Debug)]
pub(super) struct Linger {
    outcome: Result<(), Failure>,
    /// `None` once the connection may be forgotten.
    until: Option<Time>,
    is_destroy_due: bool,
    /// An orphan that closed cleanly was sent more data, and has refused it.
    has_refused: bool,
    farewell: Option<Farewell>,
}

#[derive(Clone, Copy, Debug)]
struct Farewell {
    at: Time,
    left: u8,
}

impl Linger {
    pub(super) fn is_clean(&self) -> bool {
        self.outcome.is_ok() && !self.has_refused
    }

    pub(super) fn is_destroy_due(&self) -> bool {
        self.is_destroy_due
    }

    pub(super) fn take_destroy(&mut self) -> bool {
        mem::take(&mut self.is_destroy_due)
    }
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

    /// Aborts the stream, and drops what is unread.
    pub fn destroy(&mut self, now: Time) {
        if self.outcome().is_none() {
            self.close(now, Err(Failure::Destroyed));
            self.receiver.discard_unread();
        }
    }

    /// The application is gone: deliver what it wrote, unless that would hide unread data.
    pub fn orphan(&mut self, now: Time) {
        if self.remote.is_none() || self.readable() > 0 || self.receiver.has_gaps() {
            self.destroy(now);
        } else if self.outcome().is_none() {
            self.state = State::Orphaned;
            self.sender.finish();
            self.close_if_done(now);
        }
        self.receiver.discard_unread();
    }

    /// The socket is about to close, so repeat the last ACK now if the peer may lack it.
    pub fn begin_farewell(&mut self, now: Time) {
        let is_settled = self.end_acked_end && self.is_end_acked();
        let farewell = self.farewell_from(now, FAREWELLS);
        if let State::Closed(linger) = &mut self.state {
            if linger.is_clean() && !is_settled {
                linger.farewell = Some(farewell);
            } else {
                linger.until = None;
            }
        }
    }

    fn farewell_from(&self, now: Time, left: u8) -> Farewell {
        Farewell { at: now + self.sender.pto().min(MAX_FAREWELL_INTERVAL), left }
    }

    pub(super) fn is_orphan(&self) -> bool {
        matches!(self.state, State::Orphaned)
    }

    pub(super) fn close_if_done(&mut self, now: Time) {
        if self.is_end_acked() && (self.has_peer_ended() || self.is_orphan()) {
            self.close(now, Ok(()));
        }
    }

    pub(super) fn close(&mut self, now: Time, outcome: Result<(), Failure>) {
        if outcome.is_err() {
            self.sender.abandon();
        }
        self.receiver.discard_gaps();
        self.trim();
        self.state = State::Closed(Box::new(Linger {
            outcome,
            until: self.remote.map(|_| now + self.timeout()),
            is_destroy_due: outcome.is_err_and(|failure| failure != Failure::Reset),
            has_refused: false,
            farewell: None,
        }));
    }

    /// How long the stream waits without progress on its present path.
    pub fn timeout(&self) -> Duration {
        self.liveness.timeout(self.sender.learned_pto())
    }

    fn lacks_only_last_ack(&self) -> bool {
        self.sender.is_only_end_unacked() && self.has_peer_ended()
    }

    pub(super) fn give_up_at(&self) -> Option<Time> {
        let since = self.liveness.waiting_since()?;
        let grace = self.lacks_only_last_ack().then(|| END_GRACE.max(self.sender.pto() * 2));
        Some(since + self.timeout().min(grace.unwrap_or(Duration::MAX)))
    }

    pub(super) fn give_up(&mut self, now: Time) {
        if self.lacks_only_last_ack() {
            return self.close(now, Ok(()));
        }
        let after = now - self.liveness.waiting_since().unwrap_or(now);
        self.close(now, Err(Failure::TimedOut { after, oversized: self.sender.stuck_size() }));
    }

    pub(super) fn handle_lingering_packet(&mut self, now: Time, packet: &Packet) {
        let flags = packet.header.flags;
        if !matches!(&self.state, State::Closed(linger) if linger.is_clean()) {
            return;
        }
        if flags.has(Flags::HEARTBEAT) {
            return self.receiver.request_ack();
        }
        self.handle_ack(now, packet);
        let is_unwanted = self.means_more_data(packet);
        let farewell = self.farewell_from(now, FAREWELLS);
        let State::Closed(linger) = &mut self.state else { return };
        if is_unwanted {
            (linger.has_refused, linger.is_destroy_due) = (true, true);
        } else if flags.has(Flags::DATA | Flags::END) {
            // The peer is still asking, so the farewells so far were lost.
            linger.farewell = linger.farewell.and(Some(farewell));
            self.handle_data(packet);
        }
    }

    pub(super) fn linger_deadline(&self, linger: &Linger) -> Option<Time> {
        let until = linger.until?;
        // An unanswered END is still resent, in case it was the END that was lost.
        let resend =
            linger.is_clean().then(|| self.sender.poll_timeout(self.liveness.max_backoff()));
        [Some(until), resend.flatten(), linger.farewell.map(|next| next.at)]
            .into_iter()
            .flatten()
            .min()
    }

    pub(super) fn handle_lingering_timeout(&mut self, now: Time) {
        let next = self.farewell_from(now, 0);
        let State::Closed(linger) = &mut self.state else { return };
        linger.until = linger.until.filter(|&until| until > now);
        if linger.is_clean() {
            self.sender.handle_timeout(now, self.liveness.max_backoff());
        }
        if let Some(due) = linger.farewell.take_if(|farewell| farewell.at <= now) {
            self.receiver.request_ack();
            match due.left - 1 {
                0 => linger.until = None,
                left => linger.farewell = Some(Farewell { left, ..next }),
            }
        }
    }
}
