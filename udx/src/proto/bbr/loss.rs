//! Tells the loss that congestion causes from the loss that a path has anyway.
//!
//! A buffer overflows only when it is full. So loss is congestion if it comes with as long a queue
//! as any of late, and random if it comes without one although the buffer has shown room for one.
//! A policer or a very shallow buffer shows neither, and there only a little loss is put up with.

use std::mem;
use std::time::Duration;

use super::model::{LIFETIME, RTT_NOISE};
use super::round::{LossRate, Round};
use crate::proto::time::Time;

/// A queue stands if it lasts this many rounds. That of a probe for bandwidth does not.
const STANDING_ROUNDS: u8 = 3;
/// The share that may be lost where nothing shows its cause (the draft's LossThresh).
pub const LOSS_THRESH: f32 = 0.02;
/// The most that is taken for random loss.
const MAX_RANDOM: f32 = 0.15;
/// The packets that may be lost beyond what is put up with, before that is congestion.
const MAX_EXCESS: f32 = 4.0;
/// A fade loses nearly everything, but not for six rounds, so a round of one counts for this much.
const FADE_EXCESS: f32 = MAX_EXCESS / 6.0;
/// The packets that averages of loss reach back over.
pub const MEMORY: f32 = 150.0;

#[derive(Clone, Copy, Debug)]
pub enum Verdict {
    /// This round's packets left before the last cut.
    Pending,
    /// No sign of a full path.
    Calm,
    /// A queue or some loss, but no congestion.
    Busy,
    Congested(Congestion),
}

#[derive(Clone, Copy, Debug)]
pub struct Congestion {
    pub buffer: Buffer,
    /// Whether the last cut has only just failed to end it.
    pub is_repeat: bool,
}

/// What round trips show of the bottleneck's buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Buffer {
    /// No queue stands.
    Unseen,
    /// A queue stands, of less than half of what the buffer has held.
    HasRoom,
    Full,
}

#[derive(Debug, Default)]
pub struct Loss {
    /// The loss of recent rounds that was random, and the loss that was not known to be.
    random: LossRate,
    unexplained: LossRate,
    /// The same since Startup, with a longer memory. A window that has been cut to a few packets
    /// slips in where its last ones left the queue, and loses far less than the link does.
    long_unexplained: LossRate,
    /// The loss of Startup's rounds that the next one outgrew by half.
    outgrown: LossRate,
    /// The longest queue of late, and when that was.
    peak_queue: Duration,
    peak_at: Time,
    /// A loss shows a round after the queue that caused it, so the last round counts too.
    last: Round,
    /// The rounds in a row that met a queue.
    queued_rounds: u8,
    has_room: bool,
    /// An average of what rounds have delivered since Startup.
    usual_delivered: Option<usize>,
    /// A cumulative sum (Page's CUSUM) of the packets lost beyond what is put up with.
    excess: f32,
    rounds_since_cut: Option<u8>,
}

impl Loss {
    pub fn random_share(&self) -> f32 {
        let outgrown = if self.queued_rounds == 0 { self.outgrown_share() } else { 0.0 };
        MAX_RANDOM.min(if self.has_room { self.random.share() } else { outgrown })
    }

    pub fn unexplained(&self) -> LossRate {
        self.unexplained
    }

    /// The unexplained loss, over whichever span shows more of it beyond `share`.
    pub fn clearest_over(&self, share: f32) -> LossRate {
        let (short, long) = (self.unexplained, self.long_unexplained);
        if long.over(share) > short.over(share) { long } else { short }
    }

    pub fn is_queue_standing(&self) -> bool {
        self.queued_rounds >= STANDING_ROUNDS
    }

    pub fn forget_loss_of_unknown_cause(&mut self) {
        (self.unexplained, self.long_unexplained, self.outgrown) = Default::default();
    }

    /// A probe that found a response ended with `last`. If the queue is back by then, it may only
    /// have dipped, so half of the long memory is kept.
    pub fn on_loss_ended(&mut self, last: &Round) {
        let mut kept = self.long_unexplained;
        kept.add(LossRate::default(), if last.has_queue() { kept.sent / 2.0 } else { 0.0 });
        self.forget_loss_of_unknown_cause();
        self.long_unexplained = kept;
    }

    /// What passed for a queue was the path.
    pub fn forget_buffer_and_random_loss(&mut self) {
        (self.peak_queue, self.random) = Default::default();
    }

    pub fn judge(&mut self, now: Time, round: &Round, is_starting: bool) -> Verdict {
        let met_queue = round.has_queue() || self.last.has_queue();
        let (buffer, queue) = self.observe_buffer(now, round);
        self.count(round.counts(), buffer, met_queue, is_starting);
        self.last = *round;
        self.rounds_since_cut = self.rounds_since_cut.map(|rounds| rounds.saturating_add(1));
        if self.rounds_since_cut == Some(1) {
            // Its queue was there before the cut too.
            self.last.queue = Duration::ZERO;
            return Verdict::Pending;
        }
        let is_congested = self.is_congested(round, buffer, is_starting);
        let usual = self.usual_delivered.unwrap_or(round.delivered);
        self.usual_delivered = (!is_starting).then_some((usual * 7 + round.delivered) / 8);
        if !is_congested {
            let is_calm = !round.has_queue() && (round.lost == 0 || self.has_room);
            return if is_calm { Verdict::Calm } else { Verdict::Busy };
        }
        if buffer != Buffer::Unseen && !round.has_heavy_loss() {
            // The buffer ends here, and any longer delay was no queue in it.
            (self.peak_queue, self.peak_at) = (queue, now);
        }
        self.excess = 1.0;
        let is_repeat = self.rounds_since_cut.replace(0).is_some_and(|rounds| rounds <= 3);
        Verdict::Congested(Congestion { buffer, is_repeat })
    }

