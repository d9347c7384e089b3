//! A way to a peer.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::net::{IpAddr, SocketAddr};

use tokio::task::coop::consume_budget;

use super::Socket;
use crate::error::Result;
use crate::{net, proto};

/// A way to a peer: a local socket and a remote address. Paths with both the same are equal.
///
/// On a socket that is bound to all interfaces it also has the local address that the peer used.
/// A peer takes an answer from any other for a stranger's, so on a host with several addresses
/// answer with [`send`](Self::send) and [`connect_path`](crate::StreamHandle::connect_path).
///
/// ```
/// # #[tokio::main] async fn main() -> udx::Result<()> {
/// let udx = udx::Udx::new();
/// let (server, client) = (udx.bind("127.0.0.1:0")?, udx.bind("127.0.0.1:0")?);
/// client.send_to(b"ping", server.local_addr()).await?;
/// let (_, path) = server.recv_with_path().await?;
/// path.send(b"pong").await?;
/// assert_eq!(client.recv_from().await?.1, path.local_addr());
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Path {
    socket: Socket,
    remote_addr: SocketAddr,
    local_ip: Option<IpAddr>,
}

impl Path {
    /// Makes a path from its parts, such as one that was stored. With no `local_ip`, the system
    /// picks the address to send from, as it does if the host has lost that address.
    pub fn new(socket: &Socket, remote_addr: SocketAddr, local_ip: Option<IpAddr>) -> Self {
        let remote_addr = crate::address::canonical(remote_addr);
        let is_of_use = |ip: &IpAddr| !ip.is_unspecified() && ip.is_ipv4() == remote_addr.is_ipv4();
        let local_ip = local_ip.map(|ip| ip.to_canonical()).filter(is_of_use);
        // A socket with one address sends from that.
        let local_ip = local_ip.filter(|_| socket.local_addr().ip().is_unspecified());
        Self { socket: socket.clone(), remote_addr, local_ip }
    }

    pub(crate) fn from_parts(socket: net::Socket, path: &proto::Path) -> Self {
        Self { socket: Socket { inner: socket }, remote_addr: path.addr, local_ip: path.local_ip }
    }

    /// For a path that the engine has just named.
    pub(crate) fn from_inner(locked: &mut net::Locked, path: &proto::Path) -> Self {
        Self::from_parts(locked.socket(path.socket), path)
    }

    pub(crate) fn local_ip(&self) -> Option<IpAddr> {
        self.local_ip
    }

    /// The local socket.
    pub fn socket(&self) -> &Socket {
        &self.socket
    }

    /// The peer's address, as that socket sees it.
    pub fn remote_addr(&self) -> SocketAddr {
        self.remote_addr
    }

    /// The address that the peer sent to, if that is known, and otherwise the socket's.
    pub fn local_addr(&self) -> SocketAddr {
        let bound = self.socket.local_addr();
        self.local_ip.map_or(bound, |ip| (ip, bound.port()).into())
    }

    /// As [`Socket::send_to`], from this path's local address. Cancel-safe.
    ///
    /// # Errors
    ///
    /// As for [`Socket::send_to`].
    pub async fn send(&self, datagram: &[u8]) -> Result<()> {
        consume_budget().await;
        self.socket.inner.send_when_writable(|| self.try_send(datagram)).await
    }

    /// As [`Socket::try_send_to`], from this path's local address.
    ///
    /// # Errors
    ///
    /// As for [`Socket::try_send_to`].
    pub fn try_send(&self, datagram: &[u8]) -> Result<()> {
        self.socket.inner.send_datagram(datagram, self.remote_addr, self.local_ip, None)
    }
}

impl PartialEq for Path {
    fn eq(&self, other: &Self) -> bool {
        self.socket == other.socket && self.remote_addr == other.remote_addr
    }
}

impl Eq for Path {}

impl Hash for Path {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.socket, self.remote_addr).hash(state);
    }
}

impl fmt::Debug for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Path")
            .field("local_addr", &self.local_addr())
            .field("remote_addr", &self.remote_addr)
            .finish()
    }
}
