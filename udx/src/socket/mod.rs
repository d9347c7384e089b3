//! The socket handle.

mod builder;
mod datagrams;
mod options;
mod path;

use std::fmt;
use std::hash::{Hash, Hasher};
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Context, Poll};

pub use self::builder::SocketBuilder;
pub use self::path::Path;
use crate::error::{Error, Result};
use crate::net::{self, Locked, Seat, Wait};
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
#[derive(Clone)]
pub struct Socket {
    pub(crate) inner: net::Socket,
}

impl Socket {
    /// The address that the socket is bound to, with the port that it got.
    pub fn local_addr(&self) -> SocketAddr {
        self.inner.local_addr()
    }

    /// The open streams that use this socket, oldest first. A stream that has moved away counts
    /// until its move is complete.
    pub fn streams(&self) -> Vec<StreamHandle> {
        let (udx, mut locked) = (&self.inner.udx, self.inner.udx.lock());
        let keys = locked.engine.socket(self.inner.key()).streams().into_iter();
        keys.map(|key| StreamHandle::from_inner(net::Stream::retain(udx, &mut locked, key)))
            .collect()
    }

    /// Whether no stream uses this socket.
    pub fn is_idle(&self) -> bool {
        self.inner.with(|socket| socket.is_idle())
    }

    /// Waits until no stream uses this socket. Cancel-safe.
    pub async fn idle(&self) {
        self.until_idle().until().await;
    }

    /// As [`idle`](Self::idle), for a caller that polls. Only the last call's waker is woken.
    pub fn poll_idle(&self, cx: &mut Context<'_>) -> Poll<()> {
        self.until_idle().poll(cx)
    }

    fn until_idle(&self) -> Wait<'_, impl FnMut(&mut Locked) -> Option<()>> {
        self.inner.wait(Seat::Idle, |socket| socket.is_idle().then_some(()))
    }

    /// Waits until a stream uses this socket. Cancel-safe.
    ///
    /// # Errors
    ///
    /// [`Error::SocketClosed`] if the socket is idle and closing, so that none ever will.
    pub async fn busy(&self) -> Result<()> {
        self.until_busy().until().await
    }

    /// As [`busy`](Self::busy), for a caller that polls. Only the last call's waker is woken.
    ///
    /// # Errors
    ///
    /// As for [`busy`](Self::busy).
    pub fn poll_busy(&self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        self.until_busy().poll(cx)
    }

    fn until_busy(&self) -> Wait<'_, impl FnMut(&mut Locked) -> Option<Result<()>>> {
        self.inner.wait(Seat::Busy, |socket| match socket.is_idle() {
            true => socket.check_open().err().map(Err),
            false => Some(Ok(())),
        })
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
        self.start_closing();
        self.closed().await;
    }

    /// As [`close`](Self::close), without waiting.
    pub fn start_closing(&self) {
        self.inner.udx.lock().timed(|engine, now| engine.start_closing(now, self.inner.key()));
    }

    /// Waits until the socket has closed, without closing it. Cancel-safe.
    pub async fn closed(&self) {
        self.until_closed().until().await;
    }

    /// As [`closed`](Self::closed), for a caller that polls. Only the last call's waker is woken.
    pub fn poll_closed(&self, cx: &mut Context<'_>) -> Poll<()> {
        self.until_closed().poll(cx)
    }

    fn until_closed(&self) -> Wait<'_, impl FnMut(&mut Locked) -> Option<()>> {
        self.inner.wait(Seat::Closed, |socket| socket.is_closed().then_some(()))
    }

    /// Whether the socket has begun to close, or has closed, and so takes no new streams.
    pub fn is_closing(&self) -> bool {
        self.inner.with(|socket| socket.is_closing())
    }

    /// Whether the socket has closed and freed its port.
    pub fn is_closed(&self) -> bool {
        self.inner.with(|socket| socket.is_closed())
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

impl PartialEq for Socket {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.inner.udx, &other.inner.udx) && self.inner.key() == other.inner.key()
    }
}

impl Eq for Socket {}

impl Hash for Socket {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (Arc::as_ptr(&self.inner.udx), self.inner.key()).hash(state);
    }
}

impl fmt::Debug for Socket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Socket").field(&self.local_addr()).finish()
    }
}
