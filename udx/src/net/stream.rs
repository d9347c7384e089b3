//! One handle of a stream or of a channel, which the engine counts, and the copying of its reads and writes.

use std::cell::Cell;
use std::ops::Range;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

use bytes::Bytes;

use super::scratch::{Scratch, Spare};
use super::{Locked, Seat, Topic, Udx, Wait};
use crate::datagram::Volume;
use crate::engine::{self, FirstNumbers, Host, Lane, StreamKey};
use crate::error::Result;
use crate::proto::{ByteQueue, ChannelId, LARGE_BLOCK, MAX_MTU, Time};

thread_local! {
    /// Reads and writes of a block or more are copied outside the lock, from or to these.
    static BLOCKS: Spare<ByteQueue> = const { Cell::new(None) };
}

/// How much of a write is taken.
#[derive(Clone, Copy)]
pub enum WriteLen {
    /// As much of so many bytes as there is room for.
    UpTo(usize),
    /// All of them, once there is any room.
    Whole(usize),
}

pub struct Stream {
    pub udx: Arc<Udx>,
    pub key: StreamKey,
    pub id: u32,
    /// Set if its halves are those of a channel. That has this one handle.
    pub channel: Option<ChannelId>,
}

impl Stream {
    pub fn open(udx: &Arc<Udx>, id: Option<u32>, first: FirstNumbers) -> Result<Arc<Self>> {
        let mut locked = udx.lock_to_open();
        let key = locked.timed(|engine, now| engine.add_stream(now, id, first))?;
        Ok(Self::adopt(udx, &locked, key))
    }

    /// Takes over the handle that the engine has just given.
    pub fn adopt(udx: &Arc<Udx>, locked: &Locked, key: StreamKey) -> Arc<Self> {
        Arc::new(Self { udx: udx.clone(), key, id: locked.engine.stream(key).id(), channel: None })
    }

    /// A new handle of a stream that the engine has just named.
    pub fn retain(udx: &Arc<Udx>, locked: &mut Locked, key: StreamKey) -> Arc<Self> {
        locked.engine.retain_stream(key);
        Self::adopt(udx, locked, key)
    }

    /// The handle of a channel that this stream has just given.
    pub fn for_channel(&self, locked: &mut Locked, channel: ChannelId) -> Arc<Self> {
        locked.engine.retain_stream(self.key);
        Arc::new(Self { udx: self.udx.clone(), key: self.key, id: self.id, channel: Some(channel) })
    }

    pub fn lane(&self) -> Lane {
        Lane { stream: self.key, channel: self.channel }
    }

    pub fn with<T>(&self, look: impl FnOnce(&engine::Stream) -> T) -> T {
        look(self.udx.lock().engine.stream(self.key))
    }

    pub fn update<T>(&self, change: impl FnOnce(&mut engine::Stream, &mut Host) -> T) -> T {
        let mut locked = self.udx.lock();
        let (stream, host) = locked.stream(self.key);
        change(stream, host)
    }

    /// As `update`, for a change that reads the clock only if it needs the time.
    pub fn update_lazily<T>(
        &self,
        change: impl FnOnce(&mut engine::Stream, &mut Host, &dyn Fn() -> Time) -> T,
    ) -> T {
        let mut locked = self.udx.lock();
        let (stream, host) = locked.engine.stream_for_io(self.key);
        change(stream, host, &self.clock())
    }

    pub fn clock(&self) -> impl Fn() -> Time {
        || self.udx.environment.now()
    }

