//! What holds a stream's sending back, and for how long each thing has.

use std::fmt;
use std::time::Duration;

/// What keeps a stream from sending faster. It displays as words that follow "limited by".
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Limit {
    /// All that was written has been sent.
    Application,
    /// The path's bandwidth, delay or loss, as congestion control finds them.
    Path,
    /// The peer has no room: its reader is slow, or its limits are small for the round trip.
    PeerWindow,
    /// The [cap on the rate](crate::Udx::set_send_rate_limit).
    RateCap,
    /// This side's [`stream_send_limit`](crate::UdxBuilder::stream_send_limit) or
    /// [`total_send_limit`](crate::UdxBuilder::total_send_limit).
    Memory,
    /// Other streams of this `Udx`, whose turn it is on the socket or whose first packets are on
    /// their way. Those that only share the path count as the path.
    OtherStreams,
    /// The peer has moved to an address that has yet to show that it receives.
    UnprovenAddress,
    /// Nothing but this host's speed: the stream may send, and waits for its socket's task to run.
    Processor,
}

impl Limit {
    const ALL: [Self; 8] = [
        Self::Application,
        Self::Path,
        Self::PeerWindow,
        Self::RateCap,
        Self::Memory,
        Self::OtherStreams,
        Self::UnprovenAddress,
        Self::Processor,
    ];
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Application => "the application",
            Self::Path => "the path",
            Self::PeerWindow => "the peer's window",
            Self::RateCap => "the rate cap",
            Self::Memory => "send memory",
            Self::OtherStreams => "other streams",
            Self::UnprovenAddress => "an unproven address",
            Self::Processor => "the processor",
        })
    }
}

/// How long each [`Limit`] has held a stream back, from when it connected until it closed.
///
/// Subtracting an earlier reading gives the times in between, and those of many streams can be summed.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct LimitTimes([u64; Limit::ALL.len()]);

impl LimitTimes {
    /// The time of one limit.
    pub fn get(&self, limit: Limit) -> Duration {
        Duration::from_nanos(self.0[limit as usize])
    }

    /// Every limit, with its time.
    pub fn iter(&self) -> impl Iterator<Item = (Limit, Duration)> + use<> {
        let times = *self;
        Limit::ALL.into_iter().map(move |limit| (limit, times.get(limit)))
    }

    /// The limit with the longest time, or the application if no time has passed.
    pub fn longest(&self) -> Limit {
        let longer = |best: Limit, next| if self.get(next) > self.get(best) { next } else { best };
        Limit::ALL.into_iter().fold(Limit::Application, longer)
    }

    /// The time of all limits together.
    pub fn total(&self) -> Duration {
        self.iter().map(|(_, time)| time).sum()
    }

    pub(crate) fn count(&mut self, limit: Limit, time: Duration) {
        let nanos = &mut self.0[limit as usize];
        *nanos = nanos.saturating_add(time.as_nanos() as u64);
    }
}

impl std::ops::Sub for LimitTimes {
    type Output = Self;

    /// No time falls below zero.
    fn sub(self, earlier: Self) -> Self {
        Self(std::array::from_fn(|index| self.0[index].saturating_sub(earlier.0[index])))
    }
}

impl std::iter::Sum for LimitTimes {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        let mut sum = Self::default();
        all.flat_map(|times| times.iter()).for_each(|(limit, time)| sum.count(limit, time));
        sum
    }
}

impl fmt::Debug for LimitTimes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter().filter(|(_, time)| !time.is_zero())).finish()
    }
}
