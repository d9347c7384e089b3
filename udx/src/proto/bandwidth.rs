//! Rates.

use std::time::Duration;

/// Bytes per second.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Bandwidth(f32);

impl Bandwidth {
    pub const ZERO: Self = Self(0.0);

    /// Intervals under a microsecond count as one, so that a rate is always finite.
    pub fn new(bytes: usize, interval: Duration) -> Self {
        Self(bytes as f32 / interval.as_secs_f32().max(1e-6))
    }

    pub fn bytes_per_second(self) -> u64 {
        self.0 as u64
    }

    pub fn bytes_in(self, interval: Duration) -> usize {
        (self.0 * interval.as_secs_f32()) as usize
    }

    /// Rates under a byte per second count as one, so that a time is always finite.
    pub fn time_for(self, bytes: usize) -> Duration {
        Duration::from_nanos((bytes as f32 * 1e9 / self.0.max(1.0)) as u64)
    }

    pub fn times(self, gain: f32) -> Self {
        Self(self.0 * gain)
    }

    pub fn max(self, other: Self) -> Self {
        Self(self.0.max(other.0))
    }
}
