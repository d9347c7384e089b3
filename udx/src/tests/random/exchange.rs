//! What two applications do with one stream, and what must be true of it.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{sleep, timeout};

use crate::sim::{ms, secs, spread};
use crate::{ReadHalf, Stream, WriteHalf};

/// No write, read or end may take longer. It covers the peer's pauses and every outage.
const PROGRESS_LIMIT: Duration = secs(25);
const MAX_WRITE: u64 = 16 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Ending {
    Shutdown,
    Drop,
    Destroy,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Reading {
    Eager,
    Slow,
    /// Takes nothing for this long.
    Stalled(Duration),
    /// Destroys the stream after this many bytes.
    Abandons(u64),
}

/// The plan for one direction, and how far it has come.
#[derive(Debug)]
struct Direction {
    /// Makes the content differ from that of any other direction.
    salt: u64,
    bulk: u64,
    /// Small writes after the bulk: how many, and how far apart.
    trickle: (u32, Duration),
    ending: Ending,
    reading: Reading,
    written: u64,
    has_ended: bool,
    has_reader: bool,
    read: u64,
}

impl Direction {
    fn new(rng: &mut Rng, is_fair: bool, is_chatty: bool) -> Self {
        let trickle = match rng.u8(..4) {
            0..2 if is_chatty => (1400, ms(25)),
            0 => (rng.u32(..30), ms(spread(rng, 1..=500))),
            _ => (0, Duration::ZERO),
        };
        let reading = match rng.u8(..10) {
            0 => Reading::Slow,
            1 => Reading::Stalled(ms(spread(rng, 100..=60_000))),
            2 if !is_fair => Reading::Abandons(spread(rng, 1..=100_000)),
            _ => Reading::Eager,
        };
        let endings = [Ending::Shutdown, Ending::Drop, Ending::Destroy];
        let ending = endings[rng.usize(..if is_fair { 2 } else { 3 })];
        let sizes = if is_chatty { 2000..=100_000 } else { 1..=400_000 };
        let bulk = spread(rng, sizes) * u64::from(rng.u8(..6) > 0);
        let salt = rng.u64(..);
        Self {
            salt,
            bulk,
            trickle,
            ending,
            reading,
            written: 0,
            has_ended: false,
            has_reader: false,
            read: 0,
        }
    }

    fn content(&self, offset: u64, len: u64) -> impl Iterator<Item = u8> + use<> {
        let salt = self.salt;
        (offset..offset + len).map(move |at| ((at ^ salt).wrapping_mul(salt | 1) >> 56) as u8)
    }
}

/// One stream's life. Side 0 writes the first direction, and side 1 the second.
#[derive(Clone)]
pub struct Exchange {
    name: String,
    /// Nobody aborts a fair exchange, so all of it must succeed.
    is_fair: bool,
    directions: [Arc<Mutex<Direction>>; 2],
}

impl Exchange {
    pub fn new(name: String, rng: &mut Rng, is_fair: bool, is_chatty: bool) -> Self {
        let directions = [(); 2].map(|()| Arc::new(Direction::new(rng, is_fair, is_chatty).into()));
        Self { name, is_fair, directions }
    }

    /// A side that reopens its ids waits for its peer to do so, but only for the timeout.
    pub fn without_stalls(self) -> Self {
        self.directions.iter().for_each(|direction| direction.lock().reading = Reading::Eager);
        self
    }

    pub fn has_ended(&self, side: usize) -> bool {
        self.directions[side].lock().has_ended
    }

    pub async fn play_both(&self, [a, b]: [Stream; 2]) {
        tokio::join!(biased; self.play(0, a), self.play(1, b));
        self.check();
    }

    pub async fn play(&self, side: usize, stream: Stream) {
        let (handle, (reader, writer)) = (stream.handle(), stream.into_split());
        let (own, peers) = (&*self.directions[side], &*self.directions[1 - side]);
        peers.lock().has_reader = true;
        let (wrote, read) = tokio::join!(biased; self.write(own, writer), self.read(peers, reader));
        if self.is_fair {
            let closed = handle.closed().await;
            let outcome = wrote.and(read).and(closed.map_err(Into::into));
            assert!(outcome.is_ok(), "{}: side {side} failed: {outcome:?}", self.name);
        }
    }

    /// To be called when both sides have played.
    pub fn check(&self) {
        for direction in self.directions.iter().filter(|_| self.is_fair).map(|it| it.lock()) {
            assert_eq!(direction.read, direction.written, "{}", self.name);
        }
    }

    /// A step may also wait for as long as its direction's reader stalls.
    async fn in_time<T>(
        &self,
        what: &str,
        of: &Mutex<Direction>,
        step: impl Future<Output = T>,
    ) -> T {
        let excuse = match of.lock().reading {
            Reading::Stalled(pause) => pause,
            _ => Duration::ZERO,
        };
        let outcome = timeout(PROGRESS_LIMIT + excuse, step).await;
        outcome.unwrap_or_else(|_| panic!("{}: {what} makes no progress: {of:?}", self.name))
    }

    async fn write(&self, direction: &Mutex<Direction>, mut writer: WriteHalf) -> io::Result<()> {
        let Direction { bulk, trickle: (count, pause), ending, reading, .. } = *direction.lock();
        let sizes = (0..bulk).step_by(MAX_WRITE as usize).map(|at| MAX_WRITE.min(bulk - at));
        let writes = sizes.map(|len| (len, Duration::ZERO)).chain((0..count).map(|_| (20, pause)));
        for (len, pause) in writes {
            let data = Vec::from_iter(direction.lock().content(writer.written(), len));
            self.in_time("a write", direction, writer.write_all(&data)).await?;
            direction.lock().written += len;
            sleep(pause).await;
        }
        if ending == Ending::Destroy {
            writer.destroy();
            return Ok(());
        }
        direction.lock().has_ended = true;
        // A dropped stream would give up on a reader that takes nothing for the timeout.
        if ending == Ending::Shutdown || reading != Reading::Eager {
            self.in_time("the shutdown", direction, writer.shutdown()).await?;
            assert!(direction.lock().has_reader, "{}: a false acknowledgement", self.name);
        }
        Ok(())
    }

    async fn read(&self, direction: &Mutex<Direction>, mut reader: ReadHalf) -> io::Result<()> {
        let (reading, mut buffer) = (direction.lock().reading, vec![0; 8 << 10]);
        if let Reading::Stalled(pause) = reading {
            sleep(pause).await;
        }
        loop {
            let len = self.in_time("a read", direction, reader.read(&mut buffer)).await?;
            let read = self.on_read(&mut direction.lock(), &buffer[..len]);
            match reading {
                _ if len == 0 => return Ok(()),
                Reading::Abandons(after) if read >= after => {
                    reader.destroy();
                    return Ok(());
                }
                Reading::Slow => sleep(ms(20)).await,
                _ => {}
            }
        }
    }

    /// Returns how much has been read in all.
    fn on_read(&self, direction: &mut Direction, bytes: &[u8]) -> u64 {
        let (name, offset) = (&self.name, direction.read);
        let is_intact = direction.content(offset, bytes.len() as u64).eq(bytes.iter().copied());
        assert!(is_intact, "{name}: other bytes than were written, from offset {offset}");
        let is_complete = direction.has_ended && offset == direction.written;
        assert!(!bytes.is_empty() || is_complete, "{name}: a false end: {direction:?}");
        direction.read += bytes.len() as u64;
        direction.read
    }
}
