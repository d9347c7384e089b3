//! The root handle and its settings.

use std::fmt;
use std::net::ToSocketAddrs;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use crate::driver::Driver;
use crate::engine::Settings;
use crate::error::{Error, Result, at_least};
use crate::net::{self, Driving, Environment};
use crate::proto::MIN_RECEIVE_LIMIT;
use crate::socket::{Socket, SocketBuilder};
use crate::stats::UdxStats;
use crate::stream::{Stream, StreamBuilder, check_keepalive, check_timeout};

/// Owns a table of stream ids, and the sockets that those streams use.
///
/// Clones share everything. Dropping a `Udx` closes nothing: its sockets and streams live on.
#[derive(Clone)]
pub struct Udx {
    inner: Arc<net::Udx>,
}

impl Udx {
    /// Makes one with the default settings. It needs no tokio runtime until a socket is bound.
    ///
    /// # Panics
    ///
    /// If the system gives no random numbers. [`UdxBuilder::build`] returns that as an error.
    pub fn new() -> Self {
        Self::builder().build().unwrap_or_else(|error| panic!("{error}"))
    }

    /// Starts on one with other limits or another timeout.
    pub fn builder() -> UdxBuilder {
        let settings = Settings {
            timeout: Duration::from_secs(15),
            keepalive: None,
            total_send: 512 << 20,
            total_frames: 1 << 30,
            stream_send: 32 << 20,
            stream_receive: 32 << 20,
            total_receive: 512 << 20,
            datagram_queue: 1 << 20,
            message_queue: 256 << 10,
            event_queue: 64,
            lingering: 1 << 17,
        };
        UdxBuilder { settings }
    }

    /// Binds a socket with the default options. See [`SocketBuilder::bind`].
    ///
    /// # Errors
    ///
    /// As for [`SocketBuilder::bind`].
    pub fn bind(&self, addr: impl ToSocketAddrs) -> Result<Socket> {
        self.socket_builder().bind(addr)
    }

    /// Starts on a socket with other options, or with no host.
    pub fn socket_builder(&self) -> SocketBuilder {
        SocketBuilder::new(self.inner.clone())
    }

    /// Opens a stream with this id, which the peer must know as its remote id.
    ///
    /// # Errors
    ///
    /// As for [`StreamBuilder::build`].
    pub fn stream(&self, id: u32) -> Result<Stream> {
        self.stream_builder().id(id).build()
    }

    /// Starts on a stream with a random id, or with other options.
    pub fn stream_builder(&self) -> StreamBuilder {
        StreamBuilder::new(self.inner.clone())
    }

    /// Destroys every stream and closes every socket at once, without waiting for any peer.
    ///
    /// The streams fail with [`Error::Shutdown`], as does any later
    /// attempt to make a socket or a stream. Each peer is sent its reset three times, and no more.
    /// To be sure that they arrive, destroy the streams and await [`Socket::close`] instead.
    pub fn shutdown(&self) {
        self.inner.shut_down();
    }

    /// Caps the rate at which all streams together send, in bytes per second on the wire, or with
    /// `None` lifts the cap. It may be changed at any time. Streams share the rate evenly, except
    /// that a [background](crate::Priority::Background) one gets a sixteenth of a share.
    ///
    /// The cap covers stream data and its retransmissions. Acknowledgements are exempt, so that it
    /// does not slow downloads, and so are messages, datagrams and what is relayed.
    ///
    /// ```
    /// let udx = udx::Udx::new();
    /// udx.set_send_rate_limit(Some(250_000))?; // 2 Mbit/s
    /// # Ok::<(), udx::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::InvalidInput`] if the rate is under 1,000 bytes per
    /// second, which is less than a packet.
    pub fn set_send_rate_limit(&self, bytes_per_second: Option<u64>) -> Result<()> {
        bytes_per_second.map_or(Ok(()), |rate| at_least("send rate limit", rate, 1000))?;
        let rate = bytes_per_second.and_then(NonZeroU64::new);
        self.inner.lock().timed(|engine, now| engine.set_send_rate_limit(now, rate));
        Ok(())
    }

    /// The cap on the sending rate, in bytes per second. At first there is none.
    pub fn send_rate_limit(&self) -> Option<u64> {
        self.inner.lock().engine.send_rate_limit().map(NonZeroU64::get)
    }

    /// The counters of all sockets and streams together.
    pub fn stats(&self) -> UdxStats {
        self.inner.stats()
    }
}

impl Default for Udx {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Udx {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Udx").field("stats", &self.stats()).finish_non_exhaustive()
    }
}

/// The timeout and the limits of a [`Udx`].
///
/// ```
/// use std::time::Duration;
///
/// let udx = udx::Udx::builder().timeout(Duration::from_secs(60)).stream_receive_limit(1 << 20).build()?;
/// # Ok::<(), udx::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct UdxBuilder {
    settings: Settings,
}

