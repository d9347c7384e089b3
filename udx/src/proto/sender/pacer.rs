//! Spreads packets over time, working from the time that has passed rather than from timer ticks.

use std::time::Duration;

use crate::proto::bandwidth::Bandwidth;
use crate::proto::time::Time;

/// How far sending may run ahead of the rate: a full batch at 1 Gbit/s, and little enough for the
/// queue of a switch.
const QUANTUM: Duration = Duration::from_micros(500);
/// Tokio's timers are no finer than this.
const TIMER_TICK: Duration = Duration::from_millis(1);

#[derive(Debug, Default)]
pub struct Pacer {
    /// When everything sent so far would have left at the pacing rate.
    clear_at: Time,
    /// Whether data is waiting for `clear_at`.
    is_holding: bool,
    /// Whether the time since `clear_at` was lost to a late wake-up, rather than left unused.
    is_behind: bool,
    /// When the caller's quota ended the last batch, if it did.
    quota_spent_at: Option<Time>,
}

impl Pacer {
    /// The bytes that may leave now. If that is none, the pacer holds until its `deadline`.
    /// A late wake-up is made up for, by as much as `catch_up`.
    pub fn allowance(
        &mut self,
        now: Time,
        rate: Bandwidth,
        catch_up: Duration,
        in_flight: usize,
    ) -> usize {
        self.handle_timeout(now);
        self.clear_at = self.clear_at.max(if self.is_behind { now - catch_up } else { now });
        // On a path shorter than a timer tick, waiting for the timer would leave the link idle.
        let unpaced = rate.bytes_in(TIMER_TICK).saturating_sub(in_flight);
        let paced = if self.is_holding { 0 } else { rate.bytes_in(now + QUANTUM - self.clear_at) };
        // However low the rate, a packet may leave once the last one has.
        let allowance = paced.max(unpaced).max(usize::from(self.clear_at <= now));
        self.is_holding = allowance == 0;
        allowance
    }

    pub fn on_sent(&mut self, now: Time, bytes: usize, rate: Bandwidth) {
        let cost = rate.time_for(bytes);
        // Sending that was exempt from pacing runs up no debt beyond its own.
        self.clear_at = self.clear_at.min(now + QUANTUM) + cost;
    }

    /// Something other than the pacer stopped the sender, so the time from here on is not owed.
    pub fn on_idle(&mut self) {
        (self.is_holding, self.is_behind) = (false, false);
    }

    pub fn on_quota_spent(&mut self, now: Time) {
        self.quota_spent_at = Some(now);
    }

    /// Whether a quota held the sender back. One that is renewed at once only divides up turns.
    pub fn was_kept_waiting(&mut self, now: Time) -> bool {
        self.quota_spent_at.take().is_some_and(|at| now > at.max(self.clear_at) + QUANTUM)
    }

    pub fn handle_timeout(&mut self, now: Time) {
        if self.is_holding && now >= self.clear_at {
            (self.is_holding, self.is_behind) = (false, true);
        }
    }

    /// Whether a sender with this much in flight has to wait for the `deadline`.
    pub fn holds(&self, rate: Bandwidth, in_flight: usize) -> bool {
        self.is_holding && in_flight >= rate.bytes_in(TIMER_TICK)
    }

    pub fn deadline(&self) -> Option<Time> {
        self.is_holding.then_some(self.clear_at)
    }
}
