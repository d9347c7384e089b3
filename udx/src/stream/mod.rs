//! The stream handles.

mod budget;
mod builder;
mod delimiter;
mod event;
mod firewall;
mod frame;
mod handle;
mod messages;
mod read;
mod receipt;
mod settings;
mod typed;
mod write;

use std::io::{self, IoSlice};
use std::ops::Deref;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use tokio::io::{AsyncBufRead, AsyncRead, AsyncWrite, ReadBuf};

pub use self::builder::StreamBuilder;
pub use self::event::Event;
pub use self::firewall::{Stranger, Verdict};
pub use self::frame::MAX_FRAME_LEN;
pub use self::handle::StreamHandle;
pub use self::read::ReadHalf;
pub use self::receipt::Receipt;
pub use self::settings::Priority;
pub(crate) use self::settings::{check_keepalive, check_timeout};
pub use self::write::WriteHalf;
use crate::codec::TypedMessage;
use crate::error::Result;
use crate::net;

/// A reliable, ordered stream of bytes in both directions.
///
/// It reads and writes through tokio's `AsyncRead`, `AsyncBufRead` and `AsyncWrite`, as described
/// for its [`ReadHalf`] and [`WriteHalf`]. Everything else, connecting included, is a method of the
/// [`StreamHandle`] that it dereferences to.
///
/// ```
/// use tokio::io::{self, AsyncWriteExt};
///
/// # #[tokio::main] async fn main() -> io::Result<()> {
/// # let udx = udx::Udx::new();
/// # let socket = udx.bind("127.0.0.1:0")?;
/// let (mut client, server) = (udx.stream(1)?, udx.stream(2)?);
/// client.connect(&socket, 2, socket.local_addr())?;
/// server.connect(&socket, 1, socket.local_addr())?;
///
/// let (mut reader, mut writer) = server.into_split();
/// tokio::spawn(async move { io::copy_buf(&mut reader, &mut writer).await });
///
/// client.write_all(b"echo\n").await?;
/// assert_eq!(client.read_delimited(b"\n", 80).await?.unwrap(), "echo");
/// # Ok(()) }
/// ```
///
/// # Dropping
///
/// As with TCP, what was written is still delivered, followed by the end of the stream. If data is
/// unread, or more arrives, the stream is destroyed instead, so that the peer knows. A peer that
/// takes nothing for the length of the timeout is given up on.
///
/// After `shutdown`, up to 128 bytes that the peer follows with its own end are discarded without a
/// reset. That is how TLS signs off.
#[derive(Debug)]
pub struct Stream {
    read: ReadHalf,
    write: WriteHalf,
}

impl Stream {
    pub(crate) fn from_inner(inner: Arc<net::Stream>, max_frame_len: usize) -> Self {
        let handle = StreamHandle::from_inner(inner);
        Self {
            read: ReadHalf::new(handle.clone(), max_frame_len),
            write: WriteHalf::new(handle, max_frame_len),
        }
    }

    /// Sets the longest frame that may be read or written, as
    /// [`StreamBuilder::max_frame_len`] does for a stream that is not dialled or accepted.
    ///
    /// # Errors
    ///
    /// [`Error::InvalidInput`](crate::Error::InvalidInput) if `len` is over [`MAX_FRAME_LEN`].
    pub fn set_max_frame_len(&mut self, len: usize) -> Result<()> {
        (self.read.max_frame_len, self.write.max_frame_len) = (frame::check_frame_limit(len)?, len);
        Ok(())
    }

    /// Splits the stream into halves that different tasks can own.
    pub fn into_split(self) -> (ReadHalf, WriteHalf) {
        (self.read, self.write)
    }

    /// Borrows both halves, to read and write at once within a task.
    pub fn halves(&mut self) -> (&mut ReadHalf, &mut WriteHalf) {
        (&mut self.read, &mut self.write)
    }

    /// The same as [`halves`](Self::halves). Where `AsyncBufReadExt` is imported, that trait's
    /// `split` hides this one.
    pub fn split(&mut self) -> (&mut ReadHalf, &mut WriteHalf) {
        self.halves()
    }

    /// See [`ReadHalf::try_read`], also for errors.
    pub fn try_read(&mut self, buf: &mut [u8]) -> Result<usize> {
        self.read.try_read(buf)
    }

    /// See [`ReadHalf::poll_read_ready`], also for errors.
    pub fn poll_read_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        self.read.poll_read_ready(cx)
    }

    /// See [`ReadHalf::readable`], also for errors and cancel safety.
    pub async fn readable(&mut self) -> Result<()> {
        self.read.readable().await
    }

    /// See [`WriteHalf::try_write`], also for errors.
    pub fn try_write(&mut self, buf: &[u8]) -> Result<usize> {
        self.write.try_write(buf)
    }

    /// See [`WriteHalf::poll_write_ready`], also for errors.
    pub fn poll_write_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        self.write.poll_write_ready(cx)
    }

    /// See [`WriteHalf::writable`], also for errors and cancel safety.
    pub async fn writable(&mut self) -> Result<()> {
        self.write.writable().await
    }

    /// See [`ReadHalf::read_chunk`], also for errors and cancel safety.
    pub async fn read_chunk(&mut self) -> Result<Option<Bytes>> {
        self.read.read_chunk().await
    }

    /// See [`ReadHalf::read_frame`], also for errors and cancel safety.
    pub async fn read_frame(&mut self) -> Result<Option<Bytes>> {
        self.read.read_frame().await
    }

    /// See [`ReadHalf::read_typed`], also for errors and cancel safety.
    pub async fn read_typed<M: TypedMessage>(&mut self) -> Result<Option<M>> {
        self.read.read_typed().await
    }

    /// See [`ReadHalf::read_delimited`], also for errors and cancel safety.
    pub async fn read_delimited(
        &mut self,
        delimiter: &[u8],
        limit: usize,
    ) -> Result<Option<Bytes>> {
        self.read.read_delimited(delimiter, limit).await
    }

    /// See [`ReadHalf::skip_delimited`], also for errors and cancel safety.
    pub async fn skip_delimited(
        &mut self,
        delimiter: &[u8],
        limit: usize,
    ) -> Result<Option<usize>> {
        self.read.skip_delimited(delimiter, limit).await
    }

    /// See [`WriteHalf::write_bytes`], also for errors and cancel safety.
    pub async fn write_bytes(&mut self, bytes: Bytes) -> Result<Receipt> {
        self.write.write_bytes(bytes).await
    }

    /// See [`WriteHalf::write_frame`], also for errors and cancel safety.
    pub async fn write_frame(&mut self, frame: &[u8]) -> Result<Receipt> {
        self.write.write_frame(frame).await
    }

    /// See [`WriteHalf::write_typed`], also for errors and cancel safety.
    pub async fn write_typed<M: TypedMessage>(&mut self, message: &M) -> Result<Receipt> {
        self.write.write_typed(message).await
    }
}

impl Deref for Stream {
    type Target = StreamHandle;

    fn deref(&self) -> &StreamHandle {
        &self.read
    }
}

impl AsyncRead for Stream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        buf: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.read).poll_read(cx, buf)
    }
}

impl AsyncBufRead for Stream {
    fn poll_fill_buf(self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<&[u8]>> {
        Pin::new(&mut self.get_mut().read).poll_fill_buf(cx)
    }

    fn consume(mut self: Pin<&mut Self>, len: usize) {
        Pin::new(&mut self.read).consume(len);
    }
}

impl AsyncWrite for Stream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.write).poll_write(cx, buf)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        bufs: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.write).poll_write_vectored(cx, bufs)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.write).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.write).poll_shutdown(cx)
    }
}
