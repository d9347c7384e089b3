//! The retransmission timer: one tail loss probe (RFC 8985 §7), then timeouts (RFC 6298 §5).

use std::time::Duration;

use super::rtt::Rtt;
use crate::proto::liveness::back_off;
use crate::proto::time::Time;

/// About what a busy scheduler can delay a peer by. A probe, which is cheap, does not wait for it.
const MIN_RTO: Duration = Duration::from_millis(20);
/// One outage must not slow later recovery much, so patience grows by at most this factor a time.
const MAX_PATIENCE_GROWTH: u32 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expiry {
    Probe,
    Timeout,
}

#[derive(Debug, Default)]
pub struct RetransmitTimer {
    /// When the present silence began.
    silent_since: Time,
    armed_at: Time,
    /// Expiries in the present silence.
    expiries: u8,
    /// A floor under the probe timeout, kept until the next RTT sample. A path slower than the
    /// timeout gives no samples, because everything on it is resent; this is how it is learned.
    patience: Duration,
}

impl RetransmitTimer {
    pub fn pto(&self, rtt: &Rtt) -> Duration {
        rtt.pto().max(self.patience)
    }

    pub fn patience(&self) -> Duration {
        self.patience
    }

    pub fn has_expired(&self) -> bool {
        self.expiries > 0
    }

    /// `awaits_sample` says that a packet in flight may yet time the path. Only that is worth
    /// the whole patience, which heavy loss builds up just as a slow path does.
    pub fn deadline(&self, rtt: &Rtt, max_backoff: Duration, awaits_sample: bool) -> Time {
        let pto = rtt.pto().max(self.patience.min(max_backoff));
        let wait = match self.expiries.checked_sub(1) {
            None if awaits_sample => rtt.first_pto().max(self.patience),
            None => pto,
            Some(timeouts) => {
                let rto = (pto * 2).max(MIN_RTO).min(max_backoff).max(pto);
                back_off(rto, timeouts, max_backoff)
            }
        };
        self.armed_at + wait
    }

    pub fn on_sent(&mut self, now: Time) {
        if !self.has_expired() {
            self.restart(now);
        }
    }

    /// What the last expiry asked for has left only now, so the wait for its answer starts here.
    pub fn rearm(&mut self, now: Time) {
        self.armed_at = now;
    }

    pub fn on_expired(&mut self, now: Time) -> Expiry {
        self.armed_at = now;
        self.expiries = self.expiries.saturating_add(1);
        if self.expiries == 1 { Expiry::Probe } else { Expiry::Timeout }
    }

    pub fn on_delivered(&mut self, now: Time, rtt: &Rtt, gave_sample: bool) {
        if gave_sample {
            self.patience = Duration::ZERO;
        } else if self.has_expired() {
            let silence = now - self.silent_since;
            self.patience = (silence + silence / 8).min(self.pto(rtt) * MAX_PATIENCE_GROWTH);
        }
        self.restart(now);
    }

    pub fn restart(&mut self, now: Time) {
        (self.silent_since, self.armed_at, self.expiries) = (now, now, 0);
    }
}
