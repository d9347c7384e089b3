//! The window of a background stream, after LEDBAT++ (draft-irtf-iccrg-ledbat-plus-plus): it goes
//! by round trips alone, grows more slowly than Reno, and shrinks in proportion to the queue.
//!
//! The draft's target of 60 ms would never give way to BBR, which keeps no such queue. Here it
//! is the least delay that can be told from noise. ProbeRtt serves as the periodic slowdown.

use std::mem;
use std::time::Duration;

use super::model::{RTT_NOISE, Round};
use super::{Ack, PACKET};
use crate::proto::bandwidth::Bandwidth;
use crate::proto::time::Time;

const MIN_WINDOW: usize = 2 * PACKET;
/// What a round without a queue adds.
const INCREASE: usize = PACKET / 4;
/// The draft's target, which the allowance for jitter stays under.
const MAX_TARGET: Duration = Duration::from_millis(60);
/// The delay must be over the target for this many samples in a row.
const FILTER_SAMPLES: u8 = 4;
/// Unless a packet is lost, it must also last for this share of the base delay.
const FILTER_SPAN: f32 = 0.75;
const SLOW_START_FILTER_SPAN: f32 = 0.5;
/// The deepest and the shallowest cut.
const MIN_BETA: f32 = 0.5;
const MAX_BETA: f32 = 0.85;
/// After this many rounds without a queue, slow start resumes. A normal stream probes sooner.
const CALM_ROUNDS: u8 = 16;
/// The base delay is the minimum of one to two such spans: far longer than a TCP flow's sawtooth.
const BASE_SPAN: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub struct Background {
    window: usize,
    /// The shortest round trip of this span and of the last.
    base: [Duration; 2],
    span_start: Time,
    /// The latest samples in a row that were over the target, and whether a loss came with them.
    delayed_samples: u8,
    delayed_since: Time,
    has_loss: bool,
    /// The lowest of them since the last cut.
    lowest_delayed: Duration,
    calm_rounds: u8,
    /// Packets that left before this much was delivered do not show the last cut.
    cut_at: u64,
}

impl Background {
    pub fn new(window: usize, min_rtt: Option<Duration>) -> Self {
        Self {
            window: window.max(MIN_WINDOW),
            base: [min_rtt.unwrap_or(Duration::MAX); 2],
            span_start: Time::ORIGIN,
            delayed_samples: 0,
            has_loss: false,
            lowest_delayed: Duration::ZERO,
            delayed_since: Time::ORIGIN,
            calm_rounds: u8::MAX,
            cut_at: 0,
        }
    }

    pub fn window(&self) -> usize {
        self.window
    }

    /// A little ahead of the window, which is what limits the rate.
    pub fn pacing_rate(&self) -> Option<Bandwidth> {
        (self.base() < Duration::MAX).then(|| Bandwidth::new(self.window, self.base()).times(1.25))
    }

    fn base(&self) -> Duration {
        self.base[0].min(self.base[1])
    }

    /// `limit` is what a normal stream might have in flight.
    pub fn on_ack(&mut self, ack: &Ack, jitter: Duration, limit: usize) {
        let (Some(rtt), Some(sample)) = (ack.rtt, ack.sample) else { return };
        self.on_rtt(ack.now, rtt);
        let is_delayed = rtt > self.base() + (RTT_NOISE + jitter * 3).min(MAX_TARGET);
        self.delayed_samples = if is_delayed { self.delayed_samples.saturating_add(1) } else { 0 };
        if self.delayed_samples <= 1 {
            (self.delayed_since, self.has_loss, self.lowest_delayed) = (ack.now, false, rtt);
        }
        self.lowest_delayed = self.lowest_delayed.min(rtt);
        if self.has_queue(ack.now) && sample.prior_delivered >= self.cut_at {
            let unqueued =
                self.base().div_duration_f32(mem::replace(&mut self.lowest_delayed, rtt));
            self.cut(ack.delivered, unqueued.clamp(MIN_BETA, MAX_BETA));
        } else if !is_delayed && self.calm_rounds >= CALM_ROUNDS && self.window < limit {
            let rounds = usize::from(self.calm_rounds - CALM_ROUNDS).min(16);
            self.window += ack.bytes * rounds / 16;
        }
    }

    /// A host that stalls delays many packets too, but their ACKs come all at once.
    fn has_queue(&self, now: Time) -> bool {
        let span =
            if self.calm_rounds >= CALM_ROUNDS { SLOW_START_FILTER_SPAN } else { FILTER_SPAN };
        let has_lasted = now - self.delayed_since >= self.base().mul_f32(span);
        self.delayed_samples >= FILTER_SAMPLES && (has_lasted || self.has_loss)
    }

    fn on_rtt(&mut self, now: Time, rtt: Duration) {
        if now - self.span_start > BASE_SPAN {
            (self.base, self.span_start) = ([rtt, self.base[0]], now);
        }
        self.base[0] = self.base[0].min(rtt);
    }

    pub fn on_round(&mut self, round: &Round) {
        if self.delayed_samples < FILTER_SAMPLES && !round.is_app_limited {
            self.calm_rounds = self.calm_rounds.saturating_add(1);
            self.window += INCREASE;
        }
    }

    pub fn on_lost(&mut self) {
        self.has_loss = true;
    }
    pub fn on_congestion(&mut self, delivered: u64) {
        self.cut(delivered, MIN_BETA);
    }

    fn cut(&mut self, delivered: u64, beta: f32) {
        self.window = ((self.window as f32 * beta) as usize).max(MIN_WINDOW);
        (self.cut_at, self.calm_rounds) = (delivered, 0);
    }
}
