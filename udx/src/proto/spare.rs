//! Giving back the room of a queue that has drained.

use std::collections::VecDeque;

/// So much room is kept in any case, so that a short queue that comes and goes does not allocate.
const KEPT_BYTES: usize = 8 << 10;

/// Keeps `queue` within twice its length, and a little, which is what its owner is charged for.
/// The timer that trims an idle stream does not do that, since a peer can put it off for ever.
pub fn release_spare<T>(queue: &mut VecDeque<T>) {
    let (len, kept) = (queue.len(), KEPT_BYTES / size_of::<T>());
    if queue.capacity() > 2 * len + kept {
        queue.shrink_to(len + len / 2 + kept / 2);
    }
}
