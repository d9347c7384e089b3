//! Points in time.

use std::num::NonZeroU64;
use std::ops::{Add, Sub};
use std::time::Duration;

/// Nanoseconds since an origin that the caller chooses. All arithmetic saturates.
/// It counts from 1, so that an `Option` of it takes no more room.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(NonZeroU64);

impl Time {
    pub const ORIGIN: Self = Self(NonZeroU64::MIN);
    pub const NEVER: Self = Self(NonZeroU64::MAX);

    fn millis(self) -> u64 {
        (self.0.get() - 1) / 1_000_000
    }
}

impl Default for Time {
    fn default() -> Self {
        Self::ORIGIN
    }
}

fn nanos(duration: Duration) -> u64 {
    duration.as_nanos().try_into().unwrap_or(u64::MAX)
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(nanos(duration)))
    }
}

impl Sub<Duration> for Time {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        NonZeroU64::new(self.0.get().saturating_sub(nanos(duration))).map_or(Self::ORIGIN, Self)
    }
}

impl Sub for Time {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.get().saturating_sub(earlier.0.get()))
    }
}

/// How far the system's clock is ahead of `Time`, in milliseconds and ignoring whole minutes. Flows
/// on different hosts use it to act at the same moment.
#[derive(Clone, Copy, Debug, Default)]
pub struct ClockOffset(u16);

impl ClockOffset {
    const MINUTE: u64 = 60_000;

    pub fn new(now: Time, since_epoch: Duration) -> Self {
        let ahead = since_epoch.as_millis() as u64 + Self::MINUTE - now.millis() % Self::MINUTE;
        Self((ahead % Self::MINUTE) as u16)
    }

    /// How long before `now` the system's clock began a minute.
    pub fn time_in_minute(self, now: Time) -> Duration {
        Duration::from_millis((now.millis() + u64::from(self.0)) % Self::MINUTE)
    }
}
