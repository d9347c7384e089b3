//! ProbeRtt: halve the flight for a moment, and see how the round trip and the loss respond.
//!
//! One flow of many changes nothing by that. So probes begin on a beat of the system's clock, and
//! the flows on a link all make them together, whichever hosts they come from.

use std::mem;
use std::time::Duration;

use super::competing::MIN_AMBIENT;
use super::model::{LIFETIME, Model, RTT_NOISE};
use super::round::{LossRate, Round};
use super::{Ack, MIN_CONGESTED_CWND, MIN_CWND};
use crate::proto::time::Time;

/// A whole number of beats makes a `LIFETIME`, and a minute.
const BEAT: Duration = Duration::from_millis(2500);
/// A probe takes three round trips, so with longer ones than this it cannot keep to the beat.
pub const MAX_PROBED_RTT: Duration = BEAT.checked_div(3).unwrap();
/// The draft's ProbeRTTDuration.
const ROUTINE_TIME: Duration = Duration::from_millis(200);
/// Longer, so that probes overlap although clocks differ, and udx-native has time to fill the gap.
/// A probe that has its answer takes half of it, and one that has none takes twice as long.
const LOSS_TIME: Duration = Duration::from_millis(600);
/// A radio's delay comes and goes, so a round trip that the window does not cover must last.
const INFLATED_ROUNDS: u8 = 3;
/// A round trip that falls under this share of what it was shows a queue that drains.
const DRAINED: f32 = 0.87;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reason {
    /// The minimum RTT is old.
    Routine,
    /// Round trips are longer than the window covers. The queue may be this flow's own, or else
    /// another's, or the route is longer.
    Inflation,
    /// This share is being lost, although the flight is bounded.
    Loss { share: f32, is_competing: bool },
}

/// What a probe showed of the congestion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Response {
    Ended,
    GoesOn,
    /// There was neither a queue nor enough loss to tell.
    Unknown,
}

/// Says when a probe is due.
#[derive(Debug, Default)]
pub struct Schedule {
    beat: u8,
    is_on_beat: bool,
    inflated_rounds: u8,
    /// The shortest round trips of the last two rounds.
    rtts: [Option<Duration>; 2],
    /// The probes in a row that halved a tiny flight, and found no response.
    starved_probes: u8,
    ended_at: Time,
}

impl Schedule {
    pub fn on_round(&mut self, ack: &Ack, round: &Round, is_inflated: bool) {
        self.rtts = [round.rtt, self.rtts[0]];
        let beat = ack.time_in_minute.div_duration_f32(BEAT) as u8;
        self.is_on_beat = mem::replace(&mut self.beat, beat) != beat;
        self.inflated_rounds = if is_inflated { self.inflated_rounds.saturating_add(1) } else { 0 };
    }

    pub fn is_routine_due(&self, now: Time, model: &Model) -> bool {
        let beats = LIFETIME.div_duration_f32(BEAT) as u8;
        self.is_on_beat && self.beat.is_multiple_of(beats) && model.min_rtt_age(now) > LIFETIME / 2
    }

    /// What a probe is held against. Those of other flows may have begun a round sooner.
    pub fn rtt_before(&self) -> Option<Duration> {
        self.rtts[0].max(self.rtts[1])
    }

    pub fn is_on_beat(&self) -> bool {
        self.is_on_beat
    }

    /// A queue of this flow's own may outlast a probe, and is not probed again at once.
    pub fn is_inflated(&self, now: Time) -> bool {
        self.inflated_rounds >= INFLATED_ROUNDS && now - self.ended_at > BEAT / 2
    }

    /// Whether the flight has been tiny for a whole `LIFETIME`, in a queue that never drained.
    pub fn is_starved(&self) -> bool {
        BEAT * self.starved_probes.into() >= LIFETIME
    }

    pub fn on_probe_ended(&mut self, now: Time, probe: &ProbeRtt, round: &Round) {
        (self.inflated_rounds, self.ended_at) = (0, now);
        let is_starved =
            probe.cwnd < MIN_CWND && probe.kept_queue() && probe.response(round) != Response::Ended;
        self.starved_probes = if is_starved { self.starved_probes.saturating_add(1) } else { 0 };
    }
}

