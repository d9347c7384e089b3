//! A sender that behaves as udx-native's does: BBRv1, which takes no notice of loss, with a clock
//! that counts milliseconds. `EXCESS` and `CWND_GAIN` are fitted to measurements of version 1.22.

use std::time::Duration;

use fastrand::Rng;

use super::{Control, Progress, Sent, ms};
use crate::proto::Time;

/// Alone on a short queue it sends this much more than arrives.
const EXCESS: f64 = 1.2;
/// Alone on a long queue it keeps this many bandwidth-delay products in flight.
pub const CWND_GAIN: f64 = 2.4;
/// The same on a host with little else to do, whose ACKs do not bunch.
pub const QUIET_CWND_GAIN: f64 = 2.1;
const STARTUP_GAIN: f64 = 2.89;
const CYCLE: [f64; 8] = [1.25, 0.75, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0];
const MIN_CWND: f64 = 4.0;
const TICK: Duration = ms(1);

#[derive(Clone, Copy, Debug)]
enum Phase {
    Startup { best: f64, flat_rounds: u8 },
    Drain,
    ProbeBw { step: usize, since: Time },
    ProbeRtt { until: Option<Time> },
}

/// Rates are in packets per second.
pub struct NativeSender {
    phase: Phase,
    /// The highest rate of each of the last ten rounds.
    rates: [f64; 10],
    round_end: u64,
    min_rtt: Option<Duration>,
    min_rtt_at: Time,
    cwnd: f64,
    cwnd_gain: f64,
    tokens: f64,
    tick_at: Time,
    rng: Rng,
}

impl NativeSender {
    pub fn new(now: Time, cwnd_gain: f64, rng: Rng) -> Self {
        Self {
            phase: Phase::Startup { best: 0.0, flat_rounds: 0 },
            rates: [0.0; 10],
            round_end: 0,
            min_rtt: None,
            min_rtt_at: now,
            cwnd: 10.0,
            cwnd_gain,
            tokens: 10.0,
            tick_at: now,
            rng,
        }
    }

    fn rate(&self) -> f64 {
        self.rates.into_iter().fold(0.0, f64::max)
    }

    fn bdp(&self) -> f64 {
        self.rate() * self.min_rtt.unwrap_or_default().as_secs_f64()
    }

    fn pacing_rate(&self) -> f64 {
        let floor = MIN_CWND / self.min_rtt.unwrap_or(ms(100)).as_secs_f64();
        let gain = match self.phase {
            Phase::Startup { .. } => STARTUP_GAIN,
            Phase::Drain => 1.0 / STARTUP_GAIN,
            Phase::ProbeBw { step, .. } => CYCLE[step],
            Phase::ProbeRtt { .. } => 1.0,
        };
        self.rate().max(floor) * gain * EXCESS
    }

    fn on_round(&mut self) {
        let rate = self.rate();
        self.phase = match self.phase {
            Phase::Startup { best, .. } if rate >= best * 1.25 => {
                Phase::Startup { best: rate, flat_rounds: 0 }
            }
            Phase::Startup { flat_rounds: 2, .. } => Phase::Drain,
            Phase::Startup { best, flat_rounds } => {
                Phase::Startup { best, flat_rounds: flat_rounds + 1 }
            }
            phase => phase,
        };
        if !matches!(self.phase, Phase::ProbeRtt { .. }) {
            self.rates.rotate_right(1);
            self.rates[0] = 0.0;
        }
    }

    fn on_rtt(&mut self, now: Time, rtt: Duration) {
        let rtt = ms(rtt.as_millis() as u64).max(TICK);
        let is_stale = now - self.min_rtt_at > ms(10_000);
        if is_stale || self.min_rtt.is_none_or(|least| rtt < least) {
            (self.min_rtt, self.min_rtt_at) = (Some(rtt), now);
        }
        if is_stale {
            self.phase = Phase::ProbeRtt { until: None };
        }
    }

    fn update_phase(&mut self, now: Time, in_flight: f64) {
        let cruise = Phase::ProbeBw { step: self.rng.usize(2..CYCLE.len()), since: now };
        self.phase = match self.phase {
            Phase::Drain if in_flight <= self.bdp() => cruise,
            Phase::ProbeBw { step, since } if Some(now - since) > self.min_rtt => {
                Phase::ProbeBw { step: (step + 1) % CYCLE.len(), since: now }
            }
            Phase::ProbeRtt { until: None } if in_flight <= MIN_CWND => {
                Phase::ProbeRtt { until: Some(now + ms(200)) }
            }
            Phase::ProbeRtt { until: Some(until) } if now >= until => {
                self.min_rtt_at = now;
                cruise
            }
            phase => phase,
        };
    }
}

impl Control for NativeSender {
    fn allowance(&mut self, now: Time, in_flight: usize) -> usize {
        if now >= self.tick_at {
            // An exact tick would lock in step with the link.
            let tick = TICK.mul_f64(0.5 + self.rng.f64());
            let earned = self.pacing_rate() * tick.as_secs_f64();
            (self.tokens, self.tick_at) = (self.tokens.min(1.0) + earned, now + tick);
        }
        let cwnd = if matches!(self.phase, Phase::ProbeRtt { .. }) { MIN_CWND } else { self.cwnd };
        let count = (cwnd as usize).saturating_sub(in_flight).min(self.tokens as usize);
        self.tokens -= count as f64;
        count
    }

    fn deadline(&self) -> Option<Time> {
        Some(self.tick_at)
    }

    fn on_ack(&mut self, packet: &Sent, progress: Progress, in_flight: usize) {
        let (now, then) = (progress.acked_at, packet.progress);
        self.on_rtt(now, now - packet.at);
        if then.acked >= self.round_end {
            self.round_end = progress.acked;
            self.on_round();
        }
        let interval = (now - then.acked_at).max(packet.at - then.sent_at).max(TICK);
        let rate = (progress.acked - then.acked) as f64 / interval.as_secs_f64();
        self.rates[0] = self.rates[0].max(rate);
        self.update_phase(now, in_flight as f64);
        let most = match self.phase {
            Phase::Startup { .. } => (self.bdp() * STARTUP_GAIN).max(self.cwnd + 0.5),
            _ => self.bdp() * self.cwnd_gain + MIN_CWND,
        };
        self.cwnd = (self.cwnd + 1.0).min(most);
    }

    fn on_lost(&mut self, _: Time, _: &Sent) {}
}
