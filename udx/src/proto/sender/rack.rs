//! Loss detection by time (RFC 8985 §6): a packet is lost when a later one was delivered and a
//! reordering window has passed.

use std::time::Duration;

use super::flight::Sent;
use super::rtt::Rtt;
use crate::proto::time::Time;

#[derive(Debug, Default)]
pub struct Rack {
    /// The order of the latest transmission known to be delivered.
    newest: Option<u64>,
    /// The round trip of that transmission.
    rtt: Duration,
    /// The longest that a delivered packet has trailed a later one, if any has. UDX has no DSACK,
    /// so the window adapts to this measure rather than in steps.
    reordering: Option<Duration>,
}

impl Rack {
    pub fn on_delivered(&mut self, now: Time, packet: &Sent) {
        if self.newest < Some(packet.order) {
            (self.newest, self.rtt) = (Some(packet.order), now - packet.at);
        }
    }

    pub fn is_overtaken(&self, packet: &Sent) -> bool {
        Some(packet.order) < self.newest
    }

    /// An overtaken packet that left at `sent_at` has arrived after all.
    pub fn on_reordered(&mut self, now: Time, sent_at: Time, rtt: &Rtt) {
        let lag = (now - sent_at).saturating_sub(self.rtt).min(rtt.smoothed());
        self.reordering = self.reordering.max(Some(lag));
    }

    /// A retransmission was needless, so the window is too short by an unknown amount.
    pub fn on_spurious_retransmit(&mut self, rtt: &Rtt) {
        let widened = self.reordering.unwrap_or_default() + rtt.min() / 8;
        self.reordering = Some(widened.min(rtt.smoothed()));
    }

    /// Lets one bad moment fade over some 16 recoveries (RFC 8985 §6.2, step 4).
    pub fn on_recovery(&mut self) {
        self.reordering = self.reordering.map(|lag| lag - lag / 16);
    }

    /// Forgets a delivery that was credited to a retransmission by mistake.
    pub fn forget_newest(&mut self) {
        self.newest = None;
    }

    /// When an overtaken packet counts as lost. `is_gap_plain` says that three packets passed it.
    pub fn deadline(&self, packet: &Sent, rtt: &Rtt, is_gap_plain: bool) -> Time {
        let window = match self.reordering {
            None if is_gap_plain => Duration::ZERO,
            None => rtt.min() / 4,
            Some(lag) => (lag + lag / 4).max(rtt.min() / 4).min(rtt.smoothed()),
        };
        packet.at + self.rtt + window
    }
}
