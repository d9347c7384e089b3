//! The round-trip estimate (RFC 6298).

use std::time::Duration;

/// Before any sample. Most paths answer sooner, and a slower one costs a few duplicates.
const INITIAL_PTO: Duration = Duration::from_millis(200);
/// What udx-native allows a peer for holding an ACK. It also covers our timer's granularity.
const MAX_ACK_DELAY: Duration = Duration::from_millis(2);

#[derive(Debug, Default)]
pub struct Rtt {
    /// Zero until the first sample, as are the others.
    smoothed: Duration,
    variation: Duration,
    min: Duration,
}

impl Rtt {
    pub fn on_sample(&mut self, sample: Duration) {
        let sample = sample.max(Duration::from_micros(1));
        if self.smoothed.is_zero() {
            *self = Self { smoothed: sample, variation: sample / 2, min: sample };
        } else {
            self.variation = (self.variation * 3 + self.smoothed.abs_diff(sample)) / 4;
            self.smoothed = (self.smoothed * 7 + sample) / 8;
            self.min = self.min.min(sample);
        }
    }

    pub fn smoothed(&self) -> Duration {
        self.smoothed
    }

    pub fn min(&self) -> Duration {
        self.min
    }

    /// The probe timeout: how long an ACK may take before its absence means something.
    pub fn pto(&self) -> Duration {
        if self.smoothed.is_zero() {
            return INITIAL_PTO;
        }
        // On a steady path the variation decays to nothing, so keep a margin of a quarter.
        self.smoothed + (self.variation * 4).max(self.smoothed / 4) + MAX_ACK_DELAY
    }
}