impl UdxBuilder {
    /// How long a stream waits without progress before it fails, and how long a closed stream's id
    /// lingers. On a path so slow that this is under eight probe timeouts, it stretches to up to four
    /// times as long. The default is 15 s, and the least is 10 ms.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.settings.timeout = timeout;
        self
    }

    /// The [keepalive](crate::StreamHandle::set_keepalive) that every stream starts with. By default
    /// only dialled and accepted streams have one. The least is 1 ms.
    pub fn keepalive(mut self, interval: Duration) -> Self {
        self.settings.keepalive = Some(interval);
        self
    }

    /// The bytes that one stream holds written and unacknowledged, past which writes wait. A frame
    /// or a `Bytes` is taken whole, so it can exceed this by its own length. The default is
    /// 32 MiB, and the least is 4 KiB.
    pub fn stream_send_limit(mut self, bytes: usize) -> Self {
        self.settings.stream_send = bytes;
        self
    }

    /// The memory that one stream uses for unread and out-of-order data. Its receive window starts
    /// at 4 MiB and grows while the reader keeps up, to two thirds of this at most. The default is
    /// 32 MiB, and the least is 64 KiB.
    pub fn stream_receive_limit(mut self, bytes: usize) -> Self {
        self.settings.stream_receive = bytes;
        self
    }

    /// The memory that all streams together use for what is written and unacknowledged. As it fills,
    /// each may hold less before its writes wait, but always 4 KiB, or one frame or `Bytes`. The
    /// default is 512 MiB.
    pub fn total_send_limit(mut self, bytes: usize) -> Self {
        self.settings.total_send = bytes;
        self
    }

    /// The memory that all streams together use for frames and delimited reads of over 32 KiB that
    /// have not fully arrived. A read fails with [`Error::FrameMemoryFull`] if the others leave it
    /// no room to finish, so that one can always go on. A delimited read is expected to reach its
    /// limit, or a quarter of this if that is less. Reads of over 1 MiB leave an eighth of it to
    /// the others, and a delimited read may take its first MiB from there whatever its limit. The
    /// default is 1 GiB.
    pub fn total_frame_limit(mut self, bytes: usize) -> Self {
        self.settings.total_frames = bytes;
        self
    }

    /// The memory that all streams together use for unread data and messages. Once half is in use,
    /// windows start small, and grow only for readers that keep up. A stream that holds nothing can
    /// always take one packet more. The default is 512 MiB, and the least is 128 KiB.
    pub fn total_receive_limit(mut self, bytes: usize) -> Self {
        self.settings.total_receive = bytes;
        self
    }

    /// The memory that one socket uses for unread datagrams, each counting 128 bytes more than its
    /// length. Those that do not fit are dropped and counted. The default is 1 MiB.
    pub fn datagram_queue_limit(mut self, bytes: usize) -> Self {
        self.settings.datagram_queue = bytes;
        self
    }

    /// The memory that one stream uses for unread messages, each counting 128 bytes more than its
    /// length. Those that do not fit are dropped and counted. The default is 256 KiB.
    pub fn message_queue_limit(mut self, bytes: usize) -> Self {
        self.settings.message_queue = bytes;
        self
    }

    /// The unread events that one stream keeps. The oldest are dropped and counted. The default is
    /// 64, and the least is 1.
    pub fn event_queue_limit(mut self, events: usize) -> Self {
        self.settings.event_queue = events;
        self
    }

    /// The closed streams that linger to answer their peers. The oldest are forgotten early. The
    /// default is 131,072.
    pub fn lingering_limit(mut self, streams: usize) -> Self {
        self.settings.lingering = streams;
        self
    }

    /// Makes the `Udx`.
    ///
    /// # Errors
    ///
    /// [`Error::InvalidInput`] if a setting is below its least value, or [`Error::Io`] if the system
    /// gives no random numbers.
    pub fn build(&self) -> Result<Udx> {
        self.build_with(system_environment()?, Driving::Tokio)
    }

    /// Makes a `Udx` that needs no runtime and starts no task. The application's own loop moves its
    /// packets, through the [`Driver`].
    ///
    /// # Errors
    ///
    /// As for [`build`](Self::build).
    pub fn build_with_driver(&self) -> Result<(Udx, Driver)> {
        let udx = self.build_with(system_environment()?, Driving::Application)?;
        let driver = Driver::new(udx.inner.clone());
        Ok((udx, driver))
    }

    /// All of the `Udx`'s random numbers follow from `secret`.
    #[cfg(test)]
    pub(crate) fn build_with_secret(&self, secret: u128) -> Result<Udx> {
        self.build_with(Environment::simulated(secret), Driving::Tokio)
    }

    fn build_with(&self, environment: Environment, driving: Driving) -> Result<Udx> {
        let settings = self.settings;
        check_timeout(settings.timeout)?;
        check_keepalive(settings.keepalive)?;
        at_least("stream send limit", settings.stream_send, 4 << 10)?;
        at_least("stream receive limit", settings.stream_receive, MIN_RECEIVE_LIMIT)?;
        at_least("total receive limit", settings.total_receive, 2 * MIN_RECEIVE_LIMIT)?;
        at_least("event queue limit", settings.event_queue, 1)?;
        Ok(Udx { inner: net::Udx::new(settings, environment, driving) })
    }
}

fn system_environment() -> Result<Environment> {
    Environment::system().map_err(|cause| Error::io("get random numbers", cause))
}
