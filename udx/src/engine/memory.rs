//! How streams share a total of memory.
//!
//! Memory that a stream holds cannot be taken back, and its reader may never return for it. So the
//! first half of a total is handed out freely, and the second ever more sparingly, and for the most
//! part only to streams that show that they move their data on.

use crate::proto::Allowance;

/// What a stream may always hold for sending, so that it never waits on another's peer.
const MIN_SEND: usize = 4 << 10;
/// The window to start with when memory is short: 10,000 stalled streams then hold 160 MiB.
const SPARING_WINDOW: usize = 16 << 10;

/// The memory that all streams hold for one purpose.
#[derive(Default)]
pub struct Total(usize);

impl Total {
    pub fn get(&self) -> usize {
        self.0
    }

    /// Changes one stream's part from `*counted` to `held`, and returns the part of the others.
    pub fn update(&mut self, counted: &mut usize, held: usize) -> usize {
        let others = self.0 - std::mem::replace(counted, held);
        self.0 = others + held;
        others
    }
}

/// The most that one stream may hold of `total`, while the other streams hold `others`.
fn share(total: usize, others: usize) -> usize {
    let free = total.saturating_sub(others);
    if others <= total / 2 {
        return free / 2;
    }
    // A share that falls with the square leaves 1/n of the total to the nth stream and those after
    // it, where a fixed fraction would leave 1/2ⁿ.
    (free as f64 * (free as f64 / total as f64) / 8.0) as usize
}

pub fn receive_allowance(total: usize, others: usize) -> Allowance {
    let free = total.saturating_sub(others);
    let generous = (total / 2).saturating_sub(others);
    Allowance {
        initial_window: generous.max(SPARING_WINDOW.min(free / 256)),
        // A window of a few packets takes whole blocks, which a reader that keeps up returns at once.
        most: share(total, others).max((free / 2).min(8 * SPARING_WINDOW)),
    }
}

pub fn send_allowance(total: usize, others: usize) -> usize {
    share(total, others).max(MIN_SEND)
}
