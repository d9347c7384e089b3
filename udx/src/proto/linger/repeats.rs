//! When a closed stream repeats its last packet unasked.

use std::time::Duration;

use super::{Due, Ending, Linger, Millis, Phase};
use crate::proto::liveness::back_off;
use crate::proto::time::Time;

/// How often the last ACK or the reset is repeated before the socket goes away.
const FINAL_REPEATS: u8 = 3;
/// Keeps those repeats within the time that a socket may take to close.
const MAX_FINAL_INTERVAL: Duration = Duration::from_millis(700);
/// A peer that is told of thousands of resets at once needs this long to confirm them.
const MIN_RESET_INTERVAL: Duration = Duration::from_millis(50);

impl Linger {
    /// Whether the stream has reset its peer, which has not confirmed that.
    pub fn is_repeating_reset(&self) -> bool {
        self.ending == Ending::Reset && self.is_repeating
    }

    /// Whether the next packet should leave its source address to the system, in case the route has
    /// moved. A roaming peer follows that, and any other needs half of them from the old address.
    pub fn may_have_moved(&self) -> bool {
        match self.due {
            Due::Repeat if self.is_clean() => self.is_roaming && self.phase != Phase::Expired,
            Due::Repeat => self.repeats > 1 && !self.repeats.is_multiple_of(2),
            Due::Answer | Due::Nothing => false,
        }
    }

    /// The socket is about to close, so repeat now whatever the peer may lack.
    pub fn on_socket_closing(&mut self, now: Time) {
        let may_lack = if self.is_clean() { !self.is_settled() } else { self.is_repeating };
        if !may_lack {
            self.phase = Phase::Expired;
        } else if self.phase == Phase::Lingering {
            self.phase = Phase::SocketClosing;
            self.restart_repeats(now);
        }
    }

    pub(super) fn stop_repeats(&mut self) {
        self.is_repeating = false;
        if self.phase == Phase::SocketClosing {
            self.phase = Phase::Expired;
        }
    }

    pub(super) fn repeat_deadline(&self) -> Option<Time> {
        self.is_repeating.then(|| self.since + self.repeat_at.get())
    }

    pub(super) fn restart_repeats(&mut self, now: Time) {
        self.repeats = 0;
        self.schedule_repeat(now);
    }

    pub(super) fn repeat(&mut self, now: Time) {
        (self.due, self.repeats) = (Due::Repeat, self.repeats.saturating_add(1));
        self.schedule_repeat(now);
    }

    fn schedule_repeat(&mut self, now: Time) {
        let Some(pause) = self.next_pause() else { return self.stop_repeats() };
        (self.repeat_at, self.is_repeating) = (Millis::of(now - self.since + pause), true);
    }

    fn next_pause(&self) -> Option<Duration> {
        let (pto, timeout, has_more) =
            (self.pto(), self.timeout.get(), self.repeats < FINAL_REPEATS);
        match self.ending {
            _ if self.phase != Phase::Lingering => has_more.then(|| pto.min(MAX_FINAL_INTERVAL)),
            Ending::ResetByPeer { .. } | Ending::Silent => None,
            Ending::Complete { is_settled: true } => None,
            // For as long as it lingers, so that an outage does not leave a reader waiting.
            Ending::Reset => {
                let pause = back_off(pto.max(MIN_RESET_INTERVAL), self.repeats, timeout / 4);
                // Streams that were destroyed together would overflow the same queue each time.
                let phase = self.remote_id.wrapping_mul(0x9e37_79b9) >> 24;
                Some(pause.min(timeout / 4) * (1024 - phase) / 1024)
            }
            _ if self.acked != self.seq => Some(pto.max(timeout / 16)),
            // If this side moves just as its last ACK is lost, the peer's repeats cannot reach it.
            _ => (self.is_roaming && has_more)
                .then(|| back_off(timeout / 10, self.repeats, timeout / 5)),
        }
    }
}
