//! The stream handles.

mod budget;
mod builder;
mod delimiter;
mod event;
mod firewall;
mod forward;
mod frame;
mod handle;
mod messages;
mod read;
mod receipt;
mod settings;
mod typed;
mod write;

use std::ops::Deref;
use std::sync::Arc;

use bytes::Bytes;

pub use self::builder::StreamBuilder;
pub use self::event::Event;
pub use self::firewall::{Stranger, Verdict};
pub(crate) use self::forward::{forward_reads, forward_writes};
pub use self::frame::MAX_FRAME_LEN;
pub use self::handle::StreamHandle;
pub use self::read::ReadHalf;
pub use self::receipt::Receipt;
pub use self::settings::Priority;
pub(crate) use self::settings::{check_keepalive, check_timeout};
pub use self::write::WriteHalf;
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

    /// See [`WriteHalf::write_bytes`], also for errors and cancel safety.
    pub async fn write_bytes(&mut self, bytes: Bytes) -> Result<Receipt> {
        self.write.write_bytes(bytes).await
    }
}

forward_reads!(Stream, read);
forward_writes!(Stream, write);

impl Deref for Stream {
    type Target = StreamHandle;

    fn deref(&self) -> &StreamHandle {
        &self.read
    }
}
