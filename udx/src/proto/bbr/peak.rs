//! The longest round trip that the path has kept up, which shows how deep its buffer is at least.

use std::time::Duration;

/// Jitter delays some packets, and a queue all of them, so this many in a row must show a delay.
const RUN: u8 = 8;

#[derive(Debug, Default)]
pub struct PeakRtt {
    peak: Duration,
    /// The latest samples in a row that were over the peak, and the lowest of them.
    run: u8,
    lowest: Duration,
}

impl PeakRtt {
    pub fn get(&self) -> Duration {
        self.peak
    }

    pub fn on_rtt(&mut self, rtt: Duration) {
        self.lowest = if self.run == 0 { rtt } else { self.lowest.min(rtt) };
        self.run = if rtt > self.peak { self.run + 1 } else { 0 };
        if self.run == RUN {
            (self.peak, self.run) = (self.lowest, 0);
        }
    }

    /// The path seemed to overflow at `rtt`, so the peak may have been a stall, or another buffer.
    pub fn on_overflow(&mut self, rtt: Duration) {
        self.peak -= self.peak.saturating_sub(rtt) / 4;
    }
}
