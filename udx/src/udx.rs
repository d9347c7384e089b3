//! The root handle and its settings.

use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::net::ToSocketAddrs;
use std::sync::Arc;
use std::time::Duration;

use crate::error::{Error, Result};
use crate::net::{Limits, Node};
use crate::proto::MIN_RECEIVE_LIMIT;
use crate::socket::{Socket, SocketBuilder};
use crate::stats::UdxStats;
use crate::stream::{Stream, StreamBuilder};

/// Owns a table of stream ids, and the sockets that those streams use.
///
/// Clones share everything. Dropping a `Udx` closes nothing: its sockets and streams live on.
#[derive(Clone)]
pub struct Udx {
    node: Arc<Node>,
}

impl Udx {
    /// Makes one with the default settings. It needs no tokio runtime until a socket is bound.
    pub fn new() -> Self {
        Self { node: Node::new(Self::builder().limits, new_secret()) }
    }

    /// Starts on one with other limits or another timeout.
    pub fn builder() -> UdxBuilder {
        let limits = Limits {
            timeout: Duration::from_secs(15),
            stream_send: 32 << 20,
            stream_receive: 32 << 20,
            total_receive: 512 << 20,
            datagram_queue: 1 << 20,
            message_queue: 256 << 10,
            event_queue: 64,
            lingering: 4096,
        };
        UdxBuilder { limits }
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
        SocketBuilder::new(self.node.clone())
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
        StreamBuilder::new(self.node.clone())
    }

    /// Destroys every stream and closes every socket at once, without waiting for any peer.
    ///
    /// The streams fail with [`Error::Shutdown`], as does any later attempt to make a socket or a
    /// stream.
    pub fn shutdown(&self) {
        self.node.shut_down();
    }

    /// The counters of all sockets and streams together.
    pub fn stats(&self) -> UdxStats {
        self.node.stats()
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
    limits: Limits,
}

impl UdxBuilder {
    /// How long a stream waits without progress before it fails, and how long a closed stream's id
    /// lingers. On a path so slow that this is under eight probe timeouts, it stretches to up to four
    /// times as long. The default is 15 s, and the least is 10 ms.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.limits.timeout = timeout;
        self
    }

    /// The bytes that one stream holds written and unacknowledged, past which writes wait. A frame
    /// or a `Bytes` is taken whole, so it can exceed this by its own length. The default is
    /// 32 MiB, and the least is 4 KiB.
    pub fn stream_send_limit(mut self, bytes: usize) -> Self {
        self.limits.stream_send = bytes;
        self
    }

    /// The memory that one stream uses for unread and out-of-order data. Its receive window starts
    /// at 4 MiB and grows while the reader keeps up, to two thirds of this at most. The default is
    /// 32 MiB, and the least is 64 KiB.
    pub fn stream_receive_limit(mut self, bytes: usize) -> Self {
        self.limits.stream_receive = bytes;
        self
    }

    /// The memory that all streams together use for unread data and messages. Windows shrink as it
    /// fills, those of the fullest streams first. A stream that holds nothing can always take one
    /// packet more. The default is 512 MiB, and the least is 128 KiB.
    pub fn total_receive_limit(mut self, bytes: usize) -> Self {
        self.limits.total_receive = bytes;
        self
    }

    /// The memory that one socket uses for unread datagrams, each counting 128 bytes more than its
    /// length. Those that do not fit are dropped and counted. The default is 1 MiB.
    pub fn datagram_queue_limit(mut self, bytes: usize) -> Self {
        self.limits.datagram_queue = bytes;
        self
    }

    /// The memory that one stream uses for unread messages, each counting 128 bytes more than its
    /// length. Those that do not fit are dropped and counted. The default is 256 KiB.
    pub fn message_queue_limit(mut self, bytes: usize) -> Self {
        self.limits.message_queue = bytes;
        self
    }

    /// The unread events that one stream keeps. The oldest are dropped and counted. The default is
    /// 64, and the least is 1.
    pub fn event_queue_limit(mut self, events: usize) -> Self {
        self.limits.event_queue = events;
        self
    }

    /// The closed streams that linger to answer their peers. The oldest are forgotten early. The
    /// default is 4,096.
    pub fn lingering_limit(mut self, streams: usize) -> Self {
        self.limits.lingering = streams;
        self
    }

    /// Makes the `Udx`.
    ///
    /// # Errors
    ///
    /// [`Error::InvalidInput`] if a setting is below its least value.
    pub fn build(&self) -> Result<Udx> {
        self.build_with_secret(new_secret())
    }

    /// All of the `Udx`'s random numbers follow from `secret`.
    pub(crate) fn build_with_secret(&self, secret: u128) -> Result<Udx> {
        let limits = self.limits;
        at_least("timeout", limits.timeout, Duration::from_millis(10))?;
        at_least("stream send limit", limits.stream_send, 4 << 10)?;
        at_least("stream receive limit", limits.stream_receive, MIN_RECEIVE_LIMIT)?;
        at_least("total receive limit", limits.total_receive, 2 * MIN_RECEIVE_LIMIT)?;
        at_least("event queue limit", limits.event_queue, 1)?;
        Ok(Udx { node: Node::new(limits, secret) })
    }
}

/// The standard library keys its hashers from the system's source of randomness.
fn new_secret() -> u128 {
    let keys = RandomState::new();
    u128::from(keys.hash_one(0)) << 64 | u128::from(keys.hash_one(1))
}

fn at_least<T: PartialOrd + fmt::Debug>(name: &str, value: T, least: T) -> Result<()> {
    if value < least {
        return Err(Error::InvalidInput(format!(
            "the {name} is {value:?}, and the least is {least:?}"
        )));
    }
    Ok(())
}
