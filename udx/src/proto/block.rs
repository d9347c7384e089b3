//! Fixed-size buffers, recycled per thread so that steady traffic does not allocate.

use std::cell::RefCell;
use std::mem;

/// Holds the payload of any packet within the largest MTU.
pub const SMALL_BLOCK: usize = 1472;
/// Large enough that work per block is negligible, small enough to waste little per stream.
pub const LARGE_BLOCK: usize = 16 << 10;

/// The most that a thread keeps of each size: about what a fast stream turns over per round trip.
const SPARE_BYTES: usize = 4 << 20;

thread_local! {
    static SPARE: RefCell<[Vec<Vec<u8>>; 2]> = const { RefCell::new([Vec::new(), Vec::new()]) };
}

/// Runs `action` on the thread's spare buffers of one size, unless the thread is exiting.
fn with_spare<T>(size: usize, action: impl FnOnce(&mut Vec<Vec<u8>>) -> T) -> Option<T> {
    SPARE.try_with(|spare| action(&mut spare.borrow_mut()[usize::from(size == LARGE_BLOCK)])).ok()
}

/// A buffer that never grows.
#[derive(Debug)]
pub struct Block(Vec<u8>);

impl Block {
    pub fn small() -> Self {
        Self::new(SMALL_BLOCK)
    }

    pub fn large() -> Self {
        Self::new(LARGE_BLOCK)
    }

    fn new(size: usize) -> Self {
        Self(with_spare(size, Vec::pop).flatten().unwrap_or_else(|| Vec::with_capacity(size)))
    }

    pub fn capacity(&self) -> usize {
        self.0.capacity()
    }

    /// Appends what fits and returns the rest.
    pub fn fill<'a>(&mut self, data: &'a [u8]) -> &'a [u8] {
        let (fits, rest) = data.split_at(data.len().min(self.0.capacity() - self.0.len()));
        self.0.extend_from_slice(fits);
        rest
    }
}

impl AsRef<[u8]> for Block {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        let size = self.capacity();
        with_spare(size, |spare| {
            if spare.len() * size < SPARE_BYTES {
                self.0.clear();
                spare.push(mem::take(&mut self.0));
            }
        });
    }
}
