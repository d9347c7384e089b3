//! The steady state: a round above the estimate, a drain of the queue that made, then cruising.

use super::round::Round;
use crate::proto::bandwidth::Bandwidth;

/// What a probe adds to the rate, and what the drain takes from it.
const STEP: f32 = 0.25;
/// A probe that raised the estimate this much found room, and is repeated at once.
const ROOM: f32 = 1.1;
/// Cruising lasts this many rounds and up to two more, so that flows do not probe in step.
const CRUISE_ROUNDS: u8 = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Up,
    /// A queue that outlasts two rounds of it is another flow's, and yielding more would feed it.
    Down {
        is_first_round: bool,
    },
    Cruise {
        rounds_left: u8,
    },
}

#[derive(Debug)]
pub struct ProbeBw {
    phase: Phase,
    /// The estimate before the last probe, which shows its result in the first round of `Down`.
    probed_from: Option<Bandwidth>,
    /// The steps that a probe adds: one more after each that met no limit, up to twice the rate.
    steps: u8,
    seed: u32,
}

impl ProbeBw {
    pub fn new(seed: u32) -> Self {
        let mut state = Self { phase: Phase::Up, probed_from: None, steps: 1, seed };
        state.cruise();
        state
    }

    pub fn pacing_gain(&self) -> f32 {
        match self.phase {
            Phase::Up => 1.0 + STEP * f32::from(self.steps),
            Phase::Down { .. } => 1.0 - STEP,
            Phase::Cruise { .. } => 1.0,
        }
    }

    pub fn is_draining(&self) -> bool {
        matches!(self.phase, Phase::Down { .. })
    }

    pub fn on_round(&mut self, round: &Round, bandwidth: Bandwidth) {
        if let Some(before) = self.probed_from.take_if(|_| self.phase != Phase::Up) {
            let found_room = bandwidth >= before.times(ROOM) && !round.has_heavy_loss();
            let is_ample = bandwidth >= before.times(1.0 + STEP * f32::from(self.steps) * 0.8);
            self.steps = if found_room && (!round.has_queue() || is_ample) {
                (self.steps + 1).min(4)
            } else {
                1
            };
            if found_room {
                return self.probe(bandwidth);
            }
        }
        match &mut self.phase {
            Phase::Up => self.phase = Phase::Down { is_first_round: true },
            Phase::Down { is_first_round: is_first @ true } => *is_first = false,
            Phase::Down { .. } => self.cruise(),
            Phase::Cruise { rounds_left: 1 } => self.probe(bandwidth),
            Phase::Cruise { rounds_left } => *rounds_left -= 1,
        }
    }

    fn probe(&mut self, bandwidth: Bandwidth) {
        (self.phase, self.probed_from) = (Phase::Up, Some(bandwidth));
    }

    pub fn cruise(&mut self) {
        // A Weyl sequence on the golden ratio: evenly spread, and all that a phase offset needs.
        self.seed = self.seed.wrapping_add(0x9e37_79b9);
        let extra = (self.seed / (u32::MAX / 3 + 1)) as u8;
        self.phase = Phase::Cruise { rounds_left: CRUISE_ROUNDS + extra };
    }
}
