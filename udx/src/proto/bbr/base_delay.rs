//! The delay that a link has without any queue, and how far that wanders.
//!
//! A queue grows and drains smoothly, while a radio's turns, retries and handovers make the round
//! trip jump. And delay that stays when the stream has cut to almost nothing is not its own.

use std::time::Duration;

use super::PACKET;
use super::model::RTT_NOISE;
use crate::proto::bandwidth::Bandwidth;
use crate::proto::time::Time;

/// The history is of this many spans, each a round or this long.
const SPANS: usize = 32;
const SPAN: Duration = Duration::from_millis(100);
/// A round trip wanders by about this many of its larger jumps, since each direction has its own.
const NOISE_PER_JUMP: f32 = 5.0;
/// LEDBAT++'s target.
const MAX_NOISE: Duration = Duration::from_millis(60);

#[derive(Clone, Copy, Debug)]
struct Span {
    min_rtt: Duration,
    /// The largest change between two samples that a queue does not explain.
    jump: Duration,
}

impl Span {
    const EMPTY: Self = Self { min_rtt: Duration::MAX, jump: Duration::ZERO };
}

#[derive(Debug)]
pub struct BaseDelay {
    base: Duration,
    noise: Duration,
    /// Newest first.
    spans: [Span; SPANS],
    span_start: Time,
    /// The quickest of a few samples does not show the jitter of single packets. For the present
    /// few and the last, these are when its packet left and its round trip.
    lowest: (Time, Duration),
    last_lowest: Option<(Time, Duration)>,
    samples: u8,
    /// A queue changes by whole packets, which take time on a slow link.
    fastest: Bandwidth,
}

impl BaseDelay {
    pub fn new(min_rtt: Option<Duration>) -> Self {
        let (noise, span_start, lowest, last_lowest, samples, fastest) = Default::default();
        let base = min_rtt.unwrap_or(Duration::MAX);
        Self {
            base,
            noise,
            spans: [Span::EMPTY; SPANS],
            span_start,
            lowest,
            last_lowest,
            samples,
            fastest,
        }
    }

    pub fn base(&self) -> Duration {
        self.base
    }

    pub fn noise(&self) -> Duration {
        self.noise
    }

    pub fn on_rtt(&mut self, now: Time, rtt: Duration, bandwidth: Bandwidth) {
        self.fastest = self.fastest.max(bandwidth);
        let (span, sent_at) = (&mut self.spans[0], now - rtt);
        (self.base, span.min_rtt) = (self.base.min(rtt), span.min_rtt.min(rtt));
        if self.samples == 0 || rtt < self.lowest.1 {
            self.lowest = (sent_at, rtt);
        }
        self.samples += 1;
        let is_recent = |(last_sent_at, _)| sent_at - last_sent_at < self.base / 8;
        if self.samples < 8 && self.last_lowest.is_some_and(is_recent) {
            return;
        }
        self.samples = 0;
        if let Some((last_sent_at, last)) = self.last_lowest.replace(self.lowest) {
            // Another flow's probe for bandwidth moves a queue by a quarter of the time that passes.
            let smooth = (self.lowest.0 - last_sent_at) / 4
                + (RTT_NOISE * 3 / 4).max(self.fastest.time_for(2 * PACKET));
            span.jump = span.jump.max(self.lowest.1.abs_diff(last).saturating_sub(smooth));
        }
    }

    /// `is_cut` says that the stream sends too little to be the cause of any delay.
    pub fn on_round(&mut self, now: Time, is_cut: bool) {
        if now - self.span_start < SPAN || self.spans[0].min_rtt == Duration::MAX {
            return;
        }
        let count = self.spans.iter().filter(|span| span.min_rtt < Duration::MAX).count();
        let mut jumps = self.spans.map(|span| span.jump);
        jumps.sort_unstable();
        // The very largest are left out: a host's stall is a jump too.
        self.noise = jumps[SPANS - 1 - count / 7].mul_f32(NOISE_PER_JUMP).min(MAX_NOISE);
        if is_cut && count > SPANS / 3 {
            let recent = self.spans[..SPANS / 3].iter().map(|span| span.min_rtt);
            // A smaller rise may be the queue that other background streams keep.
            self.base =
                recent.min().filter(|&rtt| rtt > self.base + RTT_NOISE * 2).unwrap_or(self.base);
        }
        self.spans.rotate_right(1);
        (self.spans[0], self.span_start) = (Span::EMPTY, now);
    }
}
