//! The bound that congestion puts on the flight: the draft's `inflight_longterm`. Between two cuts
//! it grows as CUBIC's window does (RFC 9438), so that the two share a queue of any depth.

use std::ops::RangeInclusive;

use super::PACKET;
use super::loss::{Buffer, Congestion};
use super::model::LIFETIME;
use super::round::Round;
use crate::proto::time::Time;

/// CUBIC's cut, its C in packets per second cubed, and the packets that a round adds at least.
pub const BETA: f32 = 0.7;
const C: f32 = 0.4;
const ALPHA: f32 = 0.53;
/// The most that a round adds to a small window, just after a cut. At CUBIC's pace, many of them
/// would soon be back at the top of their queue, and lose what as many TCP flows do.
const FIRST_GROWTH: f32 = 0.15;
/// After this many calm rounds in a row, growth turns exponential. The wait doubles with
/// each cut that soon follows another with no queue to show for it, as they do under a policer.
const WAIT_ROUNDS: RangeInclusive<u8> = 8..=64;

/// A flight that met congestion, in bytes.
#[derive(Clone, Copy, Debug)]
pub struct Flight {
    pub sent: usize,
    /// What the path had room for.
    pub held: usize,
    /// What keeps the link busy.
    pub needed: usize,
    /// What any cut leaves.
    pub least: usize,
}

/// Sizes are in full packets.
#[derive(Clone, Copy, Debug, Default)]
pub struct InflightLongterm {
    packets: Option<f32>,
    /// Where the cubic levels off, and what the last cut left.
    plateau: f32,
    after_cut: f32,
    cut_at: Time,
    is_buffer_shallow: bool,
    /// Since the last cut, and of those the latest in a row that were calm.
    rounds: u8,
    calm_rounds: u8,
    wait_rounds: u8,
}

impl InflightLongterm {
    pub fn bytes(&self) -> Option<usize> {
        self.packets.map(|packets| (packets * PACKET as f32) as usize)
    }

    pub fn is_buffer_shallow(&self) -> bool {
        self.is_buffer_shallow && self.packets.is_some()
    }

    pub fn cut(&mut self, now: Time, congestion: Congestion, flight: Flight) {
        let [sent, held, needed, least] = [flight.sent, flight.held, flight.needed, flight.least]
            .map(|it| it as f32 / PACKET as f32);
        let packets = match congestion {
            Congestion { is_repeat: true, .. } => held.min(sent * BETA),
            Congestion { buffer: Buffer::Full, .. } => held * BETA,
            // The loss may be random after all, so the link is left busy. Less than two packets
            // would be won back before the path had felt it.
            _ => needed.min(held - 2.0).max(held * BETA),
        };
        let packets = packets.max(least);
        // A flow that is losing ground aims lower, to leave room for others (RFC 9438 §4.7).
        let is_shrinking = self.packets.is_some() && held < self.plateau;
        let plateau = if is_shrinking { (held + packets) / 2.0 } else { held };
        let is_buffer_shallow = congestion.buffer == Buffer::Unseen;
        let wait_rounds = match is_buffer_shallow && now - self.cut_at < LIFETIME / 2 {
            true if congestion.is_repeat => self.wait_rounds,
            true => self.wait_rounds * 2,
            false if is_buffer_shallow => 0,
            // CUBIC is slow to fill a short queue again, and must be left the time.
            false => WAIT_ROUNDS.start() * 3 / 2,
        };
        self.restart(now, packets, plateau, wait_rounds);
        self.is_buffer_shallow = is_buffer_shallow;
    }

    /// Lifts the bound if the flight that left before it has arrived all the same.
    /// The loss was a fade. A few packets more than the bound say nothing.
    pub fn review_cut(&mut self, round: &Round) {
        let delivered = round.delivered as f32 / PACKET as f32;
        self.packets.take_if(|packets| delivered * BETA > *packets + 10.0);
    }

    pub fn set(&mut self, now: Time, bytes: usize) {
        self.restart(now, bytes as f32 / PACKET as f32, 0.0, 0);
    }

    /// Under two packets the pacer keeps to the bound, down to one packet in two round trips.
    fn restart(&mut self, now: Time, packets: f32, plateau: f32, wait_rounds: u8) {
        let after_cut = packets.max(0.5);
        *self = Self {
            packets: Some(after_cut),
            plateau: plateau.max(after_cut),
            after_cut,
            cut_at: now,
            wait_rounds: wait_rounds.clamp(*WAIT_ROUNDS.start(), *WAIT_ROUNDS.end()),
            ..Self::default()
        };
    }

    /// The bound is lifted once the path has long had room, and it has outgrown `cwnd`.
    pub fn grow(&mut self, now: Time, round: &Round, is_calm: bool, cwnd: usize) {
        let (Some(packets), Some(bytes)) = (self.packets, self.bytes()) else { return };
        self.rounds = self.rounds.saturating_add(1);
        self.calm_rounds = if is_calm { self.calm_rounds.saturating_add(1) } else { 0 };
        let doublings = self.calm_rounds.saturating_sub(self.wait_rounds).min(6);
        if doublings > 0 && bytes > cwnd {
            self.packets = None;
        } else if !round.has_queue() || round.flight >= bytes / 2 {
            let exponential = packets * f32::from((1u8 << doublings) - 1) / 64.0;
            self.packets = Some(packets + self.steady_growth(now, packets).max(exponential));
        }
    }

    fn steady_growth(&self, now: Time, packets: f32) -> f32 {
        let k = ((self.plateau - self.after_cut) / C).cbrt();
        let cubic = C * ((now - self.cut_at).as_secs_f32() - k).powi(3) + self.plateau;
        let most = (FIRST_GROWTH + packets / 400.0) * (1.0 + f32::from(self.rounds) / 20.0);
        (cubic - packets).max(ALPHA).min(most)
    }
}
