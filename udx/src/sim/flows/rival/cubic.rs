//! TCP with CUBIC (RFC 9438).

use std::time::Duration;

use super::{Control, Progress, Sent, ms};
use crate::proto::Time;

const BETA: f64 = 0.7;
const C: f64 = 0.4;
const ALPHA: f64 = 3.0 * (1.0 - BETA) / (1.0 + BETA);

pub struct Cubic {
    min_rtt: Duration,
    cwnd: f64,
    reno_cwnd: f64,
    w_max: f64,
    /// When congestion avoidance last began, and how long it takes to be back at `w_max`.
    epoch: Option<(Time, f64)>,
    /// Packets that left before this do not show the last cut.
    cut_at: Time,
}

impl Cubic {
    pub fn new() -> Self {
        let (min_rtt, cut_at) = (Duration::MAX, Time::ORIGIN);
        Self { min_rtt, cwnd: 10.0, reno_cwnd: 0.0, w_max: 0.0, epoch: None, cut_at }
    }
}

impl Control for Cubic {
    fn allowance(&mut self, _: Time, in_flight: usize) -> usize {
        (self.cwnd as usize).saturating_sub(in_flight)
    }

    fn deadline(&self) -> Option<Time> {
        None
    }

    fn on_ack(&mut self, packet: &Sent, Progress { acked_at: now, .. }: Progress, _: usize) {
        if packet.at < self.cut_at {
            return;
        }
        let rtt = now - packet.at;
        self.min_rtt = self.min_rtt.min(rtt);
        let Some((start, k)) = self.epoch else {
            self.cwnd += 1.0;
            // HyStart.
            if self.cwnd >= 16.0 && rtt > self.min_rtt + (self.min_rtt / 8).clamp(ms(4), ms(16)) {
                (self.w_max, self.reno_cwnd, self.epoch) = (self.cwnd, self.cwnd, Some((now, 0.0)));
            }
            return;
        };
        let cubic = C * ((now + self.min_rtt - start).as_secs_f64() - k).powi(3) + self.w_max;
        self.reno_cwnd += ALPHA / self.cwnd;
        self.cwnd += (cubic.max(self.reno_cwnd) / self.cwnd - 1.0).clamp(0.0, 0.5);
    }

    fn on_lost(&mut self, now: Time, packet: &Sent) {
        if packet.at < self.cut_at {
            return;
        }
        let is_shrinking = self.cwnd < self.w_max;
        self.w_max = if is_shrinking { self.cwnd * (1.0 + BETA) / 2.0 } else { self.cwnd };
        self.cwnd = (self.cwnd * BETA).max(2.0);
        self.epoch = Some((now, ((self.w_max - self.cwnd) / C).cbrt()));
        (self.reno_cwnd, self.cut_at) = (self.cwnd, now);
    }
}
