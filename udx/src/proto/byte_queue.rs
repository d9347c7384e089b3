//! A queue of bytes, addressed by their offset in the stream.

use std::collections::VecDeque;
use std::ops::Range;

use bytes::Bytes;

use super::block::{Block, SMALL_BLOCK};
use super::spare::release_spare;

/// Shorter `Bytes` are copied: that is cheaper than tracking them, and pins no foreign allocation.
pub const MIN_SHARED: usize = 4 << 10;

#[derive(Debug)]
enum Storage {
    Owned(Block),
    Shared(Bytes),
}

#[derive(Debug)]
struct Chunk {
    start: u64,
    storage: Storage,
}

impl Chunk {
    fn bytes(&self) -> &[u8] {
        match &self.storage {
            Storage::Owned(block) => block.as_ref(),
            Storage::Shared(bytes) => bytes,
        }
    }

    fn end(&self) -> u64 {
        self.start + self.bytes().len() as u64
    }

    fn memory(&self) -> usize {
        match &self.storage {
            Storage::Owned(block) => block.capacity(),
            Storage::Shared(bytes) => bytes.len(),
        }
    }
}

#[derive(Debug, Default)]
pub struct ByteQueue {
    /// Contiguous, and each holds at least one byte of `start..end`.
    chunks: VecDeque<Chunk>,
    start: u64,
    end: u64,
    memory: usize,
}

impl ByteQueue {
    pub fn starting_at(offset: u64) -> Self {
        Self { start: offset, end: offset, ..Self::default() }
    }

    /// The offset of the first byte held.
    pub fn start(&self) -> u64 {
        self.start
    }

    /// The offset that the next byte pushed will have.
    pub fn end(&self) -> u64 {
        self.end
    }

    pub fn len(&self) -> usize {
        (self.end - self.start) as usize
    }

    pub fn is_empty(&self) -> bool {
        self.start == self.end
    }

    /// The bytes allocated. Without shared chunks that is under two large blocks more than `len`.
    pub fn memory(&self) -> usize {
        self.memory
    }

    pub fn push(&mut self, data: &[u8]) {
        self.push_into_blocks(data, true);
    }

    /// As `push`, into small blocks only.
    pub fn push_sparingly(&mut self, data: &[u8]) {
        self.push_into_blocks(data, false);
    }

    fn push_into_blocks(&mut self, data: &[u8], may_use_large: bool) {
        let mut rest = match self.chunks.back_mut() {
            Some(Chunk { storage: Storage::Owned(block), .. }) => block.fill(data),
            _ => data,
        };
        self.end += (data.len() - rest.len()) as u64;
        while !rest.is_empty() {
            // A lone small write, or a prefix between shared chunks, does not take a large block.
            let is_run =
                matches!(self.chunks.back(), Some(Chunk { storage: Storage::Owned(_), .. }));
            let is_large = may_use_large && (is_run || rest.len() > SMALL_BLOCK);
            let mut block = if is_large { Block::large() } else { Block::small() };
            rest = block.fill(rest);
            self.push_chunk(Storage::Owned(block));
        }
    }

    pub fn push_shared(&mut self, data: Bytes) {
        if data.len() < MIN_SHARED {
            self.push(&data);
        } else {
            self.push_chunk(Storage::Shared(data));
        }
    }

    /// What `push` can add without opening a block.
    pub fn tail_room(&self) -> usize {
        match self.chunks.back() {
            Some(Chunk { storage: Storage::Owned(it), .. }) => it.capacity() - it.as_ref().len(),
            _ => 0,
        }
    }

    /// Moves all of `other` to the back, without copying. None of it may have been dropped.
    pub fn append(&mut self, other: &mut Self) {
        other.chunks.drain(..).for_each(|chunk| self.push_chunk(chunk.storage));
        (other.start, other.memory) = (other.end, 0);
        release_spare(&mut other.chunks);
    }

    /// Moves as many whole chunks as fit in `max` bytes to `other`, which must be empty, without
    /// copying. Returns how many bytes that is.
    pub fn move_front(&mut self, max: usize, other: &mut Self) -> usize {
        other.start = self.start;
        while self.chunks.front().is_some_and(|chunk| chunk.end() - other.start <= max as u64)
            && let Some(chunk) = self.pop_chunk()
        {
            (self.start, other.memory) = (chunk.end(), other.memory + chunk.memory());
            other.chunks.push_back(chunk);
        }
        other.end = self.start;
        other.len()
    }

