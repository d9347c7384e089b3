//! The retransmission timer: a tail loss probe after a PTO (RFC 8985 §7), then RTOs with
//! exponential backoff (RFC 6298 §5).

use std::time::Duration;

use super::rtt::Rtt;
use crate::proto::liveness::back_off;
use crate::proto::time::Time;

/// About what a busy scheduler can delay a peer by. A probe, which is cheap, does not wait for it.
const MIN_RTO: Duration = Duration::from_millis(20);
/// One outage must not slow later recovery much, so `min_pto` grows by at most this factor a time.
const MAX_PTO_GROWTH: u32 = 4;
/// The time that a byte takes at 64 kbit/s, the slowest link that is allowed for.
const SLOWEST_BYTE: Duration = Duration::from_micros(125);
/// How far that may stretch the cap on the backoff, and for how many timeouts. They take about half
/// of the default timeout, and the rest is kept for a path that loses most of what it is sent.
const MAX_BACKOFF_STRETCH: u32 = 3;
const STRETCHED_TIMEOUTS: u8 = 5;
/// The probes for a tiny flight on a lossy path: two pairs, each a PTO after the last. At 10%
/// loss, all four fail once in 10,000 times.
const LOSSY_PROBES: u8 = 4;
/// A path counts as lossy for this many RTT samples after a loss.
const LOSS_MEMORY: u8 = 64;
/// Probes that seem to repair a tiny flight this often in a row may be needless ones instead, on
/// a path that has become longer.
const MAX_UNSAMPLED_REPAIRS: u8 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expiry {
    Probe,
    Timeout,
}

/// The flight that the timer runs for.
#[derive(Clone, Copy, Debug)]
pub struct Awaited {
    pub bytes: usize,
    pub is_tiny: bool,
    /// Whether a packet in it may yet time the path.
    pub may_give_sample: bool,
}

#[derive(Debug, Default)]
pub struct RetransmitTimer {
    /// When the present silence began.
    silent_since: Time,
    armed_at: Time,
    /// The last delivery, or the start of the flight.
    restarted_at: Time,
    /// Expiries of each kind in the present silence.
    probes: u8,
    timeouts: u8,
    /// RTT samples until the last loss is forgotten.
    lossy_for: u8,
    unsampled_repairs: u8,
    /// Whether the present silence is a tiny flight's on a steady path, and is met with `LOSSY_PROBES`.
    is_probe_cheap: bool,
    repeats_probe: bool,
    /// The backoff that is kept until the next RTT sample (Karn's algorithm). A path slower than
    /// the PTO gives no samples, because everything on it is resent; this is how it is learned.
    min_pto: Duration,
    /// Differs between streams.
    phase: u8,
}

impl RetransmitTimer {
    pub fn new(seed: u32) -> Self {
        Self { phase: (seed.wrapping_mul(0x9e37_79b9) >> 24) as u8, ..Self::default() }
    }

    pub fn pto(&self, rtt: &Rtt) -> Duration {
        rtt.pto().max(self.min_pto)
    }

    pub fn min_pto(&self) -> Duration {
        self.min_pto
    }

    pub fn has_expired(&self) -> bool {
        self.probes > 0
    }

    pub fn deadline(&self, rtt: &Rtt, max_backoff: Duration, awaited: Awaited) -> Time {
        // Heavy loss builds up `min_pto` just as a slow path does, so only a sample is worth all of it.
        let pto = rtt.pto().max(self.min_pto.min(max_backoff));
        let wait = match self.probes {
            0 if awaited.is_tiny && self.is_lossy(rtt) => rtt.quick_pto(),
            0 if awaited.may_give_sample => rtt.first_pto().max(self.min_pto),
            0 => pto,
            1 | 3 if self.is_probe_next(awaited.is_tiny) => pto / 8,
            _ if self.is_probe_next(awaited.is_tiny) => rtt.quick_pto(),
            _ => {
                let cap = self.backoff_cap(rtt, max_backoff, awaited.bytes);
                back_off((pto * 2).max(MIN_RTO).min(cap).max(pto), self.timeouts, cap)
            }
        };
        self.armed_at + wait
    }

    /// A first flight may be in the queue of a slow link, behind others like it.
    fn backoff_cap(&self, rtt: &Rtt, max_backoff: Duration, bytes: usize) -> Duration {
        if !rtt.smoothed().is_zero() || self.timeouts >= STRETCHED_TIMEOUTS {
            return max_backoff;
        }
        let slowest = SLOWEST_BYTE * u32::try_from(bytes).unwrap_or(u32::MAX);
        // Streams that began together would retry together, and overflow the queue each time.
        let spread = 1.0 - f32::from(self.phase) / 512.0;
        slowest.min(max_backoff * MAX_BACKOFF_STRETCH).mul_f32(spread).max(max_backoff)
    }

    /// Whether a silence is more likely a loss than a delay.
    fn is_lossy(&self, rtt: &Rtt) -> bool {
        self.lossy_for > 0 && self.min_pto.is_zero() && rtt.is_steady()
    }

    fn is_probe_next(&self, is_tiny: bool) -> bool {
        let most =
            if self.repeats_probe && is_tiny && self.timeouts == 0 { LOSSY_PROBES } else { 1 };
        self.probes < most
    }

    /// New data puts off the probe, but not for ever: a trickle into an outage must still find it.
    pub fn on_sent(&mut self, now: Time, rtt: &Rtt, is_new_wait: bool) {
        if self.has_expired() {
            return;
        }
        if is_new_wait {
            self.restart(now);
        } else if now - self.restarted_at <= self.pto(rtt) {
            (self.silent_since, self.armed_at) = (now, now);
        }
    }

    /// What the last expiry asked for has left only now, so the wait for its answer starts here.
    pub fn rearm(&mut self, now: Time) {
        self.armed_at = now;
    }

    pub fn on_loss(&mut self) {
        self.lossy_for = LOSS_MEMORY;
    }

    pub fn on_expired(&mut self, now: Time, rtt: &Rtt, is_tiny: bool) -> Expiry {
        self.armed_at = now;
        if self.probes == 0 {
            self.is_probe_cheap = is_tiny && rtt.is_steady();
            self.repeats_probe = is_tiny && self.is_lossy(rtt);
        }
        if self.is_probe_next(is_tiny) {
            self.probes += 1;
            return Expiry::Probe;
        }
        self.timeouts = self.timeouts.saturating_add(1);
        Expiry::Timeout
    }

    /// `is_repair` says that the ACK came about one round trip after a retransmission.
    pub fn on_delivered(&mut self, now: Time, rtt: &Rtt, gave_sample: bool, is_repair: bool) {
        if gave_sample {
            (self.min_pto, self.unsampled_repairs) = (Duration::ZERO, 0);
            self.lossy_for = self.lossy_for.saturating_sub(1);
        } else if self.has_expired() {
            self.unsampled_repairs = self.unsampled_repairs.saturating_add(1);
            if !self.is_probe_cheap || self.unsampled_repairs >= MAX_UNSAMPLED_REPAIRS {
                let silence = now - self.silent_since;
                self.min_pto = (silence + silence / 8).min(self.pto(rtt) * MAX_PTO_GROWTH);
            }
            if is_repair || self.probes > 1 {
                self.on_loss();
            }
        }
        self.restart(now);
    }

    pub fn restart(&mut self, now: Time) {
        (self.silent_since, self.armed_at, self.probes, self.timeouts) = (now, now, 0, 0);
        self.restarted_at = now;
    }
}
