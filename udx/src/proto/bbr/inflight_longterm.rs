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
/// The same for a buffer that does not show. A flow that joined a standing queue takes it for part
/// of the path, and would otherwise cut less than the flows that came before.
const MIN_UNSEEN_CUT: f32 = 6.0;
/// After this many such cuts in one episode, the next goes by the loss: 6% makes it a full one.
const SHALLOW_CUTS: u8 = 2;
const CUT_PER_LOSS: f32 = 5.0;
/// Where a flow that is losing ground aims, so as to leave room for others (RFC 9438 §4.7).
const FAST_CONVERGENCE: f32 = (1.0 + BETA) / 2.0;
/// Under two packets, the pacer keeps to the bound.
const MIN_PACKETS: f32 = 0.5;
/// CUBIC's C, in packets per second cubed.
const C: f32 = 0.4;
/// The packets that a round adds at least: CUBIC's.
const ALPHA: f32 = 0.53;
/// The most that a round adds as a share, by `ALPHA` and by the cubic. Without these, many tiny
/// windows on a long queue would lose most of what they send.
const MAX_ALPHA_GROWTH: f32 = 0.06;
const MAX_CUBIC_GROWTH: f32 = 0.05;
/// After this many calm rounds in a row the path has room, and growth turns exponential. The wait
/// doubles with each cut that follows another within `FIRM_TIME`, as they do under a policer.
const MIN_WAIT_ROUNDS: u8 = 8;
const MAX_WAIT_ROUNDS: u8 = 64;
const FIRM_TIME: Duration = Duration::from_secs(5);
/// A cut this old says nothing about a path that is calm.
const LIFETIME: Duration = Duration::from_secs(20);

/// What the path held when it overflowed.
#[derive(Clone, Copy, Debug)]
pub struct Overflow {
    pub bytes: usize,
    /// The share of them that was not in a queue.
    pub unqueued: f32,
    pub loss_share: f32,
    pub buffer: Buffer,
}

/// What round trips showed of the bottleneck's buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Buffer {
    /// It is known to hold more, so the loss may be random after all.
    HadRoom,
    /// A queue stood as long as any before.
    Full,
    /// It is too shallow to show, or is a policer, or was already full when the flow began.
    Unseen,
}

/// Sizes are in full packets.
#[derive(Clone, Copy, Debug, Default)]
pub struct InflightLongterm {
    packets: Option<f32>,
    /// Where the cubic levels off, and what the last cut left.
    plateau: f32,
    after_cut: f32,
    cut_at: Time,
    /// The cuts in the present episode of congestion.
    cuts: u8,
    /// Since the last cut, and of those the latest calm ones in a row.
    rounds: u8,
    calm_rounds: u8,
    wait_rounds: u8,
}

impl InflightLongterm {
    pub fn bytes(&self) -> Option<usize> {
        self.packets.map(|packets| (packets * PACKET as f32) as usize)
    }

    /// Whether the path has lately overflowed again and again.
    pub fn is_limit_firm(&self, now: Time) -> bool {
        self.wait_rounds > MIN_WAIT_ROUNDS && now - self.cut_at < FIRM_TIME
    }

    pub fn cut(&mut self, now: Time, overflow: Overflow) {
        let from = overflow.bytes as f32 / PACKET as f32;
        let is_same_episode = self.packets.is_some() && self.rounds < EPISODE_ROUNDS;
        let cuts = if is_same_episode { self.cuts.saturating_add(1) } else { 1 };
        // Emptying the queue and no more leaves the link busy. A full cut evens out the shares.
        let wanted = match overflow.buffer {
            Buffer::HadRoom => (from * overflow.unqueued).min(from - MIN_CUT),
            Buffer::Unseen => {
                let by_loss = if cuts > SHALLOW_CUTS {
                    1.0 - overflow.loss_share * CUT_PER_LOSS
                } else {
                    1.0
                };
                (from * overflow.unqueued.min(by_loss)).min(from - MIN_UNSEEN_CUT)
            }
            Buffer::Full => 0.0,
        };
        let after_cut = wanted.max(from * BETA).max(MIN_PACKETS);
        let is_shrinking = overflow.buffer == Buffer::Full && from < self.plateau;
        let plateau = if is_shrinking { from * FAST_CONVERGENCE } else { from };
        let is_firm = overflow.buffer != Buffer::HadRoom && now - self.cut_at < FIRM_TIME;
        let wait_rounds = if is_firm { self.wait_rounds * 2 } else { 0 };
        *self = Self {
            packets: Some(after_cut),
            plateau: plateau.max(after_cut),
            after_cut,
            cut_at: now,
            cuts,
            wait_rounds: wait_rounds.clamp(MIN_WAIT_ROUNDS, MAX_WAIT_ROUNDS),
            ..Self::default()
        };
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
        let k = ((self.plateau - self.after_cut) / C).cbrt();
        let cubic = C * ((now - self.cut_at).as_secs_f32() - k).powi(3) + self.plateau;
        (cubic - packets).min(packets * MAX_CUBIC_GROWTH).max(ALPHA.min(packets * MAX_ALPHA_GROWTH))
    }
}
