//! Giving back the room of a queue or a table that has drained.

use std::collections::VecDeque;
use std::hash::Hash;

use rustc_hash::FxHashMap;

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

/// Gives back the room of a table that has all but emptied.
pub fn shrink<K: Eq + Hash, V>(map: &mut FxHashMap<K, V>) {
    if map.capacity() > 8 * map.len().max(8) {
        map.shrink_to(2 * map.len());
    }
}
