//! The steady state: a round above the estimate, a drain of the queue that made, then cruising.

use std::time::Duration;

use super::loss::Loss;
use super::model::{Model, Round};
use crate::proto::bandwidth::Bandwidth;

/// A queue that outlasts this belongs to another flow, and yielding more would only feed it.
const MAX_DOWN_ROUNDS: u8 = 2;
/// Cruising lasts this many rounds and up to two more, so that flows do not probe in step.
const MIN_CRUISE_ROUNDS: u8 = 4;
/// CUBIC grows with time, not with rounds. To keep up, a round through a queue counts once more for
/// each time this long that it takes.
const QUEUED_ROUND: Duration = Duration::from_millis(100);
/// The rate while a queue stands. It drains a queue of this flow's own. Beside other flows, a probe
/// wins this much back only if the flow has less than about half of the link, so shares even out.
const YIELDING_GAIN: f32 = 0.9;
/// A probe that lost this share beyond the background overflowed a shallow queue. The next would
/// too, so it waits this many rounds more.
const OVERFLOW: f32 = 0.05;
const OVERFLOW_PAUSE_ROUNDS: u8 = 16;
/// A probe that gained this much of its 25% found room, and is repeated at once.
const SOME_ROOM: f32 = 1.1;
/// A probe that gained this much met no limit at all.
const AMPLE_ROOM: f32 = 1.2;
/// After this many such probes in a row, Startup finds the new rate sooner.
const AMPLE_PROBES: u8 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Step {
    Up,
    Down { rounds: u8 },
    Cruise { rounds_left: u8 },
}

#[derive(Debug)]
pub struct ProbeBw {
    step: Step,
    /// The estimate before the last probe, until its result is in.
    probed_from: Option<Bandwidth>,
    ample_probes: u8,
    /// Rounds since the last one above the estimate. Loss shows up to two rounds late.
    calm_rounds: u8,
    pause_rounds: u8,
    /// Whether the last round met a queue, and the flight has not fitted the path since.
    has_queue: bool,
    seed: u32,
}

impl ProbeBw {
    pub fn new(seed: u32) -> Self {
        let mut state = Self {
            step: Step::Up,
            probed_from: None,
            ample_probes: 0,
            calm_rounds: 0,
            pause_rounds: 0,
            has_queue: false,
            seed,
        };
        state.cruise();
        state
    }

    /// A flow that loss has bounded shares with flows that fill the queue, and does not yield to them.
    pub fn pacing_gain(&self, is_bounded: bool) -> f32 {
        match self.step {
            Step::Up => 1.25,
            Step::Down { .. } => 0.75,
            Step::Cruise { .. } if self.has_queue && !is_bounded => YIELDING_GAIN,
            Step::Cruise { .. } => 1.0,
        }
    }

    /// Whether the round that ends now shows the path as it is without a probe.
    fn is_steady(&self) -> bool {
        self.calm_rounds >= 2
    }

    pub fn on_drained(&mut self) {
        self.has_queue = false;
        if matches!(self.step, Step::Down { .. }) {
            self.cruise();
        }
    }

    /// Returns whether the path has grown so much that Startup should run again.
    pub fn on_round(&mut self, round: &Round, model: &Model, loss: &Loss) -> bool {
        self.has_queue = round.had_queue;
        if !self.is_steady() && round.loss_share() > loss.random_share() + OVERFLOW {
            self.pause_rounds = OVERFLOW_PAUSE_ROUNDS;
        }
        self.calm_rounds =
            if self.step == Step::Up { 0 } else { self.calm_rounds.saturating_add(1) };
        if self.step != Step::Up
            && let Some(before) = self.probed_from.take()
        {
            let has_grown = |factor| model.bandwidth() >= before.times(factor);
            self.ample_probes =
                if has_grown(AMPLE_ROOM) { self.ample_probes.saturating_add(1) } else { 0 };
            if has_grown(SOME_ROOM) && !round.has_heavy_loss() {
                self.probe(model);
                return self.ample_probes >= AMPLE_PROBES;
            }
        }
        match &mut self.step {
            Step::Up => self.step = Step::Down { rounds: 1 },
            Step::Down { rounds: MAX_DOWN_ROUNDS } => self.cruise(),
            Step::Down { rounds } => *rounds += 1,
            Step::Cruise { .. } if self.pause_rounds > 0 && !round.had_queue => {
                self.pause_rounds -= 1
            }
            Step::Cruise { rounds_left: 0 } => self.probe(model),
            Step::Cruise { rounds_left } => {
                *rounds_left = rounds_left.saturating_sub(cruise_rounds(round))
            }
        }
        false
    }

    fn probe(&mut self, model: &Model) {
        (self.step, self.probed_from) = (Step::Up, Some(model.bandwidth()));
        self.pause_rounds = 0;
    }

    fn cruise(&mut self) {
        // A Weyl sequence on the golden ratio: evenly spread, and all that a phase offset needs.
        self.seed = self.seed.wrapping_add(0x9e37_79b9);
        let extra = (self.seed / (u32::MAX / 3 + 1)) as u8;
        self.step = Step::Cruise { rounds_left: MIN_CRUISE_ROUNDS + extra };
    }
}

/// How many rounds of cruising this one stands for.
fn cruise_rounds(round: &Round) -> u8 {
    let rtt = round.min_rtt.filter(|_| round.had_queue).unwrap_or_default();
    (1.0 + rtt.div_duration_f32(QUEUED_ROUND)) as u8
}
