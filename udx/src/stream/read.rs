//! The reading half.

use std::future::poll_fn;
use std::io;
use std::ops::Deref;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};

use bytes::{Buf, Bytes, BytesMut};
use tokio::io::{AsyncBufRead, AsyncRead, ReadBuf};
use tokio::task::coop;

use super::delimiter::Search;
use super::{StreamHandle, budget};
use crate::engine::{Extent, FrameCharge, SMALL_FRAME};
use crate::error::{Error, Result};

/// The most that is copied out at a time for a reader that does not say how much it wants.
pub(super) const LOOK_AHEAD: usize = 16 << 10;

/// The half of a [`Stream`](crate::Stream) that reads.
///
/// A reader gets exactly the bytes written, in order, then the end of the stream; or a prefix of
/// them and an error. A reset or a timeout is never taken for the end. Reads wait for a stream that
/// is not connected yet, and all ways of reading can be mixed.
#[derive(Debug)]
pub struct ReadHalf {
    handle: StreamHandle,
    /// Taken from the stream and not yet handed on. Every way of reading starts here, which is
    /// what makes reading a frame cancel-safe.
    pub(super) ahead: BytesMut,
    /// How much of the `Udx`'s memory for frames `ahead` is counted for.
    charge: FrameCharge,
    /// Holds only while nothing else reads, so every other way of reading restarts it.
    pub(super) search: Search,
    pub(crate) max_frame_len: usize,
}

impl ReadHalf {
    pub(super) fn new(handle: StreamHandle, max_frame_len: usize) -> Self {
        Self {
            handle,
            ahead: BytesMut::new(),
            charge: FrameCharge::default(),
            search: Search::default(),
            max_frame_len,
        }
    }

    /// Takes the next bytes without copying them, or returns `None` at the end of the stream.
    /// Chunks are never empty, and have no relation to the peer's writes. Cancel-safe.
    ///
    /// # Errors
    ///
    /// The error that the stream died of.
    pub async fn read_chunk(&mut self) -> Result<Option<Bytes>> {
        if !self.ahead.is_empty() {
            return Ok(Some(self.take_ahead(self.ahead.len())));
        }
        self.search.restart();
        let mut chunk = None;
        let mut take = |waker: &Waker| {
            let readable;
            (chunk, readable) = ready!(self.inner.poll_read_chunk(waker))?;
            Poll::Ready(Ok(
                (readable - chunk.as_ref().map_or(0, Bytes::len)) as u64..readable as u64
            ))
        };
        poll_fn(|cx| budget::spend(cx, &mut take)).await?;
        Ok(chunk)
    }

    /// Reads what has arrived into `buf`, without waiting, and returns how much that is. As with
    /// any read, 0 is the end of the stream, unless `buf` is empty.
    ///
    /// # Errors
    ///
    /// [`Error::WouldBlock`], or the error that the stream died of.
    pub fn try_read(&mut self, buf: &mut [u8]) -> Result<usize> {
        let mut buf = ReadBuf::new(buf);
        match self.poll_read_into(None, &mut buf) {
            Poll::Ready(read) => read.map(|()| buf.filled().len()),
            Poll::Pending => Err(Error::WouldBlock),
        }
    }

