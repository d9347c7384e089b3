//! Listening and dialling.

use std::net::SocketAddr;
use std::task::{Context, Poll};

use crate::error::{Error, Result};
use crate::net::{self, Locked, Seat, Topic, Wait};
use crate::socket::Socket;
use crate::stream::{MAX_FRAME_LEN, Stream};

const DEFAULT_BACKLOG: usize = 1024;

type Accepted = Result<(Stream, SocketAddr)>;

/// Takes the streams that peers [dial](Socket::dial) on one socket. Dropping it resets those that
/// have not been accepted, and leaves the socket and the other streams alone.
///
/// ```
/// # #[tokio::main] async fn main() -> udx::Result<()> {
/// let udx = udx::Udx::new();
/// let listener = udx.bind("127.0.0.1:0")?.listen()?;
/// let mut client = udx.bind("127.0.0.1:0")?.dial(listener.local_addr()).await?;
/// client.write_frame(b"hello").await?;
///
/// let (mut server, _from) = listener.accept().await?;
/// assert_eq!(server.read_frame().await?.unwrap(), "hello");
/// # Ok(()) }
/// ```
#[derive(Debug)]
pub struct Listener {
    socket: Socket,
}

impl Listener {
    /// Waits for the next stream, and returns it with its peer's address. The stream is connected,
    /// [roams](crate::StreamHandle::set_roaming) and has a keepalive. Cancel-safe.
    ///
    /// # Errors
    ///
    /// [`Error::SocketClosed`] once the socket is closing, or [`Error::SocketFailed`]. Nothing that
    /// a peer does makes it fail.
    pub async fn accept(&self) -> Result<(Stream, SocketAddr)> {
        self.next().until().await
    }

    /// As [`accept`](Self::accept), for a caller that polls. Only the last call's waker is woken.
    ///
    /// # Errors
    ///
    /// As for [`accept`](Self::accept).
    pub fn poll_accept(&self, cx: &mut Context<'_>) -> Poll<Result<(Stream, SocketAddr)>> {
        self.next().poll(cx)
    }

    /// As [`accept`](Self::accept), without waiting.
    ///
    /// # Errors
    ///
    /// [`Error::WouldBlock`], or as for [`accept`](Self::accept).
    pub fn try_accept(&self) -> Result<(Stream, SocketAddr)> {
        self.next().now()?
    }

    fn next(&self) -> Wait<'_, impl FnMut(&mut Locked) -> Option<Accepted>> {
        let (udx, socket) = (&self.socket.inner.udx, self.socket.inner.key());
        Wait::new(udx, Topic::Acceptable(socket), Seat::Only, move |locked| {
            Some(locked.engine.socket(socket).poll_accept()?.and_then(|key| {
                let (from, _) = locked.engine.stream(key).remote().ok_or(Error::NotConnected)?;
                Ok((
                    Stream::from_inner(net::Stream::adopt(udx, locked, key), MAX_FRAME_LEN),
                    from.addr,
                ))
            }))
        })
    }

    /// The socket that it listens on.
    pub fn socket(&self) -> &Socket {
        &self.socket
    }

    /// That socket's address.
    pub fn local_addr(&self) -> SocketAddr {
        self.socket.local_addr()
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let socket = &self.socket.inner;
        socket.udx.lock().timed(|engine, now| engine.stop_listening(now, socket.key()));
    }
}

/// # Listening and dialling
///
/// These need this library at both ends. For udx-native, use
/// [`connect`](crate::StreamHandle::connect).
impl Socket {
    /// Starts to answer dials, with room for 1,024 streams that wait to be accepted. The socket
    /// still carries other streams and plain datagrams, and can dial too.
    ///
    /// # Errors
    ///
    /// [`Error::AlreadyListening`] or [`Error::SocketClosed`].
    pub fn listen(&self) -> Result<Listener> {
        self.listen_with_backlog(DEFAULT_BACKLOG)
    }

    /// As [`listen`](Self::listen), with room for `backlog` streams. While that is full, dials are
    /// not taken and keep trying, as do the streams of those that were answered just before.
    ///
    /// # Errors
    ///
    /// As for [`listen`](Self::listen), or [`Error::InvalidInput`] if `backlog` is 0.
    pub fn listen_with_backlog(&self, backlog: usize) -> Result<Listener> {
        if backlog == 0 {
            return Err(Error::InvalidInput("the backlog is 0, and the least is 1".into()));
        }
        self.inner.with(|socket| socket.listen(backlog))?;
        Ok(Listener { socket: self.clone() })
    }

    /// Opens a stream to the [`Listener`] at `addr`, in one round trip. The stream has random ids
    /// and numbers, [roams](crate::StreamHandle::set_roaming) and has a keepalive.
    ///
    /// Two sockets that dial each other at the same time get the two ends of one stream, if neither
    /// listens. That is also how they punch through NATs. A dial to or from a socket that listens
    /// is never joined to another: it is for the peer's listener.
    ///
    /// Cancel-safe: a cancelled dial leaves nothing open.
    ///
    /// # Errors
    ///
    /// [`Error::NoAnswer`] after the `Udx`'s timeout, [`Error::Io`] if the system refuses to send,
    /// [`Error::Shutdown`], or as for [`connect`](crate::StreamHandle::connect).
    pub async fn dial(&self, addr: SocketAddr) -> Result<Stream> {
        Ok(Stream::from_inner(self.inner.dial(addr).await?, MAX_FRAME_LEN))
    }
}
