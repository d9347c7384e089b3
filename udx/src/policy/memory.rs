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
/// Frames up to this long are outside the total.
pub const SMALL_FRAME: usize = 32 << 10;
/// Longer frames than this leave an eighth of the total to the others.
const LARGE_FRAME: usize = 1 << 20;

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

/// Whether there is room for a frame of `len` bytes.
pub fn has_room_for_frame(total: usize, others: usize, len: usize) -> bool {
    let usable = if len > LARGE_FRAME { total - total / 8 } else { total };
    len <= SMALL_FRAME || others.saturating_add(len) <= usable
}

/// How long a read will be when it is complete.
#[derive(Clone, Copy, Debug)]
pub enum Extent {
    Exactly(usize),
    AtMost(usize),
}

/// The next size of a buffer in which a read is being assembled.
#[derive(Clone, Copy, Debug)]
pub struct Growth {
    pub capacity: usize,
    /// What must be free for it to grow, though it is charged only its capacity. With room to
    /// finish, the buffer that grew last can always do so, and then the one before it: the banker's
    /// algorithm. Otherwise parts could fill the total, and all wait for each other.
    pub room: usize,
}

/// For a buffer that holds `len` bytes, and must take `needed`.
pub fn frame_growth(total: usize, len: usize, needed: usize, extent: Extent) -> Growth {
    let (bound, expected) = match extent {
        Extent::Exactly(end) if has_room_for_frame(total, 0, end) => (end, end),
        // A limit may be far over any real length, and to go by it would allow one read at a time.
        Extent::Exactly(bound) | Extent::AtMost(bound) => (bound, bound.min(total / 4)),
    };
    let capacity = (2 * len).min(if needed <= expected { expected } else { bound }).max(needed);
    Growth { capacity, room: if capacity > SMALL_FRAME { capacity.max(expected) } else { 0 } }
}