#[derive(Debug)]
pub struct ProbeRtt {
    pub cwnd: usize,
    pub reason: Reason,
    /// The loss of the later rounds, by which others have taken the room if they are going to.
    pub counts: LossRate,
    /// Whether a routine probe was due, be it for another reason too.
    is_routine: bool,
    since: Time,
    /// The rounds that have ended with the flight inside `cwnd`.
    rounds: u8,
    /// Rounds' shortest round trips: before the probe, the least during it, and the latest.
    before: Duration,
    lowest: Option<Duration>,
    latest: Option<Duration>,
    /// The least mean of two in a row. udx-native's queue often dips for one round.
    lowest_pair: Option<Duration>,
    unqueued_rounds: u8,
}

impl ProbeRtt {
    pub fn new(now: Time, cwnd: usize, rtt: Duration, reason: Reason, is_routine: bool) -> Self {
        let (counts, rounds, lowest, latest, lowest_pair, unqueued_rounds) = Default::default();
        let (since, before) = (now, rtt);
        Self {
            cwnd,
            reason,
            counts,
            is_routine,
            since,
            rounds,
            before,
            lowest,
            latest,
            lowest_pair,
            unqueued_rounds,
        }
    }

    /// Returns whether the probe is over.
    pub fn on_round(&mut self, ack: &Ack, round: &Round) -> bool {
        self.lowest = self.lowest.into_iter().chain(round.rtt).min();
        let pair = round.rtt.zip(self.latest).map(|(rtt, last)| (rtt + last) / 2);
        self.lowest_pair = self.lowest_pair.into_iter().chain(pair).min();
        self.latest = round.rtt.or(self.latest);
        self.unqueued_rounds = self.unqueued_rounds.saturating_add(u8::from(!round.has_queue()));
        if self.rounds >= 2 {
            self.counts.add(round.counts(), f32::MAX);
        }
        self.rounds = self
            .rounds
            .saturating_add(u8::from(ack.in_flight <= self.cwnd.max(MIN_CONGESTED_CWND)));
        let lasted = ack.now - self.since;
        match self.reason {
            Reason::Routine => self.rounds >= 2 && lasted >= ROUTINE_TIME,
            Reason::Inflation => self.rounds >= 2,
            Reason::Loss { .. } if self.rounds < 3 => false,
            Reason::Loss { share, is_competing } => match self.response(round) {
                _ if share < MIN_AMBIENT && self.counts.lost == 0.0 => lasted >= LOSS_TIME / 2,
                Response::Ended if !is_competing => lasted >= LOSS_TIME / 2,
                Response::Unknown => lasted >= LOSS_TIME * 2,
                _ => lasted >= LOSS_TIME,
            },
        }
    }

    /// What to take for the minimum RTT from now on. A queue that is mostly this flow's own
    /// shrinks nearly as its flight does, and is not taken for the path.
    pub fn min_rtt(&self) -> Option<Duration> {
        let is_path = |rtt| self.reason == Reason::Inflation && rtt > self.before * 2 / 3;
        self.lowest.filter(|&rtt| self.is_routine || is_path(rtt))
    }

    /// A short buffer cannot drain by much, but it empties if its flows all probe.
    pub fn kept_queue(&self) -> bool {
        self.unqueued_rounds < 2
    }

    /// `round` is the probe's latest.
    pub fn response(&self, round: &Round) -> Response {
        let Reason::Loss { share, is_competing } = self.reason else { return Response::Unknown };
        // A large flow drains any queue for a moment, so there it is the end that counts.
        let latest = self.latest.filter(|_| self.counts.over(MIN_AMBIENT) < 1.0);
        let rtt = if is_competing && self.cwnd > 2 * MIN_CWND { latest } else { self.lowest_pair };
        let drained = self.before.mul_f32(DRAINED).min(self.before.saturating_sub(RTT_NOISE));
        let has_drained = rtt.is_some_and(|rtt| rtt < drained);
        let has_stopped = self.counts.lost == 0.0 && self.counts.sent * share >= 2.5;
        if has_stopped || has_drained {
            Response::Ended
        } else if round.has_queue() || self.counts.lost > 0.0 {
            Response::GoesOn
        } else {
            Response::Unknown
        }
    }
}
