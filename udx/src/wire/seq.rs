//! Sequence numbers as they travel.

/// A packet's number on the wire. It wraps, so it has a distance but no order (RFC 1982).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Seq(pub u32);

impl Seq {
    /// The number that comes `packets` later.
    pub fn plus(self, packets: u64) -> Self {
        Self(self.0.wrapping_add(packets as u32))
    }

    /// How far this is ahead of `base`, or `None` if it is behind. Half the space counts as behind.
    pub fn ahead_of(self, base: Self) -> Option<u64> {
        u64::try_from(self.0.wrapping_sub(base.0) as i32).ok()
    }
}
