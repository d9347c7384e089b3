//! The library's error type.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use crate::codec;
use crate::family::Family;

/// A result whose error is this library's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation failed, or why a stream died.
///
/// It converts to an [`io::Error`] with the [kind](Self::kind) that TCP would give. The
/// `AsyncRead` and `AsyncWrite` methods return it that way, and [`io::Error::downcast`] gets it
/// back.
///
/// ```
/// use std::io;
/// use tokio::io::AsyncWriteExt;
///
/// # #[tokio::main] async fn main() -> udx::Result<()> {
/// let mut stream = udx::Udx::new().stream(1)?;
/// let error = stream.write_all(b"too early").await.unwrap_err();
/// assert_eq!(error.kind(), io::ErrorKind::NotConnected);
/// assert!(matches!(error.downcast(), Ok(udx::Error::NotConnected)));
/// # Ok(()) }
/// ```
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A socket or a watcher was made outside a tokio runtime that has I/O and timers enabled.
    ///
    /// Tokio can tell that a runtime lacks one of them only by panicking. That panic is caught, but
    /// the panic hook still prints it, and with `panic = "abort"` it ends the process. Build the
    /// runtime with `enable_all`. A thread with no runtime at all gets this error with no panic.
    #[error("no tokio runtime with I/O and timers enabled is running on this thread")]
    NoRuntime,
    /// The `Udx` was shut down, or the tokio runtime that drove the socket has stopped.
    #[error("the Udx or its tokio runtime has shut down")]
    Shutdown,
    /// The socket is closed or closing.
    #[error("the socket is closed")]
    SocketClosed,
    /// An open stream already has this id.
    #[error("stream id {0} is in use")]
    IdInUse(u32),
    /// The socket or stream was made by another `Udx`.
    #[error("the socket or stream belongs to another Udx")]
    ForeignHandle,
    /// The address cannot be a peer: its port is 0 or, for a stream, it names no single host.
    #[error("{0} cannot be a remote address: it needs one host and a port other than 0")]
    InvalidRemote(SocketAddr),
    /// The socket does not speak the remote address's IP version.
    #[error("the socket on {local} cannot reach the {} address {remote}", Family::of(remote.ip()))]
    #[non_exhaustive]
    FamilyMismatch {
        /// The socket's address.
        local: SocketAddr,
        /// The address that it cannot reach.
        remote: SocketAddr,
    },
    /// An argument is out of range or malformed. The text names it and its value.
    #[error("{0}")]
    InvalidInput(String),
    /// `connect` was called on a stream that is connected to this address.
    #[error("the stream is already connected to {0}")]
    AlreadyConnected(SocketAddr),
    /// The operation needs a connected stream.
    #[error("the stream is not connected")]
    NotConnected,
    /// A write came after `shutdown`.
    #[error("the stream was shut down for writing")]
    WriteAfterShutdown,
    /// The stream has closed cleanly, so it cannot do this any more.
    #[error("the stream is closed")]
    StreamClosed,
    /// The peer destroyed the stream, or no longer knows it.
    #[error("the stream was reset by the peer")]
    Reset,
    /// The stream was destroyed on this side, or the channel reset.
    #[error("the stream was destroyed")]
    Destroyed,
    /// The peer made no progress for too long.
    #[error(
        "the stream{} timed out after {after:.1?} without progress{}",
        peer.map_or(String::new(), |peer| format!(" to {peer}")),
        hints(*oversized, *refused, send_error.as_deref())
    )]
    #[non_exhaustive]
    TimedOut {
        /// How long the stream waited.
        after: Duration,
        /// The size of the IP packet that was stuck, if smaller ones still got through.
        oversized: Option<usize>,
        /// The last address that the firewall refused during the wait.
        refused: Option<SocketAddr>,
        /// The peer's address.
        peer: Option<SocketAddr>,
        /// The system's last refusal to send during the wait.
        send_error: Option<Arc<io::Error>>,
    },
    /// The stream's firewall hook panicked.
    #[error("the stream's firewall hook panicked")]
    FirewallPanicked,
    /// The relay would send packets round in a circle.
    #[error("relaying stream {0} this way would form a cycle")]
    RelayCycle(u32),
    /// A stream either relays or carries data of its own, and this one was asked to do both.
    #[error("stream {0} cannot both relay and carry data of its own")]
    RelayConflict(u32),
    /// The stream that this leg relayed to has closed.
    #[error("the stream that this leg relayed to has closed")]
    RelayClosed,
    /// A message does not fit in one packet.
    #[error("a message of {len} bytes does not fit the MTU: the limit is {limit} bytes")]
    #[non_exhaustive]
    MessageTooLarge {
        /// The message's length.
        len: usize,
        /// The longest message that the stream can send at present.
        limit: usize,
    },
    /// A frame is longer than the limit.
    #[error("a frame of {len} bytes is over the limit of {limit} bytes")]
    #[non_exhaustive]
    FrameTooLarge {
        /// The frame's length, without its prefix.
        len: usize,
        /// The longest frame allowed.
        limit: usize,
    },
    /// The stream ended inside a frame.
    #[error("the stream ended {received} bytes into a frame")]
    #[non_exhaustive]
    TruncatedFrame {
        /// How much of the frame arrived, prefix included.
        received: usize,
    },
    /// No delimiter came within this many bytes.
    #[error("no delimiter within the limit of {0} bytes")]
    DelimiterTooFar(usize),
    /// The stream ended after this many bytes with no delimiter among them.
    #[error("the stream ended after {0} bytes with no delimiter")]
    DelimiterMissing(usize),
    /// A typed message could not be encoded or decoded.
    #[error(transparent)]
    Codec(#[from] codec::Error),
    /// A fire-and-forget send found the socket's send queue full. Nothing was sent.
    #[error("the socket's send queue is full")]
    QueueFull,
    /// The name does not exist, or has no address of the family asked for.
    #[error("no {}address found for {host:?}", family.map_or(String::new(), |f| format!("{f} ")))]
    #[non_exhaustive]
    HostNotFound {
        /// The name as it was given.
        host: String,
        /// The family asked for, if any.
        family: Option<Family>,
    },
    /// The operating system, or a name server, failed.
    #[error("cannot {action}: {cause}")]
    #[non_exhaustive]
    Io {
        /// What was being done, such as "bind 127.0.0.1:80".
        action: String,
        /// The underlying error.
        cause: Arc<io::Error>,
    },
    /// The peer has started again with the same ids, and has lost what it sent and received.
    #[error("the peer has restarted: its packets contradict those that it sent before")]
    PeerRestarted,
    /// Nobody took a dial.
    #[error("{}", no_answer(*addr, *after, *is_backlog_full))]
    #[non_exhaustive]
    NoAnswer {
        /// The address that was dialled.
        addr: SocketAddr,
        /// How long the dial tried.
        after: Duration,
        /// Whether a listener is there, and said that its backlog was full.
        is_backlog_full: bool,
    },
    /// The socket with this address has a listener already.
    #[error("the socket on {0} has a listener already")]
    AlreadyListening(SocketAddr),
    /// The system has given up on the socket, as iOS does while an app is suspended. Its streams
    /// fail too. Bind a new one.
    #[error("the socket on {local} no longer works, and must be bound again: {cause}")]
    #[non_exhaustive]
    SocketFailed {
        /// The socket's address.
        local: SocketAddr,
        /// The system's error.
        cause: Arc<io::Error>,
    },
    /// Other unfinished frames leave no room for this one. Its bytes stay unread, so the read may be
    /// tried again.
    #[error("unfinished frames fill the total frame limit of {limit} bytes")]
    #[non_exhaustive]
    FrameMemoryFull {
        /// The `Udx`'s total frame limit.
        limit: usize,
    },
    /// A `try_` method would have had to wait. Nothing was taken or written.
    #[error("the call would have to wait")]
    WouldBlock,
    /// The peer has reset this direction of a [`Channel`](crate::Channel). The code is 0 if it only
    /// dropped the channel.
    #[error("the channel was reset by the peer, with code {code}")]
    #[non_exhaustive]
    ChannelReset {
        /// What the peer's application gave.
        code: u32,
    },
    /// The other end has closed its [`Peer`](crate::Peer). The code is 0, and the reason empty, if it
    /// only dropped it.
    #[error("the peer has closed the connection, with code {code} and reason \"{}\"", reason.escape_ascii())]
    #[non_exhaustive]
    PeerClosed {
        /// What the peer's application gave.
        code: u32,
        /// The same. It may be any bytes.
        reason: Bytes,
    },
    /// The other end of a [`Peer`](crate::Peer) is not one. The text says how that showed.
    #[error("the peer does not speak channels: {0}")]
    NoChannels(&'static str),
    /// The other end of a [`Peer`](crate::Peer) has sent what it must not. The text says what.
    #[error("the peer has broken a rule of channels: {0}")]
    BrokenChannelRule(&'static str),
}

impl Error {
    pub(crate) fn io(action: impl Into<String>, cause: io::Error) -> Self {
        Self::Io { action: action.into(), cause: Arc::new(cause) }
    }

    /// The kind of [`io::Error`] that this converts to.
    pub fn kind(&self) -> io::ErrorKind {
        use io::ErrorKind as Kind;
        match self {
            Self::NoRuntime => Kind::Other,
            Self::Shutdown | Self::Destroyed | Self::FirewallPanicked | Self::RelayClosed => {
                Kind::ConnectionAborted
            }
            Self::SocketClosed | Self::SocketFailed { .. } | Self::NotConnected => {
                Kind::NotConnected
            }
            Self::IdInUse(_) | Self::AlreadyListening(_) => Kind::AddrInUse,
            Self::ForeignHandle
            | Self::InvalidRemote(_)
            | Self::FamilyMismatch { .. }
            | Self::InvalidInput(_)
            | Self::AlreadyConnected(_)
            | Self::RelayCycle(_)
            | Self::RelayConflict(_)
            | Self::MessageTooLarge { .. } => Kind::InvalidInput,
            Self::WriteAfterShutdown | Self::StreamClosed => Kind::BrokenPipe,
            Self::Reset
            | Self::PeerRestarted
            | Self::ChannelReset { .. }
            | Self::PeerClosed { .. } => Kind::ConnectionReset,
            Self::FrameMemoryFull { .. } => Kind::OutOfMemory,
            Self::TimedOut { .. } | Self::NoAnswer { .. } => Kind::TimedOut,
            Self::FrameTooLarge { .. }
            | Self::DelimiterTooFar(_)
            | Self::NoChannels(_)
            | Self::BrokenChannelRule(_) => Kind::InvalidData,
            Self::TruncatedFrame { .. } | Self::DelimiterMissing(_) => Kind::UnexpectedEof,
            Self::Codec(error) => error.io_kind(),
            Self::QueueFull | Self::WouldBlock => Kind::WouldBlock,
            Self::HostNotFound { .. } => Kind::NotFound,
            Self::Io { cause, .. } => cause.kind(),
        }
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        Self::new(error.kind(), error)
    }
}

fn no_answer(addr: SocketAddr, after: Duration, is_backlog_full: bool) -> String {
    if is_backlog_full {
        format!("the listener at {addr} did not take the dial in {after:.1?}: its backlog was full")
    } else {
        format!(
            "no answer from {addr} in {after:.1?}: nobody listens there, or it cannot be reached"
        )
    }
}

fn hints(
    oversized: Option<usize>,
    refused: Option<SocketAddr>,
    send_error: Option<&io::Error>,
) -> String {
    let mtu = oversized.map(|size| {
        format!(
            "; a packet of {size} bytes did not get through even with fragmentation allowed, \
             while small ones did, so the path MTU may have shrunk"
        )
    });
    let firewall = refused.map(|from| format!("; the firewall refused packets from {from}"));
    let system = send_error.map(|cause| format!("; the system refused to send: {cause}"));
    [system, mtu, firewall].into_iter().flatten().collect()
}

pub(crate) fn at_least<T: PartialOrd + std::fmt::Debug>(
    name: &str,
    value: T,
    least: T,
) -> Result<()> {
    if value < least {
        return Err(Error::InvalidInput(format!(
            "the {name} is {value:?}, and the least is {least:?}"
        )));
    }
    Ok(())
}
