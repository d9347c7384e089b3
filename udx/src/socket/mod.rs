//! The socket handle.

mod builder;
mod options;
mod path;

use std::fmt;
use std::hash::{Hash, Hasher};
use std::net::SocketAddr;
use std::sync::Arc;

use bytes::Bytes;
use tokio::task::coop::consume_budget;

pub use self::builder::SocketBuilder;
pub use self::path::Path;
use crate::error::{Error, Result};
use crate::net;
use crate::stats::SocketStats;
use crate::stream::StreamHandle;

/// A UDP socket that carries any number of streams, and plain datagrams beside them.
///
/// Clones are handles of the same socket, and compare equal. The socket closes by itself when it
/// has neither handles nor streams. IPv4 peers of a dual-stack socket appear as IPv4 addresses.
///
/// ```
/// # #[tokio::main] async fn main() -> udx::Result<()> {
/// let udx = udx::Udx::new();
/// let (a, b) = (udx.bind("127.0.0.1:0")?, udx.bind("127.0.0.1:0")?);
/// a.send_to(b"ping", b.local_addr()).await?;
/// let (datagram, from) = b.recv_from().await?;
/// assert_eq!((&datagram[..], from), (&b"ping"[..], a.local_addr()));
/// a.close().await;
/// # Ok(()) }
/// ```
pub struct Socket {
    pub(crate) inner: Arc<net::Socket>,
}

impl Socket {
    pub(crate) fn from_inner(inner: Arc<net::Socket>) -> Self {
        inner.add_handle();
        Self { inner }
    }

    /// The address that the socket is bound to, with the port that it got.
    pub fn local_addr(&self) -> SocketAddr {
        self.inner.local_addr()
    }

    /// Sends a plain datagram, which may be empty, once the kernel has room. Cancel-safe: a
    /// cancelled call sends nothing.
    ///
    /// # Errors
    ///
    /// [`Error::SocketClosed`], [`Error::InvalidRemote`] for port 0, [`Error::FamilyMismatch`], or
    /// [`Error::Io`] if the system refuses, for instance because there is no route.
    pub async fn send_to(&self, datagram: &[u8], to: SocketAddr) -> Result<()> {
        consume_budget().await;
        self.inner.send_when_writable(|| self.try_send_to(datagram, to)).await
    }

    /// As [`send_to`](Self::send_to), with a TTL or hop limit for this datagram alone.
    ///
    /// # Errors
    ///
    /// As for [`send_to`](Self::send_to), or [`Error::InvalidInput`] if `ttl` is 0.
    pub async fn send_to_with_ttl(&self, datagram: &[u8], to: SocketAddr, ttl: u8) -> Result<()> {
        consume_budget().await;
        self.inner.send_when_writable(|| self.try_send_to_with_ttl(datagram, to, ttl)).await
    }

    /// Sends a plain datagram without waiting. If the kernel has no room, it is queued.
    ///
    /// # Errors
    ///
    /// As for [`send_to`](Self::send_to), or [`Error::QueueFull`] if 1 MiB is queued already.
    pub fn try_send_to(&self, datagram: &[u8], to: SocketAddr) -> Result<()> {
        self.inner.send_datagram(datagram, to, None, None)
    }

    /// As [`try_send_to`](Self::try_send_to), with a TTL or hop limit for this datagram alone.
    ///
    /// # Errors
    ///
    /// As for [`try_send_to`](Self::try_send_to), or [`Error::InvalidInput`] if `ttl` is 0.
    pub fn try_send_to_with_ttl(&self, datagram: &[u8], to: SocketAddr, ttl: u8) -> Result<()> {
        self.inner.send_datagram(datagram, to, None, Some(check_ttl(ttl)?))
    }

    /// Receives the next datagram that is not for a stream, with its source. Cancel-safe.
    ///
    /// # Errors
    ///
    /// [`Error::SocketClosed`] once the socket is closing and the queued datagrams are read, or
    /// [`Error::SocketFailed`].
    pub async fn recv_from(&self) -> Result<(Bytes, SocketAddr)> {
        self.inner.recv_datagram().await.map(|(datagram, from)| (datagram, from.addr))
    }

    /// As [`recv_from`](Self::recv_from), with the whole [`Path`], by which an answer leaves from
    /// the address that the peer sent to. Cancel-safe.
    ///
    /// # Errors
    ///
    /// As for [`recv_from`](Self::recv_from).
    pub async fn recv_with_path(&self) -> Result<(Bytes, Path)> {
        self.inner.recv_datagram().await.map(|(datagram, from)| (datagram, Path::from_inner(from)))
    }

    /// The open streams that use this socket, oldest first. A stream that has moved away counts
    /// until its move is complete.
    pub fn streams(&self) -> Vec<StreamHandle> {
        self.inner.streams().into_iter().map(StreamHandle::from_inner).collect()
    }

    /// Whether no stream uses this socket.
    pub fn is_idle(&self) -> bool {
        self.inner.is_idle()
    }

    /// Waits until no stream uses this socket. Cancel-safe.
    pub async fn idle(&self) {
        self.inner.idle().await;
    }

    /// Waits until a stream uses this socket. Cancel-safe.
    ///
    /// # Errors
    ///
    /// [`Error::SocketClosed`] if the socket is idle and closing, so that none ever will.
    pub async fn busy(&self) -> Result<()> {
        self.inner.busy().await
    }

    /// Refuses new streams and datagrams, waits for the present streams to close, and frees the
    /// port, which can then be bound again.
    ///
    /// It waits without limit for a stream that the application still has open. To bound that,
    /// [`destroy`](StreamHandle::destroy) those in [`streams`](Self::streams).
    ///
    /// After the last stream it takes a few round trips, and under 3 s, to repeat any final
    /// acknowledgement or reset that a peer may lack. Call it before the process exits. If the call
    /// is cancelled, the socket still closes.
    pub async fn close(&self) {
        self.inner.start_closing();
        self.closed().await;
    }

    /// Waits until the socket has closed, without closing it. Cancel-safe.
    pub async fn closed(&self) {
        self.inner.closed().await;
    }

    /// Whether the socket has begun to close, or has closed, and so takes no new streams.
    pub fn is_closing(&self) -> bool {
        self.inner.is_closing()
    }

    /// Whether the socket has closed and freed its port.
    pub fn is_closed(&self) -> bool {
        self.inner.is_closed()
    }

    /// The socket's counters.
    pub fn stats(&self) -> SocketStats {
        self.inner.stats()
    }
}

fn check_ttl(ttl: u8) -> Result<u8> {
    if ttl == 0 {
        Err(Error::InvalidInput("the TTL is 0, and the least is 1".into()))
    } else {
        Ok(ttl)
    }
}

impl Clone for Socket {
    fn clone(&self) -> Self {
        Self::from_inner(self.inner.clone())
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        self.inner.remove_handle();
    }
}

impl PartialEq for Socket {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.inner, &other.inner)
    }
}

impl Eq for Socket {}

impl Hash for Socket {
    fn hash<H: Hasher>(&self, state: &mut H) {
        Arc::as_ptr(&self.inner).hash(state);
    }
}

impl fmt::Debug for Socket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Socket").field(&self.local_addr()).finish()
    }
}
