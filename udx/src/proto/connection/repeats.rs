//! The timer of a control packet that is sent again in case it was lost.

use std::time::Duration;

use crate::proto::time::Time;

#[derive(Clone, Copy, Debug)]
pub(super) struct Repeats {
    at: Time,
    interval: Duration,
    max_interval: Duration,
    left: u8,
}

impl Repeats {
    /// `count` repeats of what leaves now. The interval doubles, unless that passes `max_interval`.
    pub fn new(now: Time, count: u8, interval: Duration, max_interval: Duration) -> Self {
        let max_interval = max_interval.max(interval);
        Self { at: now + interval, interval, max_interval, left: count }
    }

    pub fn deadline(&self) -> Option<Time> {
        (self.left > 0).then_some(self.at)
    }

    /// Returns whether a repeat is due, and counts it as sent.
    pub fn take_due(&mut self, now: Time) -> bool {
        let is_due = self.deadline().is_some_and(|at| at <= now);
        if is_due {
            self.interval = (self.interval * 2).min(self.max_interval);
            (self.at, self.left) = (now + self.interval, self.left - 1);
        }
        is_due
    }
}
