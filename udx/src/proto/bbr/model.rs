//! The draft's model of the path, `max_bw` and `min_rtt`, and the rounds that measure them.

use std::mem;
use std::time::Duration;

use super::round::Round;
use super::{Ack, MIN_CWND};
use crate::proto::bandwidth::Bandwidth;
use crate::proto::time::Time;

/// Longer than a cycle of ProbeBw, so that the estimate always includes one probe.
const BANDWIDTH_ROUNDS: usize = 10;
/// A rate that has collapsed must be forgotten in seconds, although its queue stretches the rounds.
/// Through a shorter fade the estimate is kept, and fills the link the moment that it is back.
const LONG_QUEUE: Duration = Duration::from_millis(500);
/// How long the path is believed to keep its length and its buffer (the draft's MinRTTFilterLen).
pub const LIFETIME: Duration = Duration::from_secs(10);
/// Delay that schedulers and timers add without any queue (RFC 9406, MIN_RTT_THRESH).
pub const RTT_NOISE: Duration = Duration::from_millis(4);

#[derive(Debug, Default)]
pub struct Model {
    /// The highest rate of each recent round, newest first.
    maxima: [Bandwidth; BANDWIDTH_ROUNDS],
    bandwidth: Bandwidth,
    min_rtt: Option<Duration>,
    min_rtt_at: Time,
    /// The queue that the last round met.
    queue: Duration,
    /// When the present quarter of a round trip began, and the shortest queue since.
    quarter: (Time, Duration),
    round: Round,
    round_start: Time,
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

    /// The round trip with the queue that the last round met.
    pub fn standing_rtt(&self) -> Option<Duration> {
        self.min_rtt.map(|rtt| rtt + self.queue)
    }

    /// The round that is under way.
    pub fn round(&self) -> &Round {
        &self.round
    }

    /// The bandwidth-delay product: what the path holds with no queue.
    pub fn bdp(&self) -> usize {
        self.bandwidth.bytes_in(self.min_rtt.unwrap_or_default())
    }

    /// Whether `round` queued at a link that has lost most of the estimated rate.
    pub fn is_faded(&self, round: &Round) -> bool {
        let is_slow = round.delivered < self.bandwidth.bytes_in(round.duration) / 4;
        // A tiny flight is as slow whenever it loses a packet.
        is_slow && round.delivered > MIN_CWND && round.has_queue() && !round.is_app_limited
    }

    pub fn min_rtt_age(&self, now: Time) -> Duration {
        self.min_rtt.map_or(Duration::ZERO, |_| now - self.min_rtt_at)
    }

    pub fn set_min_rtt(&mut self, now: Time, rtt: Duration) {
        (self.min_rtt, self.min_rtt_at, self.queue) = (Some(rtt), now, Duration::ZERO);
    }

    pub fn on_lost(&mut self, bytes: usize) {
        self.round.lost += bytes;
    }

    pub fn on_spurious_loss(&mut self, bytes: usize) {
        self.round.lost = self.round.lost.saturating_sub(bytes);
    }

    /// Returns the round that this ACK ends, if any.
    pub fn on_ack(&mut self, ack: &Ack) -> Option<Round> {
        self.round.delivered += ack.bytes;
        self.round.flight = self.round.flight.max(ack.prior_in_flight);
        self.round.has_late_reports |= ack.has_late_reports;
        let sample = ack.sample?;
        self.round.is_app_limited = sample.is_app_limited;
        if let Some(rtt) = ack.rtt {
            self.on_rtt(ack.now, rtt);
        }
        if let Some(rate) = sample.bandwidth {
            self.maxima[0] = self.maxima[0].max(rate);
            self.bandwidth = self.bandwidth.max(rate);
        }
        (sample.prior_delivered >= self.round_end).then(|| self.end_round(ack))
    }

    fn on_rtt(&mut self, now: Time, rtt: Duration) {
        self.round.rtt = Some(self.round.rtt.map_or(rtt, |least| least.min(rtt)));
        self.round.max_rtt = self.round.max_rtt.max(rtt);
        // A sender that leaves the path unfilled has no queue of its own to drain first.
        let renews = self.round.is_app_limited && self.min_rtt_age(now) > LIFETIME;
        if renews || self.min_rtt.is_none_or(|least| rtt <= least) {
            self.set_min_rtt(now, rtt);
        }
        let min_rtt = self.min_rtt.unwrap_or(rtt);
        let (since, lasting) = (self.quarter.0, self.quarter.1.min(rtt - min_rtt));
        self.quarter = if now - since > min_rtt / 4 {
            self.round.peak_queue = self.round.peak_queue.max(lasting);
            (now, rtt - min_rtt)
        } else {
            (since, lasting)
        };
    }

    fn end_round(&mut self, ack: &Ack) -> Round {
        if let (Some(rtt), Some(min_rtt)) = (self.round.rtt, self.min_rtt) {
            let queue = rtt.saturating_sub(min_rtt);
            self.round.delay = queue;
            self.queue = if queue > RTT_NOISE.max(min_rtt / 16) { queue } else { Duration::ZERO };
        }
        self.round_end = ack.delivered;
        let duration = ack.now - mem::replace(&mut self.round_start, ack.now);
        Round { duration, queue: self.queue, ..mem::take(&mut self.round) }
    }

    /// Forgets the oldest rate, and one more for each `LONG_QUEUE` by which `round` was stretched.
    /// Only a round that tried to fill the path may do that.
    pub fn age_bandwidth(&mut self, round: &Round) {
        let stretch = round.duration.saturating_sub(self.min_rtt.unwrap_or(Duration::MAX));
        let kept = BANDWIDTH_ROUNDS.saturating_sub(stretch.div_duration_f32(LONG_QUEUE) as usize);
        self.maxima[kept.max(1)..].fill(Bandwidth::ZERO);
        self.bandwidth = self.maxima.into_iter().fold(Bandwidth::ZERO, Bandwidth::max);
        let count = (BANDWIDTH_ROUNDS - kept + 1).min(BANDWIDTH_ROUNDS - 1);
        self.maxima.rotate_right(count);
        self.maxima[..count].fill(Bandwidth::ZERO);
    }
}
