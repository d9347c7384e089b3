//! The connection that channels share.

use std::ops::Deref;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use tokio::task::coop::consume_budget;

use super::Channel;
#[cfg(doc)]
use crate::Error;
use crate::error::{Result, at_least};
use crate::net::{Locked, Seat, Topic, Wait};
use crate::proto::{
    ChannelError, ChannelId, ChannelLimits, Channels, Close, FIRST_CHANNELS, MIN_CHANNEL_MEMORY,
};
use crate::stream::{Stream, StreamHandle};
use crate::wire::MAX_REASON_LEN;

/// Any number of [`Channel`]s to one peer, over one stream whose other end does the same.
///
/// They share its handshake, its congestion control, its keepalive and its path, so a relay carries
/// them all and a move takes them all along. Messages, priority, roaming, `change_remote`, stats,
/// events and `destroy` are those of the [`StreamHandle`] that it dereferences to. That handle's
/// `written` and `acked` count only what is already in packets: ask a channel instead.
///
/// ```
/// use tokio::io::{AsyncReadExt, AsyncWriteExt};
/// use udx::Peer;
///
/// # #[tokio::main] async fn main() -> std::io::Result<()> {
/// # let udx = udx::Udx::new();
/// # let (socket, listener) = (udx.bind("127.0.0.1:0")?, udx.bind("127.0.0.1:0")?.listen()?);
/// let alice = Peer::new(socket.dial(listener.local_addr()).await?)?;
/// let bob = Peer::new(listener.accept().await?.0)?;
///
/// let mut file = alice.open().await?;
/// file.write_all(b"contents").await?;
/// file.shutdown().await?;
///
/// let mut contents = String::new();
/// bob.accept().await?.read_to_string(&mut contents).await?;
/// assert_eq!(contents, "contents");
/// alice.close(0, b"bye").await;
/// # Ok(()) }
/// ```
///
/// Clones are handles of the same peer. When the last is dropped, new channels from the other end are
/// reset, and once every channel is dropped too, it closes as by [`close`](Self::close) with code 0.
#[derive(Clone, Debug)]
pub struct Peer {
    /// Its halves are never used, but dropping them tells that the peer is gone.
    stream: Arc<Stream>,
    max_frame_len: usize,
}

/// The limits of a [`Peer`]. It comes from [`Peer::builder`].
///
/// The memory of all channels together is bounded by the
/// [`stream_receive_limit`](crate::UdxBuilder::stream_receive_limit) and the
/// [`stream_send_limit`](crate::UdxBuilder::stream_send_limit), and counts in the `Udx`'s totals.
/// Whatever those are, each channel may hold about 4 KiB each way, so that none waits on another.
#[derive(Clone, Debug)]
#[must_use]
pub struct PeerBuilder {
    limits: ChannelLimits,
}

impl PeerBuilder {
    /// How many channels that the other end has opened may be here at a time, accepted or not. Its
    /// `open` waits until one is dropped. The default is 1,024, and the least is 16.
    pub fn channel_limit(mut self, channels: u32) -> Self {
        self.limits.channels = channels;
        self
    }

    /// The most that may be unread on one channel. The default is 16 MiB, and the least is 32 KiB.
    pub fn channel_receive_limit(mut self, bytes: usize) -> Self {
        self.limits.channel_memory = bytes;
        self
    }

    /// Turns a connected stream over to channels, with no round trip. It may have carried plain
    /// bytes before, such as a handshake, if all that the other end wrote that way has been read.
    /// Its longest frame is that of each channel.
    ///
    /// If the other end does not do the same within the timeout, everything fails with
    /// [`Error::NoChannels`].
    ///
    /// # Errors
    ///
    /// [`Error::InvalidInput`] if a limit is below its least value, [`Error::NoChannels`] or
    /// [`Error::BrokenChannelRule`] for what has arrived already, or as for
    /// [a write](crate::WriteHalf). The stream is dropped.
    pub fn build(&self, mut stream: Stream) -> Result<Peer> {
        at_least("channel limit", self.limits.channels, FIRST_CHANNELS)?;
        at_least("channel receive limit", self.limits.channel_memory, MIN_CHANNEL_MEMORY)?;
        let (reader, _) = stream.halves();
        let (taken, max_frame_len) = (reader.take_buffer(), reader.max_frame_len);
        stream.inner.update(|stream, host| stream.start_channels(host, self.limits, &taken))?;
        Ok(Peer { stream: Arc::new(stream), max_frame_len })
    }
}

