//! Spreads packets over time, working from the time that has passed rather than from timer ticks.

use std::time::Duration;

use crate::proto::bandwidth::Bandwidth;
use crate::proto::time::Time;
use crate::proto::transmit::MAX_BATCH_LEN;

/// How far sending may run ahead of the rate: a full batch at 1 Gbit/s, and little enough for the
/// queue of a switch.
const QUANTUM: Duration = Duration::from_micros(500);
/// Tokio's timers are no finer than this.
const TIMER_TICK: Duration = Duration::from_millis(1);
/// How much of a late wake-up is made up for: three of Windows's timer ticks. Whatever is not
/// lowers the bandwidth estimate, and so the rate, round after round.
const MAX_CATCH_UP: Duration = Duration::from_millis(50);
/// The same before a shallow buffer: as late as tokio's timers are anyway.
const SHALLOW_CATCH_UP: Duration = Duration::from_millis(2);
/// No more than one part of the time in this many is given up for that, which a probe for bandwidth
/// wins back. A host that is always late thus keeps its rate.
const SKIP_RATIO: u32 = 8;
/// No timeout runs during a pause, and the peer's round trips set the rate, so a pause needs a bound
/// of its own. A thousand flows on 1 Mbit/s each send a packet this often.
const MAX_PAUSE: Duration = Duration::from_secs(10);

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
    /// When the time that was skipped so far is no more than its share.
    skips_repaid_at: Time,
}

impl Pacer {
    /// The bytes that may leave now. If that is none, the pacer holds until its `deadline`.
    /// `is_shallow` says that bursts have overrun the path's buffer.
    pub fn allowance(
        &mut self,
        now: Time,
        rate: Bandwidth,
        is_shallow: bool,
        in_flight: usize,
    ) -> usize {
        self.handle_timeout(now);
        self.clear_at = self.clear_at.max(if self.is_behind { now - MAX_CATCH_UP } else { now });
        if is_shallow {
            self.skip_stall(now);
        }
        // On a path shorter than a timer tick, waiting for the timer would leave the link idle.
        let unpaced = rate.bytes_in(TIMER_TICK).saturating_sub(in_flight);
        let earned = rate.bytes_in(now + QUANTUM - self.clear_at);
        // What is earned while a batch is being sent would follow it, a system call for each packet.
        let is_crumb = self.clear_at > now + QUANTUM / 2 && earned < MAX_BATCH_LEN;
        let paced = if self.is_holding || is_crumb { 0 } else { earned };
        // However low the rate, a packet may leave once the last one has.
        let allowance = paced.max(unpaced).max(usize::from(self.clear_at <= now));
        self.is_holding = allowance == 0;
        allowance
    }

    /// Gives up the time of a stall, rather than making up for it in one burst.
    fn skip_stall(&mut self, now: Time) {
        let saved_since = self.skips_repaid_at.max(now - MAX_CATCH_UP * SKIP_RATIO);
        let skipped =
            ((now - SHALLOW_CATCH_UP) - self.clear_at).min((now - saved_since) / SKIP_RATIO);
        self.clear_at = self.clear_at + skipped;
        self.skips_repaid_at = saved_since + skipped * SKIP_RATIO;
    }

    pub fn on_sent(&mut self, now: Time, bytes: usize, rate: Bandwidth) {
        let cost = rate.time_for(bytes);
        // Sending that was exempt from pacing runs up no debt beyond its own.
        self.clear_at = (self.clear_at.min(now + QUANTUM) + cost).min(now + MAX_PAUSE);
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pause_follows_the_rate_up_to_ten_seconds() {
        for (bytes_per_second, pause) in [(512, 2), (128, 8), (1, 10)] {
            let rate = Bandwidth::new(bytes_per_second, Duration::from_secs(1));
            let mut pacer = Pacer::default();
            pacer.on_sent(Time::ORIGIN, 1024, rate);
            assert_eq!(pacer.allowance(Time::ORIGIN, rate, false, 0), 0);
            assert_eq!(pacer.deadline(), Some(Time::ORIGIN + Duration::from_secs(pause)));
        }
    }
}