    /// Shows everything to `sink`, in pieces, and drops it.
    pub fn drain(&mut self, sink: impl FnMut(&[u8])) {
        self.read(usize::MAX, sink);
    }

    /// As `drain`, for up to `max` bytes. Returns how many.
    pub fn read(&mut self, max: usize, sink: impl FnMut(&[u8])) -> usize {
        let len = max.min(self.len());
        self.peek(self.start..self.start + len as u64, sink);
        self.advance_to(self.start + len as u64);
        len
    }

    fn push_chunk(&mut self, storage: Storage) {
        let chunk = Chunk { start: self.end, storage };
        self.end = chunk.end();
        self.memory += chunk.memory();
        self.chunks.push_back(chunk);
    }

    /// Shows `range`, which must be held, to `sink` in one or more pieces.
    pub fn peek(&self, mut range: Range<u64>, mut sink: impl FnMut(&[u8])) {
        let mut index = self.chunks.partition_point(|chunk| chunk.start <= range.start);
        while !range.is_empty() {
            let chunk = &self.chunks[index - 1];
            let end = range.end.min(chunk.end());
            sink(
                &chunk.bytes()[(range.start - chunk.start) as usize..(end - chunk.start) as usize],
            );
            range.start = end;
            index += 1;
        }
    }

    /// Drops everything before `offset`, which must be within `start..=end`.
    pub fn advance_to(&mut self, offset: u64) {
        self.start = offset;
        while self.chunks.front().is_some_and(|chunk| chunk.end() <= offset) {
            self.pop_chunk();
        }
    }

    /// Takes the first contiguous piece.
    pub fn pop(&mut self) -> Option<Bytes> {
        let chunk = self.pop_chunk()?;
        let skip = (self.start - chunk.start) as usize;
        self.start = chunk.end();
        Some(match chunk.storage {
            // A few bytes must not pin a whole block for as long as the reader keeps them.
            Storage::Owned(block) if block.as_ref().len() - skip < block.capacity() / 4 => {
                Bytes::copy_from_slice(&block.as_ref()[skip..])
            }
            Storage::Owned(block) => Bytes::from_owner(block).slice(skip..),
            Storage::Shared(bytes) => bytes.slice(skip..),
        })
    }

    fn pop_chunk(&mut self) -> Option<Chunk> {
        let chunk = self.chunks.pop_front()?;
        self.memory -= chunk.memory();
        release_spare(&mut self.chunks);
        Some(chunk)
    }

    /// Frees the bytes but keeps the offsets, after which nothing may be read.
    pub fn abandon(&mut self) {
        (self.chunks, self.memory) = (VecDeque::new(), 0);
    }

    /// For an owner that has no timer by which to call `shrink_to_fit`.
    pub fn release_if_empty(&mut self) {
        if self.is_empty() {
            self.chunks = VecDeque::new();
        }
    }

    pub fn shrink_to_fit(&mut self) {
        self.chunks.shrink_to_fit();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_a_plain_vector() {
        for seed in 0..50 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let (mut queue, mut all) = (ByteQueue::default(), Vec::new());
            let mut moved = ByteQueue::default();
            for _ in 0..100 {
                let scale = rng.u32(0..16);
                let mut data = vec![0; rng.usize(0..1 << scale)];
                rng.fill(&mut data);
                all.extend_from_slice(&data);
                match rng.u8(0..3) {
                    0 => queue.push(&data),
                    1 => queue.push_shared(data.into()),
                    _ => {
                        moved.push(&data);
                        queue.append(&mut moved);
                    }
                }

                let start = queue.start();
                let from = rng.u64(start..=queue.end());
                let to = rng.u64(from..=queue.end());
                let mut seen = Vec::new();
                queue.peek(from..to, |piece| seen.extend_from_slice(piece));
                assert_eq!(seen, all[from as usize..to as usize], "seed {seed}");
                if rng.bool() {
                    queue.advance_to(from);
                } else if rng.bool() {
                    let (len, mut seen) = (queue.move_front(seen.len(), &mut moved), Vec::new());
                    assert!(len as u64 <= to - from, "seed {seed}");
                    moved.drain(|piece| seen.extend_from_slice(piece));
                    assert_eq!(seen, all[start as usize..queue.start() as usize], "seed {seed}");
                } else if let Some(piece) = queue.pop() {
                    assert!(!piece.is_empty(), "seed {seed}");
                    assert_eq!(piece, all[start as usize..queue.start() as usize], "seed {seed}");
                }
            }
            queue.advance_to(all.len() as u64);
            assert_eq!((queue.len(), queue.memory()), (0, 0), "seed {seed}");
        }
    }
}
