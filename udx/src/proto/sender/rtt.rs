//! The round-trip estimate (RFC 6298).

use std::time::Duration;

/// Before any sample. Most paths answer sooner, and a slower one costs a few duplicates.
const INITIAL_PTO: Duration = Duration::from_millis(200);
/// Bounds what a slow peer can cost a quick one behind the same relay.
const MAX_GUESS: Duration = Duration::from_millis(333);
/// A peer takes longer over a new stream than over one that it already has.
const MIN_GUESSED_PTO: Duration = Duration::from_millis(25);
/// What udx-native allows a peer for holding an ACK. It also covers our timer's granularity.
const MAX_ACK_DELAY: Duration = Duration::from_millis(2);

#[derive(Debug, Default)]
pub struct Rtt {
    /// Zero until the first sample, as are the others.
    smoothed: Duration,
    variation: Duration,
    min: Duration,
    /// Another stream's round trip, which stands in until the first sample.
    guess: Option<Duration>,
    /// Until then, the longest that an ACK has taken after the last copy of its packet.
    at_least: Duration,
}

impl Rtt {
    pub fn start_from(&mut self, guess: Duration) {
        self.guess = Some(guess.min(MAX_GUESS));
    }

    /// As `pto`, but a guess may shorten it. If that is wrong, it costs one duplicate.
    pub fn first_pto(&self) -> Duration {
        self.guess.map_or_else(|| self.pto(), |guess| (guess * 3).max(MIN_GUESSED_PTO))
    }

    pub fn on_sample(&mut self, sample: Duration) {
        let sample = sample.max(Duration::from_micros(1));
        if self.smoothed.is_zero() {
            *self =
                Self { smoothed: sample, variation: sample / 2, min: sample, ..Self::default() };
        } else {
            // The PTO allows for a held ACK anyway, so that much lateness is not variation.
            let late = sample.saturating_sub(self.smoothed + MAX_ACK_DELAY);
            let deviation = late.max(self.smoothed.saturating_sub(sample));
            self.variation = (self.variation * 3 + deviation) / 4;
            self.smoothed = (self.smoothed * 7 + sample) / 8;
            self.min = self.min.min(sample);
        }
    }

    /// A resent packet gives no sample, but whichever copy arrived took at least this long.
    pub fn on_lower_bound(&mut self, bound: Duration) {
        if self.smoothed.is_zero() {
            (self.at_least, self.guess) = (self.at_least.max(bound), None);
        }
    }

    /// What lower bounds say of the PTO while there is no sample.
    pub fn least_pto(&self) -> Duration {
        self.at_least + self.at_least / 2
    }

    pub fn smoothed(&self) -> Duration {
        self.smoothed
    }

    pub fn min(&self) -> Duration {
        self.min
    }

    /// Whether the round trip is known, and not mostly a queue's, which could change it at any time.
    pub fn is_steady(&self) -> bool {
        !self.smoothed.is_zero() && self.smoothed <= self.min * 2 + MAX_ACK_DELAY
    }

    /// For short packets, whose ACKs no peer holds, when a needless probe costs next to nothing.
    pub fn quick_pto(&self) -> Duration {
        self.smoothed + self.variation * 2 + MAX_ACK_DELAY / 2
    }

    /// The probe timeout: how long an ACK may take before its absence means something.
    pub fn pto(&self) -> Duration {
        if self.smoothed.is_zero() {
            return INITIAL_PTO.max(self.guess.unwrap_or_default() * 3).max(self.least_pto());
        }
        // On a steady path the variation decays to nothing, so keep a margin of a quarter.
        self.smoothed + (self.variation * 4).max(self.smoothed / 4) + MAX_ACK_DELAY
    }
}
