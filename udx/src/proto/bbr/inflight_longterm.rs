//! The bound that congestion puts on the flight: BBRv3's `inflight_longterm`. Between two cuts it
//! grows as CUBIC's window does (RFC 9438), so that the two share a queue of any depth.

use std::time::Duration;

use super::PACKET;
use super::loss::EPISODE_ROUNDS;
use super::model::Round;
use crate::proto::time::Time;

/// The deepest cut: CUBIC's.
const BETA: f32 = 0.7;
/// The shallowest cut, in packets. Less would be won back before the queue had felt it.
const MIN_CUT: f32 = 2.0;
/// The same for a buffer that seems full. A flow that joined a standing queue takes it for part of
/// the path, and would otherwise cut less than the flows that came before.
const MIN_FULL_CUT: f32 = 6.0;
/// Under two packets, the pacer keeps to the bound.
const MIN_PACKETS: f32 = 0.5;
/// CUBIC's C, in packets per second cubed.
const C: f32 = 0.4;
/// The packets that a round adds at least. It is over CUBIC's 0.53 because a full queue drops more
/// of a paced flow than of one whose packets follow its ACKs.
const ALPHA: f32 = 0.7;
/// The most that a round adds as a share, by `ALPHA` and by the cubic. Without these, many tiny
/// windows on a long queue would lose most of what they send.
const MAX_ALPHA_GROWTH: f32 = 0.06;
const MAX_CUBIC_GROWTH: f32 = 0.05;
/// After this many calm rounds in a row the path has room, and growth turns exponential. The wait
/// doubles each time that the same limit is met again.
const MIN_WAIT_ROUNDS: u8 = 8;
const MAX_WAIT_ROUNDS: u8 = 32;
/// A cut that soon follows another lowers the flight that growth aims at only by this factor.
const EPISODE_DECAY: f32 = 0.9;
/// A cut this old says nothing about a path that is calm.
const LIFETIME: Duration = Duration::from_secs(20);

/// What the path held when it overflowed.
#[derive(Clone, Copy, Debug)]
pub struct Overflow {
    pub bytes: usize,
    /// The share of them that was not in a queue.
    pub unqueued: f32,
    /// Whether the buffer is known to hold more, so that the loss may be random after all.
    pub had_room: bool,
}

/// Sizes are in full packets.
#[derive(Clone, Copy, Debug, Default)]
pub struct InflightLongterm {
    packets: Option<f32>,
    /// The flight that overflowed, and what the last cut left.
    from: f32,
    to: f32,
    cut_at: Time,
    /// Since the last cut, and of those the latest calm ones in a row.
    rounds: u8,
    calm_rounds: u8,
    wait_rounds: u8,
}

impl InflightLongterm {
    pub fn bytes(&self) -> Option<usize> {
        self.packets.map(|packets| (packets * PACKET as f32) as usize)
    }

    /// Whether the path has lately overflowed at the same flight again and again.
    pub fn is_limit_firm(&self, now: Time) -> bool {
        self.wait_rounds > MIN_WAIT_ROUNDS && now - self.cut_at < LIFETIME / 4
    }

    /// Cuts no deeper than empties the queue, which leaves the link busy, unless the last such cut
    /// was not enough.
    pub fn cut(&mut self, now: Time, overflow: Overflow) {
        let from = overflow.bytes as f32 / PACKET as f32;
        let is_same_episode = self.packets.is_some() && self.rounds < EPISODE_ROUNDS;
        let wanted = match overflow.had_room {
            true => (from * overflow.unqueued).min(from - MIN_CUT),
            false if is_same_episode => from * BETA,
            false => (from * overflow.unqueued).min(from - MIN_FULL_CUT),
        };
        let to = wanted.max(from * BETA).max(MIN_PACKETS);
        let is_same_limit = !overflow.had_room && (0.5..1.5).contains(&(from / self.from));
        let wait = if is_same_limit { self.wait_rounds * 2 } else { 0 };
        let wait_rounds = wait.clamp(MIN_WAIT_ROUNDS, MAX_WAIT_ROUNDS);
        // Another flow's Startup forces cut after cut, and then gives most of it back.
        let earlier = if is_same_episode { self.from * EPISODE_DECAY } else { 0.0 };
        let (packets, from) = (Some(to), from.max(to).max(earlier));
        *self = Self { packets, from, to, cut_at: now, rounds: 0, calm_rounds: 0, wait_rounds };
    }

    /// `is_calm` says that the round showed no sign of a full path. The bound is lifted once it
    /// has outgrown the `wanted` bytes that the model asks for.
    pub fn grow(&mut self, now: Time, round: &Round, is_calm: bool, wanted: usize) {
        let (Some(packets), Some(bytes)) = (self.packets, self.bytes()) else { return };
        self.rounds = self.rounds.saturating_add(1);
        self.calm_rounds = if is_calm { self.calm_rounds.saturating_add(1) } else { 0 };
        let doublings = self.calm_rounds.saturating_sub(self.wait_rounds).min(6);
        if doublings > 0 && bytes > wanted || is_calm && now - self.cut_at > LIFETIME {
            self.packets = None;
        } else if is_calm || round.flight >= bytes / 2 {
            let exponential = packets * f32::from((1u8 << doublings) - 1) / 64.0;
            self.packets = Some(packets + self.steady_growth(now, packets).max(exponential));
        }
    }

    fn steady_growth(&self, now: Time, packets: f32) -> f32 {
        let k = ((self.from - self.to) / C).cbrt();
        let cubic = C * ((now - self.cut_at).as_secs_f32() - k).powi(3) + self.from;
        (cubic - packets).min(packets * MAX_CUBIC_GROWTH).max(ALPHA.min(packets * MAX_ALPHA_GROWTH))
    }
}