    /// Also returns the queue that the round's loss came with.
    fn observe_buffer(&mut self, now: Time, round: &Round) -> (Buffer, Duration) {
        let queue = self.standing_queue(round);
        let top = self.last.peak_queue.max(round.peak_queue);
        self.update_room(now, round, queue);
        // A short buffer fills and empties within a round, so no queue stands in it. Flows that
        // have met congestion there go by whether the round touched its top.
        let is_short = round.rtt.is_some_and(|rtt| self.peak_queue < rtt.mul_f32(0.15));
        let was_cut = self.rounds_since_cut.is_some_and(|rounds| rounds < 64);
        if is_short && was_cut && top > RTT_NOISE.max(self.peak_queue * 3 / 4) {
            self.has_room = false;
            return (Buffer::Full, top);
        }
        match self.has_room {
            _ if queue.is_zero() => (Buffer::Unseen, queue),
            true => (Buffer::HasRoom, queue),
            false => (Buffer::Full, queue),
        }
    }

    fn count(&mut self, counts: LossRate, buffer: Buffer, met_queue: bool, is_starting: bool) {
        let is_random = self.has_room && buffer == Buffer::Unseen;
        if is_random && !met_queue {
            self.random.add(counts.clipped(), 2.0 * MEMORY);
        }
        let lost = if is_random { 0.0 } else { counts.clipped().lost };
        // A small flow would otherwise remember for minutes.
        let memory = MEMORY.min(self.unexplained.sent * 0.97);
        self.unexplained.add(LossRate { lost, ..counts }, memory);
        if is_starting {
            self.on_startup_round(counts);
        } else if self.usual_delivered.is_some() {
            self.long_unexplained.add(LossRate { lost, ..counts }, 3.0 * MEMORY);
        }
    }

    fn is_congested(&mut self, round: &Round, buffer: Buffer, is_starting: bool) -> bool {
        let counts = round.counts();
        let over = match buffer {
            // Startup is still finding how deep the buffer is, so each queue is the longest yet.
            Buffer::Full if is_starting => counts.over(LOSS_THRESH),
            _ if is_starting && round.has_heavy_loss() => return true,
            _ if is_starting && round.has_queue() => counts.over(MAX_RANDOM),
            _ if is_starting => counts.over(MAX_RANDOM).min(MAX_EXCESS / 2.0),
            Buffer::Full => return round.lost > 0,
            Buffer::HasRoom => counts.over(self.random.share() * 1.5 + LOSS_THRESH / 2.0),
            Buffer::Unseen if self.has_room => counts.over(MAX_RANDOM).min(FADE_EXCESS),
            Buffer::Unseen => {
                let over =
                    counts.over((self.outgrown_share() * 1.5).clamp(LOSS_THRESH, MAX_RANDOM));
                // A burst follows a stall, in which the link was idle. It has to recur to count.
                let was_busy = self.usual_delivered.is_some_and(|usual| round.delivered >= usual);
                if was_busy || round.has_heavy_loss() || !round.has_stalled() {
                    over
                } else {
                    over.min(MAX_EXCESS / 2.0)
                }
            }
        };
        // An overflow leaves what arrives as it was. A fade takes most of it.
        let is_fading = self.usual_delivered.is_some_and(|usual| round.delivered * 3 < usual * 2);
        self.excess = (self.excess + if is_fading { over.min(FADE_EXCESS) } else { over }).max(0.0);
        self.excess > MAX_EXCESS
    }

    fn standing_queue(&mut self, round: &Round) -> Duration {
        let rounds = if round.has_queue() { self.queued_rounds.saturating_add(1) } else { 0 };
        let rounds = mem::replace(&mut self.queued_rounds, rounds).max(rounds);
        if rounds >= STANDING_ROUNDS { self.last.queue.max(round.queue) } else { Duration::ZERO }
    }

    fn update_room(&mut self, now: Time, round: &Round, queue: Duration) {
        if round.peak_queue >= self.peak_queue || now - self.peak_at > LIFETIME {
            (self.peak_queue, self.peak_at) = (round.peak_queue, now);
        }
        if let Some(rtt) = round.rtt {
            // On a short path, a full buffer may delay by less than noise does.
            let queue = queue.max(self.last.delay.min(round.delay));
            self.has_room = self.peak_queue > queue + queue.max(RTT_NOISE.min(rtt / 2));
        }
    }

    fn on_startup_round(&mut self, counts: LossRate) {
        let last = self.last.counts();
        // A small flow may grow at others' expense, on a path that is full.
        if last.sent >= MEMORY / 4.0 && counts.sent - counts.lost >= (last.sent - last.lost) * 1.5 {
            self.outgrown.add(last, f32::MAX);
        }
    }

    /// Random loss may end, and is never much more than the path loses in all.
    fn outgrown_share(&self) -> f32 {
        self.outgrown.share().min(self.unexplained.share() * 1.5)
    }
}
