//! Tells the loss that congestion causes from the loss that a path has anyway.
//!
//! A buffer overflows only when it is full. So loss is believed to be random when the round trip is
//! well under the longest that the path has shown, and is congestion at a queue near that peak. A
//! policer or a very shallow buffer shows neither room nor a queue, and there little is believed.

use std::mem;
use std::time::Duration;

use super::model::{RTT_NOISE, Round};
use super::random_loss::{MAX_RANDOM, PLAUSIBLE, RandomLoss};
use super::retry::StartupRetry;
use super::tally::{MIN_SAMPLE, Tally};

/// Standard deviations above the random loss that chance does not explain.
const SIGNIFICANT: f32 = 2.5;
/// As many, when the buffer seems to have had room.
const CERTAIN: f32 = 4.0;
/// Without a queue, it takes this many gaps.
const MIN_GAPS: f32 = 2.0;
/// Or this many lost packets and over `MAX_RANDOM`, unless the buffer had room. Startup allows
/// twice as much.
const MIN_HEAVY: f32 = 5.0;
/// The gaps that end Startup beside a queue.
const MIN_STARTUP_GAPS: f32 = 4.0;
/// A buffer had room if it is known to hold this much more, or half of the round trip.
pub const MIN_HEADROOM: Duration = Duration::from_millis(8);
/// Congestion that is back within this many rounds was not ended by the last cut.
pub const EPISODE_ROUNDS: u8 = 5;
/// What is still believed of the random loss after such a return, and after each round at a full
/// buffer.
const RETURN_DISCOUNT: f32 = 0.7;
const FULL_DISCOUNT: f32 = 0.5;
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
    Unexplained,
}

#[derive(Debug, Default)]
pub struct Loss {
    random: RandomLoss,
    retry: StartupRetry,
    /// Rounds without a queue that are not yet judged.
    sample: Tally,
    /// The rounds since the last that was congested, if any was.
    rounds_since_congested: Option<u8>,
    /// The queue of the last round, and the average of recent ones.
    last_queue: Duration,
    usual_queue: Duration,
    /// Whether the last round's packets found room to spare in the bottleneck's buffer.
    had_room: bool,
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
        self.random.on_round(round, is_starting);
        self.rounds_since_congested = self.rounds_since_congested.map(|it| it.saturating_add(1));

        let tally = Tally::of(round);
        let verdict = if self.rounds_since_congested == Some(1) {
            // This round's packets left before the cut.
            Verdict::Pending
        } else if is_starting {
            self.judge_startup(tally, queue)
        } else if queue > RTT_NOISE {
            self.judge_beside_queue(tally, is_short)
        } else if self.retry.on_round(tally, self.had_room) {
            Verdict::Unexplained
        } else {
            self.judge_without_queue(tally, false)
        };
        if verdict == Verdict::Congested {
            self.on_congested(is_starting);
        }
        verdict
    }

    fn on_congested(&mut self, is_starting: bool) {
        let rounds = self.rounds_since_congested.replace(0);
        if rounds.is_some_and(|it| it <= EPISODE_ROUNDS) && !self.had_room && !is_starting {
            self.random.discount(RETURN_DISCOUNT);
        }
    }

    /// Startup is still finding how deep the buffer is, so a few losses at a new peak say nothing.
    fn judge_startup(&mut self, round: Tally, queue: Duration) -> Verdict {
        let is_full = queue > RTT_NOISE && !self.may_be_random();
        if is_full && round.gaps >= MIN_STARTUP_GAPS && round.exceeds(PLAUSIBLE, SIGNIFICANT) {
            return Verdict::Congested;
        }
        self.judge_without_queue(round, true)
    }

    /// `is_short` says that the queue is shorter than it has lately been.
    fn judge_beside_queue(&mut self, round: Tally, is_short: bool) -> Verdict {
        self.sample = Tally::default();
        let is_standing = self.usual_queue > RTT_NOISE;
        if is_standing || round.gaps > 0.0 && !self.had_room {
            self.retry.reset();
        }
        let random = if self.had_room { self.random.gap_rate(true) } else { 0.0 };
        if is_standing && !self.had_room {
            self.random.discount(FULL_DISCOUNT);
        } else if is_short && self.had_room {
            self.random.learn(round);
        }
        let is_light = self.had_room && round.loss_share() < PLAUSIBLE;
        match round.exceeds(random, SIGNIFICANT) && !is_light {
            true => Verdict::Congested,
            false if round.gaps > 0.0 => Verdict::Calm,
            false => Verdict::Queued,
        }
    }

    fn judge_without_queue(&mut self, round: Tally, is_starting: bool) -> Verdict {
        let may_be_random = is_starting || self.may_be_random();
        if !may_be_random && round.packets < MIN_SAMPLE && round.gaps > 0.0 {
            return Verdict::Congested;
        }
        self.sample.add(round);
        let is_congested = self.is_sample_congested(is_starting);
        if is_congested || self.sample.packets >= MIN_SAMPLE {
            let sample = mem::take(&mut self.sample);
            if self.had_room || !is_congested {
                self.random.learn(sample);
            }
            if self.had_room {
                self.random.prove();
            }
        }
        if is_congested { Verdict::Congested } else { Verdict::Calm }
    }

    fn is_sample_congested(&self, is_starting: bool) -> bool {
        let Self { sample, had_room, .. } = *self;
        let (random, allowance) =
            if is_starting { (MAX_RANDOM, 2.0) } else { (self.random.gap_rate(had_room), 1.0) };
        let deviations = if had_room { CERTAIN } else { SIGNIFICANT };
        let is_heavy = sample.lost >= allowance * MIN_HEAVY.max(sample.packets * MAX_RANDOM);
        sample.gaps >= MIN_GAPS && sample.exceeds(random, deviations) || is_heavy && !had_room
    }

    pub fn had_room(&self) -> bool {
        self.had_room
    }

    /// Whether anything shows that the path's loss is not all congestion.
    pub fn may_be_random(&self) -> bool {
        self.had_room || self.random.is_proven()
    }

    /// The share that the path loses when it is not pushed.
    pub fn random_share(&self) -> f32 {
        self.random.loss_share(self.had_room)
    }

    /// The bandwidth estimate counts what arrives, so more than that has to leave, unless a
    /// queue shows that the link is busy as it is.
    pub fn pacing_gain(&self) -> f32 {
        let has_queue = self.last_queue > RTT_NOISE;
        if has_queue { 1.0 } else { 1.0 / (1.0 - COMPENSATION * self.random_share()) }
    }
}
