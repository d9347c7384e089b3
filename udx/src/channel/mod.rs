//! Channels: many cheap streams to one peer. Their halves are a stream's, bound to the channel.

mod handle;
mod peer;

use std::ops::Deref;
use std::sync::Arc;

pub use self::handle::ChannelHandle;
pub use self::peer::{Peer, PeerBuilder};
#[cfg(doc)]
use crate::Error;
use crate::net;
use crate::proto::ChannelId;
use crate::stream::{ReadHalf, Stream, WriteHalf, forward_reads, forward_writes};

/// A reliable, ordered stream of bytes in both directions, among others to the same [`Peer`].
///
/// It reads and writes as a [`Stream`] does, and keeps the same promise. A lost packet delays only
/// the channels with data in it, and a reader that stalls stops only its own writer. Resets, weights
/// and acknowledgements are methods of the [`ChannelHandle`] that it dereferences to.
///
/// # Dropping
///
/// What was written is still delivered, followed by the end of the channel. If data is unread, the
/// channel is reset instead, with code 0, and if the other end writes more, that write is. A reader
/// that takes nothing for the length of the timeout is given up on. After `shutdown`, up to 128 bytes
/// are discarded without a reset, which is how TLS signs off.
#[derive(Debug)]
pub struct Channel {
    reader: ChannelReader,
    writer: ChannelWriter,
}

/// The half of a [`Channel`] that reads.
///
/// A reader gets exactly the bytes written, in order, then the end; or a prefix of them and an error:
/// [`Error::ChannelReset`], [`Error::PeerClosed`], [`Error::Destroyed`] after a reset on this side,
/// [`Error::StreamClosed`] after [`Peer::close`], or the error that the stream died of.
#[derive(Debug)]
pub struct ChannelReader {
    half: ReadHalf,
    handle: ChannelHandle,
}

/// The half of a [`Channel`] that writes. `flush`, `shutdown` and dropping it work as on a
/// [`WriteHalf`].
///
/// Writing fails as [reading](ChannelReader) does, or with [`Error::WriteAfterShutdown`].
#[derive(Debug)]
pub struct ChannelWriter {
    half: WriteHalf,
    handle: ChannelHandle,
}

impl Channel {
    fn new(inner: Arc<net::Stream>, id: ChannelId, max_frame_len: usize) -> Self {
        let stream = Stream::from_inner(inner, max_frame_len);
        let handle = ChannelHandle { lane: stream.handle(), id };
        let (reader, writer) = stream.into_split();
        Self {
            reader: ChannelReader { half: reader, handle: handle.clone() },
            writer: ChannelWriter { half: writer, handle },
        }
    }

    /// Splits the channel into halves that different tasks can own.
    pub fn into_split(self) -> (ChannelReader, ChannelWriter) {
        (self.reader, self.writer)
    }

    /// Borrows both halves, to read and write at once within a task.
    pub fn halves(&mut self) -> (&mut ChannelReader, &mut ChannelWriter) {
        (&mut self.reader, &mut self.writer)
    }
}

forward_reads!(Channel, reader.half);
forward_reads!(ChannelReader, half);
forward_writes!(Channel, writer.half);
forward_writes!(ChannelWriter, half);

impl Deref for Channel {
    type Target = ChannelHandle;

    fn deref(&self) -> &ChannelHandle {
        &self.reader
    }
}

impl Deref for ChannelReader {
    type Target = ChannelHandle;

    fn deref(&self) -> &ChannelHandle {
        &self.handle
    }
}

impl Deref for ChannelWriter {
    type Target = ChannelHandle;

    fn deref(&self) -> &ChannelHandle {
        &self.handle
    }
}
