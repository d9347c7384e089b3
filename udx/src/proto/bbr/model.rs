//! What BBR believes about the path, measured round trip by round trip.

use std::mem;
use std::time::Duration;

use super::peak::PeakRtt;
use super::{Ack, PACKET};
use crate::proto::bandwidth::Bandwidth;
use crate::proto::time::Time;

/// Longer than a probing cycle, so that the estimate always includes one probe.
const BANDWIDTH_ROUNDS: usize = 10;
/// How long a minimum RTT is believed. udx-native uses the same, so the two drain together.
const MIN_RTT_LIFETIME: Duration = Duration::from_secs(10);
/// With a true model, the window keeps a round trip under this many minimum RTTs. If rounds are
/// longer, the path has changed, or another flow keeps it so.
const MAX_INFLATION: u32 = 3;
/// A mobile link fades for a second or two at a time. A window that is kept through the fade fills
/// the link the moment it is back, so such rounds count only after this long.
const MAX_FADE: Duration = Duration::from_secs(2);
/// After this many of them in a row, the bandwidth has fallen or the path is longer. Only the
/// latest rate is believed, which removes any queue of the sender's own.
const DOUBT_BANDWIDTH_ROUNDS: u8 = 1;
/// After this many, it is the path.
const DOUBT_RTT_ROUNDS: u8 = 5;
/// Delay that schedulers and timers add without any queue (RFC 9406, MIN_RTT_THRESH).
pub const RTT_NOISE: Duration = Duration::from_millis(4);
/// A geostationary hop takes 600 ms. Whatever a round trip takes beyond this is spent in a queue.
const LONGEST_PATH: Duration = Duration::from_secs(1);
/// Loss above this share of a round is taken for congestion; below it, for a bad radio link.
const HEAVY_LOSS: f32 = 0.3;

/// One round trip: from sending a packet to its acknowledgement.
#[derive(Clone, Copy, Debug, Default)]
pub struct Round {
    pub bandwidth: Bandwidth,
    /// Whether even the quickest packet was clearly delayed. Known when the round has ended.
    pub had_queue: bool,
    /// How much longer than the minimum the quickest packet took. Known when the round has ended.
    pub queue: Duration,
    /// Whether the last sample was held back by something other than the path.
    pub is_app_limited: bool,
    /// Whether the peer's SACK list was too short, so that little but repairs could be counted.
    pub has_late_reports: bool,
    pub min_rtt: Option<Duration>,
    /// The most that was in flight.
    pub flight: usize,
    pub delivered: usize,
    pub lost: usize,
    /// How often a run of lost packets was found.
    pub gaps: u16,
}

impl Round {
    /// The share of the round trip that was not spent in a queue.
    pub fn unqueued_share(&self) -> f32 {
        self.min_rtt.map_or(1.0, |rtt| 1.0 - self.queue.div_duration_f32(rtt.max(RTT_NOISE)))
    }

    pub fn loss_share(&self) -> f32 {
        self.lost as f32 / (self.lost + self.delivered).max(1) as f32
    }

    /// A few packets are too small a sample to go by.
    pub fn has_heavy_loss(&self) -> bool {
        self.lost >= 8 * PACKET && self.loss_share() > HEAVY_LOSS
    }
}

#[derive(Debug, Default)]
pub struct Model {
    /// The highest rate of each recent round, newest first.
    maxima: [Bandwidth; BANDWIDTH_ROUNDS],
    bandwidth: Bandwidth,
    min_rtt: Option<Duration>,
    min_rtt_at: Time,
    peak_rtt: PeakRtt,
    last_rtt: Option<Duration>,
    jitter: Duration,
    /// The shortest round trip of the last round, or zero if that round met no queue.
    standing_rtt: Duration,
    /// Rounds in a row that were too long for the minimum RTT.
    inflated_rounds: u8,
    /// When a round last was not.
    uninflated_at: Time,
    round: Round,
    /// The round ends with the delivery of a packet that left after this much was delivered.
    round_end: u64,
}

impl Model {
    pub fn bandwidth(&self) -> Bandwidth {
        self.bandwidth
    }

    pub fn min_rtt(&self) -> Option<Duration> {
        self.min_rtt
    }

    /// The round trip with the queue that stands at present.
    pub fn recent_rtt(&self) -> Option<Duration> {
        self.min_rtt.map(|base| base.max(self.standing_rtt))
    }

    /// How much longer a queue the path is known to hold than the round met.
    pub fn headroom(&self, round: &Round) -> Duration {
        round.min_rtt.map_or(Duration::ZERO, |rtt| self.peak_rtt.get().saturating_sub(rtt))
    }

    /// The mean difference between one round trip and the next, which a queue hardly changes.
    pub fn jitter(&self) -> Duration {
        self.jitter
    }

    /// The round that is under way.
    pub fn round(&self) -> &Round {
        &self.round
    }

    /// The bandwidth-delay product: what the path holds with no queue.
    pub fn bdp(&self) -> usize {
        self.bandwidth.bytes_in(self.min_rtt.unwrap_or_default())
    }

