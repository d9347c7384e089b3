//! The writing half.

use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::iter::once;
use std::ops::{Deref, Range};
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};

use bytes::Bytes;
use tokio::io::AsyncWrite;
use tokio::task::coop;

use super::{Receipt, StreamHandle, budget};
use crate::error::{Error, Result};
use crate::net::{self, WriteLen};

/// The most that one write copies, which bounds how long it keeps its thread from the driver.
const MAX_WRITE: usize = 256 << 10;

/// The half of a [`Stream`](crate::Stream) that writes.
///
/// Writes are sent as soon as the socket's task runs, with no Nagle delay, and wait while the path
/// or the peer's reader is behind. `flush` therefore has nothing to do and does not wait for the
/// peer: [`acked`](StreamHandle::acked) does. `shutdown` ends this direction and waits until the
/// peer has everything; if it is cancelled, the end is still sent. Dropping this half also ends the
/// direction.
///
/// When many streams start at once, the first write of more than 4 KiB may also wait for a moment,
/// until the others' first packets have been answered.
///
/// Writing fails with [`Error::NotConnected`] before `connect`,
/// [`Error::WriteAfterShutdown`] after `shutdown`,
/// [`Error::RelayConflict`] on a relay leg, and otherwise with the
/// error that the stream died of.
#[derive(Debug)]
pub struct WriteHalf {
    handle: StreamHandle,
    pub(super) max_frame_len: usize,
    /// The length of a `try_write` that had to wait, since room for less may not be enough.
    refused_len: u32,
}

impl WriteHalf {
    pub(super) fn new(handle: StreamHandle, max_frame_len: usize) -> Self {
        Self { handle, max_frame_len, refused_len: 0 }
    }

    /// Queues all of `bytes` without copying them, once the stream has room for more.
    /// Cancel-safe: a cancelled call writes nothing.
    ///
    /// # Errors
    ///
    /// As for [any write](Self).
    pub async fn write_bytes(&mut self, bytes: Bytes) -> Result<Receipt> {
        self.write_whole(|inner, waker| inner.poll_lend(waker, &bytes)).await
    }

    /// Waits for `write` to queue its bytes, in one step.
    pub(super) async fn write_whole(
        &mut self,
        write: impl Fn(&net::Stream, &Waker) -> Poll<Result<Range<u64>>>,
    ) -> Result<Receipt> {
        let written = poll_fn(|cx| budget::spend(cx, |waker| write(&self.inner, waker))).await?;
        Ok(Receipt { offset: written.end, stream: self.handle() })
    }

    /// Queues as much of `buf` as there is room for, without waiting, and returns how much that is.
    ///
    /// # Errors
    ///
    /// [`Error::WouldBlock`], or as for [any write](Self).
    pub fn try_write(&mut self, buf: &[u8]) -> Result<usize> {
        match self.inner.poll_write(None, once(buf), WriteLen::UpTo(buf.len().min(MAX_WRITE))) {
            Poll::Ready(written) => written.map(|written| (written.end - written.start) as usize),
            Poll::Pending => {
                self.refused_len = buf.len().min(MAX_WRITE) as u32;
                Err(Error::WouldBlock)
            }
        }
    }

    /// Ready when there is room for [`try_write`](Self::try_write). A large write may still fail
    /// with [`Error::WouldBlock`], after which this waits for room for that. Only the waker of the
    /// last call that writes is woken.
    ///
    /// # Errors
    ///
    /// As for [any write](Self).
    pub fn poll_write_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        // A loop of this and `try_write` has no other point at which to yield.
        let budget = ready!(coop::poll_proceed(cx));
        ready!(self.inner.poll_writable(Some(cx.waker()), self.refused_len as usize))?;
        budget.made_progress();
        self.refused_len = 0;
        Poll::Ready(Ok(()))
    }

    /// Waits until [`poll_write_ready`](Self::poll_write_ready) is. Cancel-safe.
    ///
    /// # Errors
    ///
    /// As for [any write](Self).
    pub async fn writable(&mut self) -> Result<()> {
        poll_fn(|cx| self.poll_write_ready(cx)).await
    }
}

impl Deref for WriteHalf {
    type Target = StreamHandle;

    fn deref(&self) -> &StreamHandle {
        &self.handle
    }
}

impl AsyncWrite for WriteHalf {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context, buf: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(buf)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context,
        bufs: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        // Looking at parts that this call cannot take would make a long list cost its square.
        let (mut wanted, mut parts) = (0_usize, bufs.iter());
        while wanted < MAX_WRITE
            && let Some(buf) = parts.next()
        {
            wanted = wanted.saturating_add(buf.len());
        }
        let (parts, len) = (bufs.iter().map(|buf| &**buf), WriteLen::UpTo(wanted.min(MAX_WRITE)));
        let written =
            ready!(budget::spend(cx, |waker| self.inner.poll_write(Some(waker), parts, len)))?;
        Poll::Ready(Ok((written.end - written.start) as usize))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(
            self.inner.with(|stream| stream.check_flushed(self.inner.channel)).map_err(Into::into),
        )
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        self.inner.poll_shutdown(cx).map_err(Into::into)
    }
}

impl Drop for WriteHalf {
    fn drop(&mut self) {
        self.inner.update_lazily(|stream, host, clock| {
            stream.on_write_half_dropped(host, clock, self.inner.channel)
        });
    }
}
