//! A cap on the rate at which all streams together send data.

use std::num::NonZeroU64;
use std::time::Duration;

use crate::engine::fair_queue::{FairQueue, Tag};
use crate::proto::{MAX_BATCH_LEN, Time};

/// The length of a turn. Tokio's timers are no finer.
const QUANTUM: Duration = Duration::from_millis(1);
/// How much of a late wake-up or a pause is made up for: a timer tick on Windows, and some.
const MAX_CATCH_UP: Duration = Duration::from_millis(20);

pub struct RateCap<T> {
    /// The streams that have data to send.
    pub waiting: FairQueue<T>,
    bytes_per_second: Option<NonZeroU64>,
    /// When everything sent so far would have left at that rate.
    clear_at: Time,
}

impl<T> Default for RateCap<T> {
    fn default() -> Self {
        Self { waiting: FairQueue::default(), bytes_per_second: None, clear_at: Time::ORIGIN }
    }
}

impl<T> RateCap<T> {
    pub fn rate(&self) -> Option<NonZeroU64> {
        self.bytes_per_second
    }

    /// What was owed at the old rate is owed at the new one, unless that would take longer.
    pub fn set_rate(&mut self, now: Time, bytes_per_second: Option<NonZeroU64>) {
        let (owed, clear_at) = (self.bytes_in(self.clear_at - now).unwrap_or(0), self.clear_at);
        (self.bytes_per_second, self.clear_at) = (bytes_per_second, now);
        self.on_sent(now, owed);
        self.clear_at = self.clear_at.min(clear_at.max(now));
    }

    fn bytes_in(&self, interval: Duration) -> Option<usize> {
        self.bytes_per_second.map(|rate| (rate.get() as f64 * interval.as_secs_f64()) as usize)
    }

    /// What a stream may send in a turn. Its last packet may run over.
    pub fn quantum(&self) -> usize {
        self.bytes_in(QUANTUM).map_or(MAX_BATCH_LEN, |bytes| bytes.clamp(1, MAX_BATCH_LEN))
    }

    /// When the next waiting stream may send.
    pub fn deadline(&self) -> Option<Time> {
        (!self.waiting.is_empty()).then_some(self.clear_at)
    }

    /// The stream whose turn has come, if any, and the start of that turn.
    pub fn pop_due(&mut self, now: Time) -> Option<(T, Tag)> {
        if self.clear_at <= now { self.waiting.pop() } else { None }
    }

    pub fn on_sent(&mut self, now: Time, bytes: usize) {
        if let Some(rate) = self.bytes_per_second {
            let cost = Duration::from_secs_f64(bytes as f64 / rate.get() as f64);
            self.clear_at = self.clear_at.max(now - MAX_CATCH_UP) + cost;
        }
    }
}