    /// Ready when [`try_read`](Self::try_read) has bytes or the end of the stream. Only the waker of
    /// the last call that reads is woken.
    ///
    /// # Errors
    ///
    /// The error that the stream died of.
    pub fn poll_read_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        if !self.ahead.is_empty() {
            return Poll::Ready(Ok(()));
        }
        // A loop of this and `try_read` has no other point at which to yield.
        let budget = ready!(coop::poll_proceed(cx));
        self.inner.poll_readable(Some(cx.waker())).map_ok(|_| budget.made_progress())
    }

    /// Waits until [`try_read`](Self::try_read) has bytes or the end of the stream. Cancel-safe.
    ///
    /// # Errors
    ///
    /// The error that the stream died of.
    pub async fn readable(&mut self) -> Result<()> {
        poll_fn(|cx| self.poll_read_ready(cx)).await
    }

    fn poll_read_into(&mut self, cx: Option<&Context>, buf: &mut ReadBuf) -> Poll<Result<()>> {
        let max = buf.remaining();
        if !self.ahead.is_empty() || max == 0 {
            let len = max.min(self.ahead.len());
            buf.put_slice(&self.ahead[..len]);
            self.skip_ahead(len);
            return Poll::Ready(Ok(()));
        }
        self.search.restart();
        let mut read =
            |waker: Option<&Waker>| self.inner.poll_read(waker, max, |it| buf.put_slice(it));
        match cx {
            Some(cx) => budget::spend(cx, |waker| read(Some(waker))),
            None => read(None),
        }
        .map_ok(drop)
    }

    /// Adds up to `max` bytes to `ahead`, for a read of this extent. Returns `false` at the end of
    /// the stream.
    pub(super) fn poll_look_ahead(
        &mut self,
        cx: &Context,
        max: usize,
        extent: Extent,
    ) -> Poll<Result<bool>> {
        let read = budget::spend(cx, |waker| {
            // By what has arrived, never by what a length field promises.
            let len = max.min(ready!(self.inner.poll_readable(Some(waker)))?);
            self.reserve(self.ahead.len() + len, extent)?;
            let Self { handle, ahead, .. } = self;
            handle.inner.poll_read(Some(waker), len, |piece| ahead.extend_from_slice(piece))
        });
        if read.is_pending() && self.ahead.is_empty() {
            self.take_buffer();
        }
        read.map_ok(|read| !read.is_empty())
    }

    fn reserve(&mut self, needed: usize, extent: Extent) -> Result<()> {
        let Self { handle, ahead, charge, .. } = self;
        if needed > ahead.capacity() {
            let capacity = match charge.is_zero() && needed <= SMALL_FRAME {
                true => extent.next_capacity(ahead.len(), needed, SMALL_FRAME),
                false => handle.inner.udx.lock().engine.grow_frame(
                    charge,
                    ahead.len(),
                    needed,
                    extent,
                )?,
            };
            resize_exactly(ahead, capacity);
        }
        Ok(())
    }

    pub(crate) fn take_buffer(&mut self) -> BytesMut {
        self.replace_buffer(BytesMut::new())
    }

    pub(super) fn replace_buffer(&mut self, buffer: BytesMut) -> BytesMut {
        if !self.charge.is_zero() || buffer.capacity() > SMALL_FRAME {
            self.handle.inner.udx.lock().engine.count_frame(&mut self.charge, buffer.capacity());
        }
        std::mem::replace(&mut self.ahead, buffer)
    }

    /// Drops the first `len` bytes of `ahead`, and a large buffer once little is left in it.
    pub(super) fn advance_ahead(&mut self, len: usize) {
        self.ahead.advance(len);
        if !self.charge.is_zero() && self.ahead.len() <= SMALL_FRAME {
            self.replace_buffer(BytesMut::from(&self.ahead[..]));
        }
    }

    /// Hands on the first `len` bytes of `ahead`, such that they share memory with nothing else.
    pub(super) fn take_ahead(&mut self, len: usize) -> Bytes {
        self.search.restart();
        if len == self.ahead.len() {
            return self.take_buffer().freeze();
        }
        let front = Bytes::copy_from_slice(&self.ahead[..len]);
        self.advance_ahead(len);
        front
    }

    /// Drops the first `len` bytes of `ahead`.
    pub(super) fn skip_ahead(&mut self, len: usize) {
        self.search.restart();
        self.advance_ahead(len);
    }
}

/// `BytesMut::reserve` would double the capacity, whatever is asked for. And what has been read
/// from the front comes back as capacity, which may then be more than is charged for.
fn resize_exactly(buffer: &mut BytesMut, capacity: usize) {
    let mut bytes = Vec::from(std::mem::take(buffer));
    bytes.reserve_exact(capacity - bytes.len());
    bytes.shrink_to(capacity);
    *buffer = Bytes::from(bytes).into();
}

impl Deref for ReadHalf {
    type Target = StreamHandle;

    fn deref(&self) -> &StreamHandle {
        &self.handle
    }
}

impl AsyncRead for ReadHalf {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        buf: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        self.poll_read_into(Some(cx), buf).map_err(Into::into)
    }
}

impl AsyncBufRead for ReadHalf {
    fn poll_fill_buf(self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<&[u8]>> {
        let this = self.get_mut();
        if this.ahead.is_empty() {
            ready!(this.poll_look_ahead(cx, LOOK_AHEAD, Extent::AtMost(LOOK_AHEAD)))?;
        }
        Poll::Ready(Ok(&this.ahead))
    }

    fn consume(mut self: Pin<&mut Self>, len: usize) {
        let len = len.min(self.ahead.len());
        self.skip_ahead(len);
    }
}

impl Drop for ReadHalf {
    fn drop(&mut self) {
        let dropped = self.take_buffer().len();
        self.inner.update_lazily(|stream, host, clock| {
            stream.on_read_half_dropped(host, clock, self.inner.channel, dropped)
        });
    }
}