    /// For a condition that `Event::News` or the close can make true.
    pub fn wait<T>(
        &self,
        seat: Seat,
        mut check: impl FnMut(&mut engine::Stream, &mut Host) -> Option<T>,
    ) -> Wait<'_, impl FnMut(&mut Locked) -> Option<T>> {
        Wait::new(&self.udx, Topic::News(self.key), seat, move |locked| {
            let (stream, host) = locked.stream(self.key);
            check(stream, host)
        })
    }

    /// The lock, once there is something to read, and how much that is: 0 at the end.
    fn lock_readable(&self, waker: Option<&Waker>) -> Poll<Result<(Locked<'_>, usize)>> {
        let mut locked = self.udx.lock();
        match locked.engine.stream_for_io(self.key).0.poll_readable(self.channel) {
            Some(readable) => Poll::Ready(readable.map(|len| (locked, len))),
            None => {
                let replaced =
                    waker.and_then(|it| locked.wakers.readers.insert(self.lane(), it.clone()));
                locked.discard(replaced);
                Poll::Pending
            }
        }
    }

    /// The lock, once there is room for some of `wanted` bytes, and that room.
    fn lock_writable(
        &self,
        waker: Option<&Waker>,
        wanted: usize,
    ) -> Poll<Result<(Locked<'_>, usize)>> {
        let mut locked = self.udx.lock();
        let (stream, host) = locked.engine.stream_for_io(self.key);
        match stream.poll_writable(host, self.clock(), self.channel, wanted) {
            Some(room) => Poll::Ready(room.map(|room| (locked, room))),
            None => self.park_writer(&mut locked, waker),
        }
    }

    fn park_writer<T>(&self, locked: &mut Locked, waker: Option<&Waker>) -> Poll<T> {
        let replaced = waker.and_then(|it| locked.wakers.writers.insert(self.lane(), it.clone()));
        locked.discard(replaced);
        Poll::Pending
    }

    fn read<T>(&self, locked: &mut Locked, read: impl FnOnce(&mut ByteQueue) -> T) -> T {
        let (stream, host) = locked.engine.stream_for_io(self.key);
        stream.read(host, self.clock(), self.channel, read)
    }

    fn write(
        &self,
        locked: &mut Locked,
        wanted: usize,
        write: impl FnOnce(&mut ByteQueue),
    ) -> Result<u64> {
        let (stream, host) = locked.engine.stream_for_io(self.key);
        stream.write(host, self.clock(), (self.channel, wanted), write)
    }

    /// How much can be read, which is 0 at the end.
    pub fn poll_readable(&self, waker: Option<&Waker>) -> Poll<Result<usize>> {
        self.lock_readable(waker).map_ok(|(_, len)| len)
    }

    pub fn poll_writable(&self, waker: Option<&Waker>, wanted: usize) -> Poll<Result<()>> {
        self.lock_writable(waker, wanted).map_ok(drop)
    }

    /// Hands up to `max` bytes to `sink`. The range runs from what is readable after that to what
    /// was before, so it is empty at the end of the stream.
    pub fn poll_read(
        &self,
        waker: Option<&Waker>,
        max: usize,
        mut sink: impl FnMut(&[u8]),
    ) -> Poll<Result<Range<u64>>> {
        let (mut locked, readable) = ready!(self.lock_readable(waker))?;
        let (wanted, mut len) = (readable.min(max), 0);
        if wanted >= LARGE_BLOCK {
            let mut blocks = Scratch::take(&BLOCKS);
            self.read(&mut locked, |ready| ready.move_front(wanted, &mut blocks));
            drop(locked);
            len = blocks.len();
            blocks.drain(&mut sink);
            if len < wanted {
                len += self.read(&mut self.udx.lock(), |ready| ready.read(wanted - len, sink));
            }
        } else if wanted > 0 {
            len = self.read(&mut locked, |ready| ready.read(wanted, sink));
        }
        Poll::Ready(Ok((readable - len) as u64..readable as u64))
    }

    /// The next chunk, or `None` at the end of the stream, and how much was readable.
    pub fn poll_read_chunk(&self, waker: &Waker) -> Poll<Result<(Option<Bytes>, usize)>> {
        let (mut locked, readable) = ready!(self.lock_readable(Some(waker)))?;
        let chunk = (readable > 0).then(|| self.read(&mut locked, ByteQueue::pop));
        Poll::Ready(Ok((chunk.flatten(), readable)))
    }

    /// Copies from `parts`, and returns the offsets in the stream that the bytes took.
    pub fn poll_write<'a>(
        &self,
        waker: Option<&Waker>,
        parts: impl Iterator<Item = &'a [u8]> + Clone,
        write_len: WriteLen,
    ) -> Poll<Result<Range<u64>>> {
        let (WriteLen::UpTo(wanted) | WriteLen::Whole(wanted)) = write_len;
        let (mut locked, room) = ready!(self.lock_writable(waker, wanted))?;
        let len = if matches!(write_len, WriteLen::UpTo(_)) { wanted.min(room) } else { wanted };
        let end = if len < LARGE_BLOCK {
            self.write(&mut locked, wanted, |it| copy(parts, 0..len, |part| it.push(part)))
        } else {
            let (head, mut blocks) = (
                locked.engine.stream_for_io(self.key).0.tail_room(self.channel),
                Scratch::take(&BLOCKS),
            );
            drop(locked);
            copy(parts.clone(), head..len, |part| blocks.push(part));
            let end = self.write(&mut self.udx.lock(), wanted, |queue| {
                copy(parts, 0..head, |part| queue.push(part));
                queue.append(&mut blocks);
            });
            blocks.drain(|_| {});
            end
        };
        Poll::Ready(end.map(|end| end - len as u64..end))
    }

    /// As `poll_write`, for all of `bytes` and with no copy. It is not for a channel.
    pub fn poll_lend(&self, waker: &Waker, bytes: &Bytes) -> Poll<Result<Range<u64>>> {
        let (mut locked, _) = ready!(self.lock_writable(Some(waker), bytes.len()))?;
        let (stream, host) = locked.engine.stream_for_io(self.key);
        let end = stream.lend(host, self.clock(), bytes);
        Poll::Ready(end.map(|end| end - bytes.len() as u64..end))
    }

    pub fn poll_shutdown(&self, cx: &Context) -> Poll<Result<()>> {
        let mut locked = self.udx.lock();
        let (stream, host) = locked.engine.stream_for_io(self.key);
        match stream.poll_shutdown(host, self.clock(), self.channel) {
            Some(outcome) => Poll::Ready(outcome),
            None => self.park_writer(&mut locked, Some(cx.waker())),
        }
    }

    pub fn send_message(&self, payload: &[u8]) -> Result<()> {
        let (mut packet, mut locked) = (Vec::with_capacity(MAX_MTU), self.udx.lock());
        let (stream, host) = locked.stream(self.key);
        let Some(transmit) = stream.write_message(host, payload, &mut packet)? else {
            return Ok(());
        };
        let io = locked.sockets[&transmit.socket].0.clone();
        drop(locked);
        io.send(&self.udx, transmit.envelope, &packet)?;
        let volume = Volume { packets: 1, bytes: packet.len() };
        self.udx.lock().engine.stream_for_io(self.key).0.count_sent(volume);
        Ok(())
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        let mut locked = self.udx.lock();
        if let Some(channel) = self.channel {
            let (stream, host) = locked.engine.stream_for_io(self.key);
            stream.with_channels(host, self.clock(), |channels| channels.release(channel));
            locked.forget_wakers(self.lane());
        }
        locked.engine.release_stream(self.key);
    }
}

/// Shows `sink` this range of the bytes that `parts` make together.
fn copy<'a>(
    parts: impl Iterator<Item = &'a [u8]>,
    mut range: Range<usize>,
    mut sink: impl FnMut(&[u8]),
) {
    for part in parts {
        sink(&part[range.start.min(part.len())..range.end.min(part.len())]);
        range = range.start.saturating_sub(part.len())..range.end.saturating_sub(part.len());
        if range.is_empty() {
            return;
        }
    }
}
