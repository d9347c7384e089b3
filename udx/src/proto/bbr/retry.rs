//! When to run Startup again. Loss that outlasts cut after cut may be random after all, on a path
//! whose buffer the flow is now too slow to find.

use std::mem;

use super::tally::{MIN_SAMPLE, Tally};

/// The packets that a flow sends at a small window before each retry. One floods a path that is
/// congested, so they become rarer.
const INTERVALS: [f32; 3] = [512.0, 4096.0, 16384.0];
const MIN_GAPS: f32 = 2.0;
/// A round this large after Startup shows that the last retry was right.
const SUCCESS: f32 = 8.0 * MIN_SAMPLE;

#[derive(Debug, Default)]
pub struct StartupRetry {
    /// Small rounds that showed neither a queue nor room.
    unexplained: Tally,
    retries: u8,
}

impl StartupRetry {
    /// A queue explains the loss, or the window is not small.
    pub fn reset(&mut self) {
        self.unexplained = Tally::default();
    }

    /// Takes a round without a queue, and returns whether a retry is due.
    pub fn on_round(&mut self, round: Tally, had_room: bool) -> bool {
        if round.packets - round.lost >= SUCCESS {
            self.retries = 0;
        }
        if round.packets >= MIN_SAMPLE {
            self.reset();
        } else if !had_room {
            self.unexplained.add(round);
        }
        if self.unexplained.packets < INTERVALS[usize::from(self.retries)] {
            return false;
        }
        let is_due = mem::take(&mut self.unexplained).gaps >= MIN_GAPS;
        self.retries += u8::from(is_due && usize::from(self.retries) + 1 < INTERVALS.len());
        is_due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packets_until_due(retry: &mut StartupRetry) -> usize {
        let round = Tally { packets: 8.0, lost: 1.0, gaps: 1.0 };
        (8..).step_by(8).find(|_| retry.on_round(round, false)).unwrap()
    }

    #[test]
    fn retries_become_rarer_until_one_finds_room() {
        let mut retry = StartupRetry::default();
        assert_eq!([(); 4].map(|()| packets_until_due(&mut retry)), [512, 4096, 16384, 16384]);
        assert!(!retry.on_round(Tally { packets: 300.0, lost: 30.0, gaps: 30.0 }, false));
        assert_eq!(packets_until_due(&mut retry), 512);
    }
}
