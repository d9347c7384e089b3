//! The window of a background stream, after LEDBAT++ (draft-irtf-iccrg-ledbat-plus-plus): it goes
//! by round trips alone, grows more slowly than Reno, and shrinks in proportion to the queue.
//!
//! The draft's target of 60 ms would never give way to BBR, which keeps no such queue. Here it is
//! the least delay that can be told from the link's own, which `base_delay` measures.

use std::mem;
use std::time::Duration;

use super::base_delay::BaseDelay;
use super::model::RTT_NOISE;
use super::round::Round;
use super::{Ack, MIN_CONGESTED_CWND, MIN_CWND, PACKET};
use crate::proto::bandwidth::Bandwidth;
use crate::proto::time::Time;

/// The delay must be over the target for this many samples in a row (RFC 6817, CURRENT_FILTER).
const FILTER_SAMPLES: u8 = 4;
/// The shallowest cut. The deepest is a half.
const MAX_BETA: f32 = 0.85;
/// After this many rounds without a queue, slow start resumes. A normal stream probes sooner.
const CALM_ROUNDS: u8 = 16;

#[derive(Debug)]
pub struct Background {
    window: usize,
    delay: BaseDelay,
    /// The latest samples in a row that were over the target, and their lowest since the last cut.
    delayed_samples: u8,
    delayed_since: Time,
    lowest_delayed: Duration,
    calm_rounds: u8,
    /// Packets that left before this much was delivered do not show the last cut.
    cut_at: u64,
}

impl Background {
    pub fn new(window: usize, min_rtt: Option<Duration>) -> Self {
        Self {
            window: window.max(MIN_CONGESTED_CWND),
            delay: BaseDelay::new(min_rtt),
            delayed_samples: 0,
            delayed_since: Time::ORIGIN,
            lowest_delayed: Duration::ZERO,
            calm_rounds: u8::MAX,
            cut_at: 0,
        }
    }

    pub fn window(&self) -> usize {
        self.window
    }

    /// A little ahead of the window, which is what limits the rate.
    pub fn pacing_rate(&self) -> Bandwidth {
        Bandwidth::new(self.window + self.window / 4, self.delay.base())
    }

    /// `limit` is what a normal stream might have in flight.
    pub fn on_ack(&mut self, ack: &Ack, limit: usize) {
        let (Some(rtt), Some(sample)) = (ack.rtt, ack.sample) else { return };
        self.delay.on_rtt(ack.now, rtt, sample.bandwidth.unwrap_or_default());
        let (base, noise) = (self.delay.base(), self.delay.noise());
        let is_delayed = rtt > base + noise + RTT_NOISE;
        self.delayed_samples = if is_delayed { self.delayed_samples.saturating_add(1) } else { 0 };
        if self.delayed_samples <= 1 {
            (self.delayed_since, self.lowest_delayed) = (ack.now, rtt);
        }
        self.lowest_delayed = self.lowest_delayed.min(rtt);
        // A host that stalls delays many packets too, but their ACKs come all at once.
        let has_lasted = ack.now - self.delayed_since >= base * 3 / 4;
        let has_queue = self.delayed_samples >= FILTER_SAMPLES && has_lasted;
        if has_queue && sample.prior_delivered >= self.cut_at {
            let delayed = mem::replace(&mut self.lowest_delayed, rtt);
            self.cut(ack.delivered, (base + noise / 2).div_duration_f32(delayed));
        } else if !is_delayed && self.window < limit {
            let speed = self.calm_rounds.saturating_sub(CALM_ROUNDS).min(CALM_ROUNDS);
            self.window += ack.bytes * usize::from(speed) / usize::from(CALM_ROUNDS);
        }
    }

    /// `is_lossy` says that the path may have a full queue, which would hold the delay steady.
    pub fn on_round(&mut self, now: Time, round: &Round, is_lossy: bool) {
        if self.delayed_samples < FILTER_SAMPLES && !round.is_app_limited {
            self.calm_rounds = self.calm_rounds.saturating_add(1);
            self.window += PACKET / 4;
        }
        self.delay.on_round(now, self.window <= MIN_CWND && !is_lossy);
    }

    pub fn cut(&mut self, delivered: u64, beta: f32) {
        let window = self.window as f32 * beta.clamp(0.5, MAX_BETA);
        self.window = (window as usize).max(MIN_CONGESTED_CWND);
        (self.cut_at, self.calm_rounds) = (delivered, 0);
    }
}
