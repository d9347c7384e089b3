//! Tells the loss that congestion causes from the loss that a path has anyway.
//!
//! A buffer overflows only when it is full. So loss is believed to be random when the round trip is
//! well under the longest that the path has shown, and is congestion at a queue near that peak. A
//! policer or a very shallow buffer shows neither room nor a queue, and there little is believed.

use std::mem;
use std::time::Duration;

use super::floor::LossFloor;
use super::model::{RTT_NOISE, Round};
use super::tally::{MIN_SAMPLE, Tally};

/// Standard deviations above the random loss that chance does not explain.
const SIGNIFICANT: f32 = 2.5;
/// As many, when the buffer seems to have had room.
const CERTAIN: f32 = 4.0;
/// Without a queue, it takes this many gaps.
const MIN_GAPS: f32 = 2.0;
/// Or this many lost packets and over `MAX_RANDOM`, unless the buffer had room. Startup allows twice.
const MIN_HEAVY: f32 = 5.0;
/// A buffer had room if it is known to hold this much more, or half of the round trip.
const MIN_HEADROOM: Duration = Duration::from_millis(8);
/// The packets that a flow sends at a small window before each return to Startup.
const RETRY_PACKETS: [f32; 3] = [128.0, 1024.0, 4096.0];
/// The random loss that is believed unless the buffer is known to have had room.
const PLAUSIBLE: f32 = 0.02;
/// The most that is ever believed, and what Startup allows for while it knows no better.
const MAX_RANDOM: f32 = 0.15;
/// The part of the random loss that the rate makes up for. It is under 1, so that loss which
/// the sender itself causes dies away rather than sustaining itself.
const COMPENSATION: f32 = 0.75;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Too early to say.
    Pending,
    /// No sign of a full path.
    Calm,
    /// A queue stands, but has not overflowed.
    Queued,
    Congested,
    /// Cuts have not ended the loss, and there is no queue.
    Doubtful,
}

#[derive(Debug, Default)]
pub struct Loss {
    /// Recent rounds whose loss is unlikely to be congestion's.
    random: Tally,
    floor: LossFloor,
    /// Rounds without a queue that are not yet judged.
    sample: Tally,
    /// Whether the packets of the round under way left before the last cut.
    is_stale: bool,
    /// The queue of the last round, and the average of recent ones.
    last_queue: Duration,
    usual_queue: Duration,
    /// Whether the last round's packets found room to spare in the bottleneck's buffer.
    had_room: bool,
    /// Small rounds in a row that showed neither a queue nor room.
    blind: Tally,
    retries: u8,
}

impl Loss {
    /// `headroom` is how much longer a queue the path has been seen to hold than this round met.
    pub fn judge(&mut self, round: &Round, headroom: Duration, is_starting: bool) -> Verdict {
        // A loss shows a round after the queue that caused it.
        let queue = round.queue.max(mem::replace(&mut self.last_queue, round.queue));
        let is_short = queue < self.usual_queue;
        self.usual_queue = (self.usual_queue * 7 + queue) / 8;
        let enough = round.min_rtt.map_or(MIN_HEADROOM, |rtt| MIN_HEADROOM.min(rtt / 2));
        self.had_room = headroom > enough + (queue - round.queue);
        self.floor.on_round(round, is_starting);
        let verdict = if mem::take(&mut self.is_stale) {
            Verdict::Pending
        } else if queue > RTT_NOISE && !is_starting {
            self.judge_beside_queue(Tally::of(round), is_short)
        } else if !is_starting && self.is_retry_due(Tally::of(round)) {
            Verdict::Doubtful
        } else {
            self.judge_without_queue(Tally::of(round), is_starting)
        };
        self.is_stale = verdict == Verdict::Congested;
        verdict
    }

    pub fn had_room(&self) -> bool {
        self.had_room
    }

    fn has_queue(&self) -> bool {
        self.last_queue > RTT_NOISE
    }

    /// `is_short` says that the queue is shorter than it has lately been.
    fn judge_beside_queue(&mut self, round: Tally, is_short: bool) -> Verdict {
        self.sample = Tally::default();
        if self.usual_queue > RTT_NOISE {
            self.blind = Tally::default();
        }
        let random = if self.had_room {
            self.random_gap_rate()
        } else {
            self.floor.gap_rate().min(PLAUSIBLE)
        };
        if is_short && self.had_room {
            self.random.remember(round);
        }
        let is_light = self.had_room && round.loss_share() < PLAUSIBLE;
        match round.exceeds(random, SIGNIFICANT) && !is_light {
            true => Verdict::Congested,
            false if round.gaps > 0.0 => Verdict::Calm,
            false => Verdict::Queued,
        }
    }

    fn judge_without_queue(&mut self, round: Tally, is_starting: bool) -> Verdict {
        let is_trusted = self.had_room || is_starting || self.floor.gap_rate() > 0.0;
        if !is_trusted && round.packets < MIN_SAMPLE && round.gaps > 0.0 {
            return Verdict::Congested;
        }
        self.sample.add(round);
        let sample = self.sample;
        let random = if is_starting { MAX_RANDOM } else { self.random_gap_rate() };
        let deviations = if self.had_room { CERTAIN } else { SIGNIFICANT };
        let is_excessive = sample.gaps >= MIN_GAPS && sample.exceeds(random, deviations);
        let heavy = if is_starting { 2.0 } else { 1.0 };
        let is_heavy = sample.lost >= heavy * MIN_HEAVY.max(sample.packets * MAX_RANDOM);
        if sample.packets >= MIN_SAMPLE || is_excessive || is_heavy {
            self.sample = Tally::default();
            if self.had_room || !(is_excessive || is_heavy) {
                self.random.remember(sample);
            }
        }
        if is_excessive || is_heavy && !self.had_room { Verdict::Congested } else { Verdict::Calm }
    }

    /// Loss that outlasts cut after cut may be random after all, on a path whose buffer the flow
    /// is now too slow to find. Each look floods a path that is congested, so they become rarer.
    fn is_retry_due(&mut self, round: Tally) -> bool {
        if self.had_room || round.packets >= MIN_SAMPLE {
            self.blind = Tally::default();
            return false;
        }
        self.blind.add(round);
        if self.blind.packets < RETRY_PACKETS[usize::from(self.retries)] {
            return false;
        }
        let is_due = mem::take(&mut self.blind).gaps >= MIN_GAPS;
        self.retries += u8::from(is_due && usize::from(self.retries) + 1 < RETRY_PACKETS.len());
        is_due
    }

    fn most_believed(&self) -> f32 {
        if self.had_room { MAX_RANDOM } else { self.floor.gap_rate().clamp(PLAUSIBLE, MAX_RANDOM) }
    }

    fn random_gap_rate(&self) -> f32 {
        self.random.gap_rate().max(self.floor.gap_rate()).min(self.most_believed())
    }

    /// The share that the path loses when it is not pushed.
    pub fn random_share(&self) -> f32 {
        self.random.loss_share().min(self.most_believed())
    }

    /// The bandwidth estimate counts what arrives, so more than that has to leave, unless a
    /// queue shows that the link is busy as it is.
    pub fn pacing_gain(&self) -> f32 {
        if self.has_queue() { 1.0 } else { 1.0 / (1.0 - COMPENSATION * self.random_share()) }
    }
}
