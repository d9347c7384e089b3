//! What is measured. Every transport does the same work in a scenario.

use std::fmt;
use std::num::NonZeroU32;
use std::time::Duration;

use crate::link::Shape;
use crate::transport::Transport;

#[derive(Clone, Copy)]
pub struct Scenario {
    pub name: &'static str,
    pub title: &'static str,
    pub work: Work,
    pub route: Route,
}

#[derive(Clone, Copy)]
pub enum Work {
    /// Sends `bytes` on each of `streams`, in writes of `write_size`.
    Transfer { streams: u64, bytes: u64, write_size: u64 },
    /// Makes `count` 64-byte round trips, one at a time.
    RoundTrips { count: u64, statistic: Statistic },
}

#[derive(Clone, Copy)]
pub enum Statistic {
    Median,
    P99,
}

#[derive(Clone, Copy)]
pub enum Route {
    Loopback,
    /// Through the transport's relay. Both ends are udx's, so that only the relay differs.
    Relay,
    Link(Shape),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Unit {
    MegabitsPerSecond,
    Microseconds,
    Milliseconds,
    #[cfg_attr(not(target_os = "linux"), expect(dead_code))]
    PercentLost,
    #[cfg_attr(not(target_os = "linux"), expect(dead_code))]
    PercentOfCore,
    /// Of a figure that is read beside others, so that no value is the best.
    Percent,
}

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;

/// The sizes aim at three minutes for three rounds of everything on two cores.
pub const SCENARIOS: [Scenario; 9] = [
    Scenario { name: "bulk", title: "One stream", work: bulk(512 * MIB), route: Route::Loopback },
    Scenario {
        name: "streams",
        title: "1,000 streams",
        work: Work::Transfer { streams: 1000, bytes: 128 * KIB, write_size: 64 * KIB },
        route: Route::Loopback,
    },
    Scenario {
        name: "small-writes",
        title: "64-byte writes",
        work: Work::Transfer { streams: 1, bytes: 64 * MIB, write_size: 64 },
        route: Route::Loopback,
    },
    Scenario {
        name: "latency",
        title: "64-byte round trip, median",
        work: Work::RoundTrips { count: 3000, statistic: Statistic::Median },
        route: Route::Loopback,
    },
    Scenario {
        name: "relay",
        title: "Relay forwarding",
        work: bulk(256 * MIB),
        route: Route::Relay,
    },
    Scenario {
        name: "broadband",
        title: "Broadband: 100 Mbit/s, 40 ms",
        work: bulk(20 * MIB),
        route: link(100, 40, 0.0),
    },
    Scenario {
        name: "lossy",
        title: "Lossy: 100 Mbit/s, 40 ms, 2% loss",
        work: bulk(20 * MIB),
        route: link(100, 40, 0.02),
    },
    Scenario {
        name: "long-fat",
        title: "Long fat: 200 Mbit/s, 300 ms",
        work: bulk(48 * MIB),
        route: link(200, 300, 0.0),
    },
    Scenario {
        name: "tail",
        title: "p99 round trip: 20 ms, 5% loss",
        work: Work::RoundTrips { count: 300, statistic: Statistic::P99 },
        route: link(100, 20, 0.05),
    },
];

const fn bulk(bytes: u64) -> Work {
    Work::Transfer { streams: 1, bytes, write_size: 64 * KIB }
}

/// A link whose queue holds one bandwidth-delay product, the classic size for a router.
const fn link(megabits_per_second: u64, round_trip_ms: u64, loss: f64) -> Route {
    Route::Link(Shape {
        bits_per_second: megabits_per_second * 1_000_000,
        delay: Duration::from_micros(round_trip_ms * 500),
        queue: Duration::from_millis(round_trip_ms),
        loss,
    })
}

impl Scenario {
    /// The same scenario with `percent` of the work.
    pub fn resized(mut self, percent: NonZeroU32) -> Self {
        let (Work::Transfer { bytes: amount, .. } | Work::RoundTrips { count: amount, .. }) =
            &mut self.work;
        *amount = (*amount * u64::from(percent.get())).div_ceil(100);
        self
    }

    /// Only UDX has a relay, and the emulated link carries only UDP.
    pub fn admits(&self, transport: Transport) -> bool {
        match self.route {
            Route::Loopback => true,
            Route::Relay => matches!(transport, Transport::Udx | Transport::UdxNative),
            Route::Link(_) => transport != Transport::Tcp,
        }
    }

    /// Whether runs leave the processor idle, so that the transports can run at the same time.
    pub fn is_mostly_waiting(&self) -> bool {
        matches!((self.work, self.route), (Work::RoundTrips { .. }, Route::Link(_)))
    }

    pub fn unit(&self) -> Unit {
        match (self.work, self.route) {
            (Work::Transfer { .. }, _) => Unit::MegabitsPerSecond,
            (Work::RoundTrips { .. }, Route::Link(_)) => Unit::Milliseconds,
            (Work::RoundTrips { .. }, _) => Unit::Microseconds,
        }
    }
}

impl Unit {
    pub fn higher_is_better(self) -> bool {
        self == Unit::MegabitsPerSecond
    }
}

impl fmt::Display for Unit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Unit::MegabitsPerSecond => "Mbit/s",
            Unit::Microseconds => "µs",
            Unit::Milliseconds => "ms",
            Unit::PercentOfCore => "% of a core",
            Unit::PercentLost | Unit::Percent => "%",
        })
    }
}
