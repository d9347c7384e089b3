//! One stream's place in the crowd that writes to its peer.

use std::mem;
use std::sync::Arc;
use std::time::Duration;

use super::{Cell, Locked, Stage};
use crate::net::port::{Endpoint, Report};
use crate::proto::Time;

/// What a stream may write in a turn while others wait: a few full batches.
const TURN_LEN: u64 = 256 << 10;
/// A turn was lossy if it resent a packet for every so many bytes: one packet in twenty.
const LOSSY_BYTES: u64 = 20 * 1400;
/// How long a seat is kept for a writer that has been woken, and may have been cancelled.
const INVITATION: Duration = Duration::from_millis(10);

#[derive(Debug, Default)]
pub(super) enum Turn {
    #[default]
    Outside,
    Waiting,
    /// A seat is kept for the writer until then.
    Invited(Time),
    /// The writer was too slow for its seat, and need not queue again.
    Missed,
    Seated(Box<Seat>),
}

#[derive(Debug)]
pub(super) struct Seat {
    since: Time,
    /// The stream offsets at which the turn began, and at which it ends unless nobody waits.
    start: u64,
    end: u64,
    retransmits: u64,
    min_rtt: Duration,
    first_ack: Option<Time>,
    progressed_at: Time,
    patience: Duration,
}

impl Turn {
    /// When the seat is lost, if nothing happens.
    pub fn deadline(&self) -> Option<Time> {
        match self {
            Self::Invited(until) => Some(*until),
            Self::Seated(seat) => Some(seat.progressed_at + seat.patience),
            Self::Outside | Self::Waiting | Self::Missed => None,
        }
    }

    pub fn on_progress(&mut self, now: Time, acked: u64) {
        if let Self::Seated(seat) = self {
            // An ACK of what was written before the turn does not time the path.
            seat.first_ack = seat.first_ack.or((acked > seat.start).then_some(now));
            seat.progressed_at = now;
        }
    }
}

impl Locked<'_> {
    /// Whether `len` bytes may be written now. If not, the writer is woken when they may.
    pub fn take_turn(&mut self, len: usize) -> bool {
        match &self.turn {
            Turn::Seated(seat) if self.connection.written() < seat.end => true,
            Turn::Seated(_) => self.extend_turn() || self.is_light_with(len),
            Turn::Invited(_) => self.sit_down(),
            _ if self.is_light_with(len) => true,
            Turn::Waiting => false,
            Turn::Outside | Turn::Missed => self.join_crowd(),
        }
    }

    fn extend_turn(&mut self) -> bool {
        let is_alone = (self.path.as_ref())
            .is_some_and(|path| !path.port.crowds.lock().is_anyone_waiting(path.addr));
        let written = self.connection.written();
        if is_alone && let Turn::Seated(seat) = &mut self.turn {
            seat.end = written + TURN_LEN;
        }
        is_alone
    }

    fn join_crowd(&mut self) -> bool {
        let has_pass = matches!(mem::replace(&mut self.turn, Turn::Waiting), Turn::Missed);
        let join = |path: &Endpoint| path.port.crowds.lock().join(path.addr, self.cell, has_pass);
        self.path.as_ref().is_some_and(join) && self.sit_down()
    }

    fn sit_down(&mut self) -> bool {
        let Some(path) = &self.path else { return false };
        let metrics = self.connection.metrics();
        let min_rtt = metrics.min_rtt.unwrap_or_default();
        let patience = path.port.crowds.lock().patience(path.addr, min_rtt);
        let (now, start) = (self.cell.node.now(), self.connection.written());
        self.turn = Turn::Seated(Box::new(Seat {
            since: now,
            start,
            end: start + TURN_LEN,
            retransmits: metrics.retransmits,
            min_rtt,
            first_ack: None,
            progressed_at: now,
            patience,
        }));
        self.request_timer();
        true
    }

    /// Gives the seat up once its data is acknowledged, or nothing has come of it for too long.
    pub fn review_turn(&mut self, now: Time) {
        let is_done = matches!(&self.turn, Turn::Seated(seat)
            if self.connection.acked() >= seat.end.min(self.connection.written()));
        if is_done || self.stage != Stage::Open {
            self.leave_crowd();
        } else if self.turn.deadline().is_some_and(|deadline| deadline <= now) {
            let was_invited = matches!(self.turn, Turn::Invited(_));
            self.leave_crowd();
            self.turn = if was_invited { Turn::Missed } else { Turn::Outside };
        }
    }

    /// A stream that was waiting stays in the queue, and passes its seat on when it comes.
    pub fn leave_crowd(&mut self) {
        let report = match mem::take(&mut self.turn) {
            Turn::Outside | Turn::Waiting | Turn::Missed => return,
            Turn::Invited(_) => None,
            Turn::Seated(seat) => self.report(&seat),
        };
        let Some(path) = &self.path else { return };
        let seated = path.port.crowds.lock().leave(path.addr, report);
        if !seated.is_empty() {
            let path = path.clone();
            self.later(move || invite(seated, &path));
        }
    }

    fn report(&self, seat: &Seat) -> Option<Report> {
        let resent = self.connection.metrics().retransmits - seat.retransmits;
        let was_lossy = resent * LOSSY_BYTES > self.connection.written() - seat.start;
        Some(Report { delay: seat.first_ack? - seat.since, min_rtt: seat.min_rtt, was_lossy })
    }
}

fn invite(mut seated: Vec<Arc<Cell>>, to: &Endpoint) {
    while let Some(cell) = seated.pop() {
        let mut state = cell.lock();
        let is_there = state.path.as_ref().is_some_and(|path| path.is(&to.port, to.addr));
        if is_there && matches!(state.turn, Turn::Waiting) {
            let now = cell.node.now();
            state.turn = Turn::Invited(now + INVITATION);
            state.settle(now);
        } else {
            seated.extend(to.port.crowds.lock().pass_on(to.addr));
        }
    }
}