impl Peer {
    /// As [`PeerBuilder::build`], with the default limits.
    ///
    /// # Errors
    ///
    /// As for [`PeerBuilder::build`].
    pub fn new(stream: Stream) -> Result<Self> {
        Self::builder().build(stream)
    }

    /// Starts on one with other limits.
    pub fn builder() -> PeerBuilder {
        PeerBuilder { limits: ChannelLimits { channels: 1024, channel_memory: 16 << 20 } }
    }

    /// Opens a channel, with no round trip. It waits only while the other end has as many of ours as
    /// its [`channel_limit`](PeerBuilder::channel_limit), which is taken to be 16 until it is heard.
    /// Either side may write first. Cancel-safe.
    ///
    /// # Errors
    ///
    /// [`Error::PeerClosed`], [`Error::StreamClosed`] after [`close`](Self::close), or the error that
    /// the stream died of.
    pub async fn open(&self) -> Result<Channel> {
        consume_budget().await;
        self.channel(Seat::Open, Channels::poll_open).until().await
    }

    /// As [`open`](Self::open), for a caller that polls. Only the last call's waker is woken.
    ///
    /// # Errors
    ///
    /// As for [`open`](Self::open).
    pub fn poll_open(&self, cx: &mut Context<'_>) -> Poll<Result<Channel>> {
        self.channel(Seat::Open, Channels::poll_open).poll(cx)
    }

    /// As [`open`](Self::open), without waiting.
    ///
    /// # Errors
    ///
    /// [`Error::WouldBlock`], or as for [`open`](Self::open).
    pub fn try_open(&self) -> Result<Channel> {
        self.channel(Seat::Open, Channels::poll_open).now()?
    }

    /// Waits for the next channel that the other end has opened, in the order in which it did.
    /// Cancel-safe.
    ///
    /// # Errors
    ///
    /// As for [`open`](Self::open), once the channels that had arrived are taken.
    pub async fn accept(&self) -> Result<Channel> {
        consume_budget().await;
        self.channel(Seat::Accept, Channels::poll_accept).until().await
    }

    /// As [`accept`](Self::accept), for a caller that polls. Only the last call's waker is woken.
    ///
    /// # Errors
    ///
    /// As for [`accept`](Self::accept).
    pub fn poll_accept(&self, cx: &mut Context<'_>) -> Poll<Result<Channel>> {
        self.channel(Seat::Accept, Channels::poll_accept).poll(cx)
    }

    /// As [`accept`](Self::accept), without waiting.
    ///
    /// # Errors
    ///
    /// [`Error::WouldBlock`], or as for [`accept`](Self::accept).
    pub fn try_accept(&self) -> Result<Channel> {
        self.channel(Seat::Accept, Channels::poll_accept).now()?
    }

    fn channel(
        &self,
        seat: Seat,
        take: fn(&mut Channels) -> Option<Result<ChannelId, ChannelError>>,
    ) -> Wait<'_, impl FnMut(&mut Locked) -> Option<Result<Channel>>> {
        let inner = &self.inner;
        Wait::new(&inner.udx, Topic::News(inner.key), seat, move |locked| {
            let (stream, host) = locked.engine.stream_for_io(inner.key);
            let taken = stream.poll_new_channel(host, inner.clock(), take)?;
            Some(
                taken.map(|id| Channel::new(inner.for_channel(locked, id), id, self.max_frame_len)),
            )
        })
    }

    /// Delivers what has been written to the channels, then the code and the reason, and waits until
    /// the stream has closed. [`closed`](StreamHandle::closed) tells whether that went cleanly: it
    /// fails if something written was given up, for a stalled reader or the other end's own close.
    ///
    /// Nothing more can be opened or written. A channel that was shut down or dropped ends cleanly,
    /// and at the other end all else fails with [`Error::PeerClosed`]. Once the other end has read
    /// nothing for the length of the timeout, channels that still wait are reset. Of the reason, 1,024 bytes are sent.
    ///
    /// If the call is cancelled, the peer still closes.
    pub async fn close(&self, code: u32, reason: &[u8]) {
        self.start_closing(code, reason);
        let _ = self.closed().await;
    }

    /// As [`close`](Self::close), without waiting.
    pub fn start_closing(&self, code: u32, reason: &[u8]) {
        let reason = Bytes::copy_from_slice(&reason[..reason.len().min(MAX_REASON_LEN)]);
        self.inner.update_lazily(|stream, host, clock| {
            stream.with_channels(host, clock, |it| it.close(Close { code, reason }))
        });
    }
}

impl Deref for Peer {
    type Target = StreamHandle;

    fn deref(&self) -> &StreamHandle {
        &self.stream
    }
}
