//! An application that writes a known pattern, and checks every byte that it reads.

use std::sync::LazyLock;

use bytes::Bytes;
use fastrand::Rng;

use super::End;
use crate::proto::Connection;

/// A prime, so that no whole number of equal packets can go missing unnoticed.
const PERIOD: usize = 65_521;

/// Two periods, so that a period from any start is contiguous.
static PATTERN: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut period = vec![0; PERIOD];
    Rng::with_seed(0).fill(&mut period);
    period.repeat(2)
});

/// What `writer` writes from `offset` on: `len` bytes, or a period if that is less.
fn pattern(writer: End, offset: u64, len: usize) -> &'static [u8] {
    let start = (offset as usize + writer.0 * 1009) % PERIOD;
    &PATTERN[start..start + len.min(PERIOD)]
}

pub struct App {
    /// What it has yet to write, as fast as there is room. `u64::MAX` is as good as for ever.
    pub to_write: u64,
    /// Whether it ends the stream once that is written.
    pub finishes: bool,
    /// What it will still read, as soon as it is there. The default is `u64::MAX`.
    pub to_read: u64,
    end: End,
    rng: Rng,
    bytes_read: u64,
    /// A writer that found no room sleeps until there is ample.
    is_blocked: bool,
}

impl App {
    pub(super) fn new(end: End, rng: Rng) -> Self {
        let (to_write, to_read, bytes_read) = (0, u64::MAX, 0);
        Self { to_write, finishes: false, to_read, end, rng, bytes_read, is_blocked: false }
    }

    /// All of them were what the peer wrote, in order.
    pub fn bytes_read(&self) -> u64 {
        self.bytes_read
    }

    pub(super) fn run(&mut self, connection: &mut Connection) {
        while self.to_read > 0 && connection.readable() > 0 {
            self.read(connection);
        }
        if connection.outcome().is_some() || connection.is_finished() {
            return;
        }
        self.is_blocked = self.is_blocked && !connection.has_ample_send_room();
        while self.to_write > 0 && !self.is_blocked {
            self.write(connection);
        }
        if self.finishes && self.to_write == 0 {
            connection.finish();
        }
    }

    fn read(&mut self, connection: &mut Connection) {
        let (most, takes_chunk) = (self.to_read as usize, self.rng.u8(..4) == 0);
        let mut check = |piece: &[u8]| {
            let (end, offset) = (self.end, self.bytes_read);
            let is_intact = piece == pattern(end.peer(), offset, piece.len());
            assert!(is_intact, "{end:?} read other bytes than were written, from offset {offset}");
            self.bytes_read += piece.len() as u64;
            self.to_read -= piece.len() as u64;
        };
        if takes_chunk && most >= connection.readable() {
            check(&connection.read_with(|ready| ready.pop()).unwrap());
        } else {
            connection.read(most, check);
        }
    }

    fn write(&mut self, connection: &mut Connection) {
        let len = connection.send_room().min(self.to_write as usize);
        let data = pattern(self.end, connection.written(), len);
        self.is_blocked = data.is_empty();
        self.to_write -= data.len() as u64;
        if self.rng.bool() {
            connection.write(data);
        } else {
            connection.send_buffer().push_shared(Bytes::from_static(data));
        }
    }
}
