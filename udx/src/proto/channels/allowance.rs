//! How much may be unread on each channel.
//!
//! Credit for each channel could never be taken back from those that have gone idle, and one pool
//! for all would let stalled readers stop the rest. So a receiver gives one rule for all channels,
//! and tightens it as its memory fills, but never to nothing.

use crate::proto::receiver::Allowance;

/// The least that a channel's own limit may be, since a sender assumes it until it is told.
pub const MIN_CHANNEL_MEMORY: usize = 32 << 10;
/// What may always be unread on a channel: about one packet, which fits the smallest block.
const FLOOR: u32 = 1400;
/// Enough that most files never wait for a report, and little beside the usual memory.
const MAX_INITIAL: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChannelAllowance {
    pub serial: u64,
    /// For a channel of which nothing has been read. It grows by what is.
    pub initial: u32,
    pub most: u32,
}

impl ChannelAllowance {
    pub const FIRST: Self =
        Self { serial: 0, initial: MIN_CHANNEL_MEMORY as u32, most: MIN_CHANNEL_MEMORY as u32 };

    /// Channels that nobody has read from share the first half of the memory, and those whose
    /// readers have earned more share all but the last eighth, which is kept for the floor.
    pub fn within(memory: Allowance, held: usize, channel_limit: usize) -> Self {
        let total = memory.most.max(1);
        let free = (total - total / 8).saturating_sub(held);
        // Falling with the square leaves 1/n to the nth stalled reader and those after it.
        let most = ((free as f64 * free as f64 / total as f64 / 2.0) as usize).min(channel_limit);
        let initial =
            ((total / 2).saturating_sub(held) / 16).min(memory.initial_window).min(MAX_INITIAL);
        let [initial, most] =
            [initial.min(most), most].map(|it| it.try_into().unwrap_or(u32::MAX).max(FLOOR));
        Self { serial: 0, initial, most }
    }

    /// Takes the values of `new` if they differ enough to be worth a record, and says whether it did.
    pub fn move_to(&mut self, new: Self) -> bool {
        let differs = |old: u32, new: u32| old.abs_diff(new) > old / 4;
        let is_due = differs(self.initial, new.initial) || differs(self.most, new.most);
        if is_due {
            *self = Self { serial: self.serial + 1, ..new };
        }
        is_due
    }

    /// The same, for a sender with so much `room` left in the stream's window. An allowance comes late
    /// if it is lost, but every ACK has the window, and so stalled channels never use all of that.
    pub fn within_window(self, room: usize) -> Self {
        Self { most: self.most.min(room.try_into().unwrap_or(u32::MAX)), ..self }
    }

    /// How far a channel may be sent beyond `read`, the offset that its reader has reported.
    pub fn window(self, read: u64) -> u64 {
        (u64::from(self.initial) + read).min(self.most.into()).max(FLOOR.into())
    }
}
