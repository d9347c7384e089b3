//! The longest round trip that the path has kept up, which shows how deep its buffer is at least.
//!
//! A stall or a spike of delay must not count: every later overflow would seem to have had room.

use std::time::Duration;

/// Jitter delays some packets and a queue all of them, so this many in a row must show the delay.
const SAMPLES: u8 = 8;
/// A queue that the flow did not build on purpose must stand for this many round trips.
const ROUNDS: u8 = 3;

#[derive(Debug, Default)]
pub struct PeakRtt {
    peak: Duration,
    samples: Run,
    rounds: Run,
}

/// The latest round trips in a row that were over the peak.
#[derive(Debug, Default)]
struct Run {
    len: u8,
    lowest: Duration,
}

impl Run {
    /// Returns the peak, which a run of `needed` raises.
    fn extend(&mut self, rtt: Duration, peak: Duration, needed: u8) -> Duration {
        self.lowest = if self.len == 0 { rtt } else { self.lowest.min(rtt) };
        self.len = if rtt > peak { self.len + 1 } else { 0 };
        if self.len < needed {
            return peak;
        }
        self.len = 0;
        self.lowest.max(peak)
    }
}

impl PeakRtt {
    pub fn get(&self) -> Duration {
        self.peak
    }

    /// Takes a round trip through the queue that Startup builds.
    pub fn on_startup_rtt(&mut self, rtt: Duration) {
        self.peak = self.samples.extend(rtt, self.peak, SAMPLES);
    }

    /// Takes a round's shortest round trip.
    pub fn on_round(&mut self, rtt: Duration) {
        self.peak = self.rounds.extend(rtt, self.peak, ROUNDS);
    }

    /// The path seemed to overflow at `rtt`, so the peak may have been a stall, or another buffer.
    pub fn on_overflow(&mut self, rtt: Duration) {
        self.peak -= self.peak.saturating_sub(rtt) / 4;
    }
}