    /// The window that lets a probe through a queue which other flows keep standing. Without it,
    /// any flow that tolerates a longer queue would slowly starve this one.
    pub fn queued_bdp(&self) -> usize {
        let rtt = self.standing_rtt + self.standing_rtt / 4;
        self.bandwidth.bytes_in(rtt.min(self.longest_rtt().unwrap_or_default()))
    }

    fn longest_rtt(&self) -> Option<Duration> {
        self.min_rtt.map(|base| (base + RTT_NOISE) * MAX_INFLATION)
    }

    /// Whether a round trip is longer than the model can explain.
    pub fn is_inflated(&self, rtt: Duration) -> bool {
        self.longest_rtt().is_some_and(|longest| rtt > longest)
    }

    pub fn is_min_rtt_stale(&self, now: Time) -> bool {
        self.min_rtt.is_some() && now - self.min_rtt_at > MIN_RTT_LIFETIME
            || self.inflated_rounds >= DOUBT_RTT_ROUNDS
    }

    pub fn set_min_rtt(&mut self, now: Time, rtt: Duration) {
        (self.min_rtt, self.min_rtt_at, self.inflated_rounds) = (Some(rtt), now, 0);
    }

    pub fn on_startup_rtt(&mut self, rtt: Duration) {
        self.peak_rtt.on_startup_rtt(rtt);
    }

    pub fn on_lost(&mut self, bytes: usize) {
        self.round.lost += bytes;
        self.round.gaps = self.round.gaps.saturating_add(1);
    }

    pub fn on_spurious_loss(&mut self, bytes: usize) {
        self.round.lost = self.round.lost.saturating_sub(bytes);
        self.round.gaps = self.round.gaps.saturating_sub(1);
    }

    /// Returns the round that this ACK ends, if any. While `is_held_back` the sender is not
    /// trying to fill the path, so low samples say nothing.
    pub fn on_ack(&mut self, ack: &Ack, is_held_back: bool) -> Option<Round> {
        self.round.delivered += ack.bytes;
        self.round.flight = self.round.flight.max(ack.prior_in_flight);
        self.round.has_late_reports |= ack.has_late_reports;
        let sample = ack.sample?;
        if let Some(rtt) = ack.rtt {
            self.round.min_rtt = Some(self.round.min_rtt.map_or(rtt, |min| min.min(rtt)));
            let last = self.last_rtt.replace(rtt).unwrap_or(rtt);
            self.jitter = (self.jitter * 15 + last.abs_diff(rtt)) / 16;
            // A sender that leaves the path unfilled has no queue of its own to drain first.
            let renews = sample.is_app_limited && self.is_min_rtt_stale(ack.now);
            if renews || self.min_rtt.is_none_or(|min| rtt <= min) {
                self.set_min_rtt(ack.now, rtt);
            }
        }
        if let Some(rate) = sample.bandwidth {
            self.round.bandwidth = self.round.bandwidth.max(rate);
            self.maxima[0] = self.maxima[0].max(rate);
            self.bandwidth = self.bandwidth.max(rate);
        }
        self.round.is_app_limited = sample.is_app_limited || is_held_back;
        (sample.prior_delivered >= self.round_end).then(|| self.end_round(ack))
    }

    fn end_round(&mut self, ack: &Ack) -> Round {
        let mut round = mem::take(&mut self.round);
        if let (Some(rtt), Some(base)) = (round.min_rtt, self.min_rtt) {
            round.queue = rtt.saturating_sub((base + self.jitter * 2).min(LONGEST_PATH));
            round.had_queue = rtt > base + (base / 8).max(RTT_NOISE);
            if round.queue <= RTT_NOISE && round.has_heavy_loss() {
                self.peak_rtt.on_overflow(rtt);
            }
            self.peak_rtt.on_round(rtt);
            self.standing_rtt = if round.had_queue { rtt } else { Duration::ZERO };
            if !self.is_inflated(rtt) {
                (self.inflated_rounds, self.uninflated_at) = (0, ack.now);
            } else if ack.now - self.uninflated_at > MAX_FADE + rtt {
                self.inflated_rounds = self.inflated_rounds.saturating_add(1);
            }
        }
        if self.round_end == 0 {
            // The first round is a single ACK, too soon to tell reordering from loss.
            (self.round.lost, self.round.gaps) =
                (mem::take(&mut round.lost), mem::take(&mut round.gaps));
        }
        self.round_end = ack.delivered;
        if self.inflated_rounds == DOUBT_BANDWIDTH_ROUNDS && !round.is_app_limited {
            self.maxima = self.maxima.map(|rate| rate.min(round.bandwidth));
        } else if round.has_heavy_loss() && !round.had_queue {
            let cap = round.bandwidth.max(self.bandwidth.times(1.0 - round.loss_share()));
            self.maxima = self.maxima.map(|rate| rate.min(cap));
        }
        self.bandwidth = self.maxima.into_iter().fold(Bandwidth::ZERO, Bandwidth::max);
        if !round.is_app_limited && !round.has_late_reports {
            self.maxima.rotate_right(1);
            self.maxima[0] = Bandwidth::ZERO;
        }
        round
    }
}
