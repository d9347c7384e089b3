//! The writing half.

use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::ops::Deref;
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use tokio::io::AsyncWrite;

use super::{Receipt, StreamHandle};
use crate::error::Result;
use crate::proto::Connection;

/// The most that one write copies, which bounds how long it keeps the driver from the stream.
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
/// Writing fails with [`Error::NotConnected`](crate::Error::NotConnected) before `connect`,
/// [`Error::WriteAfterShutdown`](crate::Error::WriteAfterShutdown) after `shutdown`,
/// [`Error::RelayConflict`](crate::Error::RelayConflict) on a relay leg, and otherwise with the
/// error that the stream died of.
#[derive(Debug)]
pub struct WriteHalf {
    handle: StreamHandle,
    pub(super) max_frame_len: usize,
}

impl WriteHalf {
    pub(super) fn new(handle: StreamHandle, max_frame_len: usize) -> Self {
        Self { handle, max_frame_len }
    }

    /// Queues all of `bytes` without copying them, once the stream has room for more.
    /// Cancel-safe: a cancelled call writes nothing.
    ///
    /// # Errors
    ///
    /// As for [any write](Self).
    pub async fn write_bytes(&mut self, bytes: Bytes) -> Result<Receipt> {
        let write = |connection: &mut Connection| connection.write_shared(bytes.clone());
        let receipt = self.write_whole(bytes.len(), write).await?;
        self.inner.keep_lent(bytes, receipt.offset);
        Ok(receipt)
    }

    /// Waits for room, then calls `write` once, to queue `len` bytes in one step.
    pub(super) async fn write_whole(
        &mut self,
        len: usize,
        mut write: impl FnMut(&mut Connection),
    ) -> Result<Receipt> {
        let offset = poll_fn(|cx| {
            self.inner.poll_write(cx, len, |connection, _| {
                write(connection);
                connection.written()
            })
        });
        Ok(Receipt { offset: offset.await?, stream: self.handle() })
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
        let written = self.inner.poll_write(cx, wanted, |connection, room| {
            let len = wanted.min(room).min(MAX_WRITE);
            let (mut left, mut parts) = (len, bufs.iter());
            while left > 0
                && let Some(buf) = parts.next()
            {
                let part = &buf[..left.min(buf.len())];
                connection.write(part);
                left -= part.len();
            }
            len
        });
        written.map_err(Into::into)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(self.inner.check_flushed().map_err(Into::into))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        self.inner.poll_shutdown(cx).map_err(Into::into)
    }
}

impl Drop for WriteHalf {
    fn drop(&mut self) {
        self.inner.on_write_half_dropped();
    }
}
