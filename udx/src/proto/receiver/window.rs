//! How large a window to offer: a start that memory allows, and on top of it what the reader earns.

use std::time::Duration;

use crate::proto::block::LARGE_BLOCK;
use crate::proto::mtu::MAX_PAYLOAD;
use crate::proto::time::Time;

/// What a sender assumes until it is told otherwise.
pub const INITIAL_WINDOW: usize = 4 << 20;
/// Blocks that may be partly used: the first, the last, and one that a delivery opens.
const BLOCK_SLACK: usize = 3 * LARGE_BLOCK;
/// How often the window is cut back to what the flow needs.
const REVIEW_INTERVAL: Duration = Duration::from_secs(1);
/// A receiver does not know the round trip, so it keeps a window for this long at the reader's rate.
const LONGEST_ROUND_TRIP: Duration = Duration::from_secs(3);

/// The memory that a stream may use at present.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Allowance {
    /// The window that it may offer before its reader has read anything.
    pub initial_window: usize,
    pub most: usize,
}

#[derive(Debug)]
pub struct WindowSize {
    own_limit: usize,
    allowance: Allowance,
    earned: usize,
    reviewed_at: Time,
    read_since: usize,
}

impl WindowSize {
    pub fn new(own_limit: usize) -> Self {
        let allowance = Allowance { initial_window: INITIAL_WINDOW, most: own_limit };
        Self { own_limit, allowance, earned: 0, reviewed_at: Time::ORIGIN, read_since: 0 }
    }

    pub fn set_allowance(&mut self, Allowance { initial_window, most }: Allowance) {
        let (initial_window, most) = (initial_window.min(INITIAL_WINDOW), most.min(self.own_limit));
        self.allowance = Allowance { initial_window, most };
    }

    pub fn allowance(&self) -> Allowance {
        self.allowance
    }

    /// The window when nothing is held. It is at most two thirds of the memory, as a base-size
    /// packet fills little more of its slot than that.
    pub fn full(&self) -> usize {
        let affordable = self.allowance.most.saturating_sub(BLOCK_SLACK) / 3 * 2;
        (self.allowance.initial_window + self.earned).min(affordable).max(MAX_PAYLOAD)
    }

    /// The memory that the window calls for, which is all that its sender can cause to be used.
    pub fn memory(&self) -> usize {
        (self.full() / 2 * 3 + BLOCK_SLACK).min(self.allowance.most)
    }

    /// The memory that the stream may use, whatever its window.
    pub fn most_memory(&self) -> usize {
        self.allowance.most
    }

    pub fn on_read(&mut self, len: usize, unread: usize) {
        self.read_since = self.read_since.saturating_add(len);
        // Growing by what is read doubles the window each round trip, in step with the sender.
        if unread < self.full() / 4 && self.earned < self.allowance.most {
            self.earned += len;
        }
    }

    pub fn review(&mut self, now: Time) {
        let elapsed = now - self.reviewed_at;
        if elapsed >= REVIEW_INTERVAL {
            let needed = self.read_since as f32 * LONGEST_ROUND_TRIP.div_duration_f32(elapsed);
            self.earned = self.earned.min(needed as usize);
            (self.reviewed_at, self.read_since) = (now, 0);
        }
    }
}
