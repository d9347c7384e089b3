//! CoDel (RFC 8289), which drops ever more often while a queue stands.

use std::time::Duration;

use super::ms;
use crate::proto::Time;

const TARGET: Duration = ms(5);
const INTERVAL: Duration = ms(100);

#[derive(Clone, Copy, Debug, Default)]
pub struct CoDel {
    above_since: Option<Time>,
    is_dropping: bool,
    drop_at: Time,
    count: u32,
    first_count: u32,
}

impl CoDel {
    /// Whether to drop the packet that leaves the queue at `now`, having waited `sojourn`.
    pub(super) fn drops(&mut self, now: Time, sojourn: Duration) -> bool {
        if sojourn < TARGET {
            (self.above_since, self.is_dropping) = (None, false);
            return false;
        }
        if now - *self.above_since.get_or_insert(now) < INTERVAL {
            return false;
        }
        if !self.is_dropping {
            let is_recent = now - self.drop_at < INTERVAL * 16;
            self.count = if is_recent { (self.count - self.first_count).max(1) } else { 1 };
            (self.is_dropping, self.first_count, self.drop_at) = (true, self.count, now);
        } else if now >= self.drop_at {
            self.count += 1;
        } else {
            return false;
        }
        self.drop_at = self.drop_at + INTERVAL.div_f64(f64::from(self.count).sqrt());
        true
    }
}
