//! How the reads that are being assembled share a total of memory.
//!
//! A buffer grows only if there is room for its read to finish, though it is charged only its
//! capacity. So the one that grew last can always finish, and then the one before it: the banker's
//! algorithm. Otherwise parts could fill the total, and all wait for each other.
//!
//! Long reads leave an eighth of the total spare. A read of unknown length may start there with no
//! room for the most that it could become, since the others can finish without that eighth.

/// Frames up to this long are outside the total.
pub const SMALL_FRAME: usize = 32 << 10;
/// Longer frames than this leave an eighth of the total to the others.
const LARGE_FRAME: usize = 1 << 20;

/// How long a read will be when it is complete.
#[derive(Clone, Copy, Debug)]
pub enum Extent {
    Exactly(usize),
    AtMost(usize),
}

impl Extent {
    /// Doubles a buffer that holds `len` bytes and must take `needed`, but not past `step`.
    pub fn next_capacity(self, len: usize, needed: usize, step: usize) -> usize {
        let (Self::Exactly(bound) | Self::AtMost(bound)) = self;
        (2 * len).min(bound).min(step).max(needed)
    }
}

/// What one buffer is counted for.
#[derive(Clone, Copy, Debug, Default)]
pub struct FrameCharge {
    bytes: usize,
    is_spare: bool,
}

impl FrameCharge {
    pub fn is_zero(&self) -> bool {
        self.bytes == 0
    }
}

pub struct FrameMemory {
    total: usize,
    held: usize,
    /// The part of `held` that found no room in the seven eighths that long reads may use.
    held_spare: usize,
}

impl FrameMemory {
    pub fn new(total: usize) -> Self {
        Self { total, held: 0, held_spare: 0 }
    }

    pub fn held(&self) -> usize {
        self.held
    }

    /// Charges for a buffer of `capacity` bytes, whether or not there is room.
    pub fn set(&mut self, charge: &mut FrameCharge, capacity: usize) {
        self.replace(charge, capacity, charge.is_spare);
    }

    fn replace(&mut self, charge: &mut FrameCharge, capacity: usize, is_spare: bool) {
        let bytes = if capacity > SMALL_FRAME { capacity } else { 0 };
        self.held = self.held - charge.bytes + bytes;
        self.held_spare -= if charge.is_spare { charge.bytes } else { 0 };
        self.held_spare += if is_spare { bytes } else { 0 };
        *charge = FrameCharge { bytes, is_spare };
    }

    /// Charges for a buffer that holds `len` bytes and must take `needed`. Returns its new capacity,
    /// or `None` if there is no room.
    pub fn grow(
        &mut self,
        charge: &mut FrameCharge,
        len: usize,
        needed: usize,
        extent: Extent,
    ) -> Option<usize> {
        let (total, spare) = (self.total, self.total / 8);
        let expected = match extent {
            Extent::Exactly(end) if end <= LARGE_FRAME.clamp(total - spare, total) => end,
            // A limit may be far over any real length, and would allow one read at a time.
            Extent::Exactly(bound) | Extent::AtMost(bound) => bound.min(total / 4),
        };
        // Doubling alone does not take a buffer past a size at which more is asked of it.
        let steps = [SMALL_FRAME, LARGE_FRAME, expected].into_iter().filter(|&it| needed <= it);
        let capacity = extent.next_capacity(len, needed, steps.min().unwrap_or(usize::MAX));
        if capacity <= charge.bytes.max(SMALL_FRAME) {
            self.set(charge, capacity);
            return Some(capacity);
        }

        let others = self.held - charge.bytes;
        let others_spare = self.held_spare - if charge.is_spare { charge.bytes } else { 0 };
        let room = capacity.max(expected);
        let can_finish = others.saturating_add(room) <= total;
        let fits_main = can_finish && others - others_spare + room <= total - spare;
        let may_be_short = matches!(extent, Extent::AtMost(_)) && capacity <= LARGE_FRAME;
        let fits_spare = can_finish && room <= LARGE_FRAME
            || may_be_short && others_spare + capacity <= spare && others + capacity <= total;
        (fits_main || fits_spare).then(|| {
            self.replace(charge, capacity, !fits_main);
            capacity
        })
    }
}
