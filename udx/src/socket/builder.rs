//! The options that must be chosen before a socket is bound.

use std::fmt;
use std::io::ErrorKind;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::sync::Arc;

use super::Socket;
use crate::address;
use crate::error::{Error, Result};
use crate::net;
use crate::udp::{BindOptions, Udp};

/// Binds a [`Socket`]. It comes from [`Udx::socket_builder`](crate::Udx::socket_builder).
///
/// ```
/// # #[tokio::main] async fn main() -> udx::Result<()> {
/// let socket = udx::Udx::new().socket_builder().reuse_address(true).bind("127.0.0.1:0")?;
/// assert_ne!(socket.local_addr().port(), 0);
/// # Ok(()) }
/// ```
#[derive(Clone)]
#[must_use]
pub struct SocketBuilder {
    udx: Arc<net::Udx>,
    options: BindOptions,
}

impl SocketBuilder {
    pub(crate) fn new(udx: Arc<net::Udx>) -> Self {
        Self { udx, options: BindOptions { ipv6_only: false, reuse_address: false, offload: true } }
    }

    /// Whether a socket bound to `::` leaves IPv4 alone. By default it serves both.
    pub fn ipv6_only(mut self, ipv6_only: bool) -> Self {
        self.options.ipv6_only = ipv6_only;
        self
    }

    /// Whether other sockets with this option may bind the same address. Off by default.
    pub fn reuse_address(mut self, reuse_address: bool) -> Self {
        self.options.reuse_address = reuse_address;
        self
    }

    /// Whether to use segmentation and receive offload where the system has them. On by default;
    /// turn it off for a device that mishandles them.
    pub fn offload(mut self, offload: bool) -> Self {
        self.options.offload = offload;
        self
    }

    /// Binds to the first of `addr`'s addresses that works, and starts the socket's task on the
    /// current tokio runtime. Port 0 picks a free port. A host name blocks the thread while the
    /// system looks it up.
    ///
    /// # Errors
    ///
    /// [`Error::NoRuntime`], [`Error::Shutdown`], or [`Error::Io`] if the address is malformed, in
    /// use or not this host's.
    pub fn bind(&self, addr: impl ToSocketAddrs) -> Result<Socket> {
        let addrs = addr.to_socket_addrs().map_err(|cause| {
            Error::io("read the address to bind, which takes the form \"127.0.0.1:4000\"", cause)
        })?;
        let mut outcome = Err(Error::InvalidInput("there is no address to bind".into()));
        for addr in addrs {
            outcome = outcome.or_else(|_| self.bind_addr(addr));
        }
        outcome
    }

    /// Binds `port` on every interface: to `::`, or to `0.0.0.0` if the host has no IPv6.
    ///
    /// # Errors
    ///
    /// As for [`bind`](Self::bind).
    pub fn bind_any(&self, port: u16) -> Result<Socket> {
        self.bind_addr((Ipv6Addr::UNSPECIFIED, port).into()).or_else(|error| {
            // Falling back from a port that is taken would leave half the traffic to its owner.
            if self.options.ipv6_only || error.kind() == ErrorKind::AddrInUse {
                return Err(error);
            }
            self.bind_addr((Ipv4Addr::UNSPECIFIED, port).into())
        })
    }

    /// Takes over a UDP socket that the application has made and bound: one that Android's
    /// `VpnService` protects, that has a mark or a device, or that the system has passed in.
    ///
    /// Of this builder's options only [`offload`](Self::offload) applies. The socket is made
    /// non-blocking, and its buffers are enlarged as those of a new one are. On Linux, options that
    /// would break streams are turned off: `UDP_CORK`, `UDP_SEGMENT`, `SO_TIMESTAMPING`,
    /// `IP_RECVERR` and `IPV6_RECVERR`. Its [DSCP](Socket::set_dscp) stays, and its ECN bits are
    /// cleared.
    ///
    /// # Errors
    ///
    /// [`Error::InvalidInput`] if it is not UDP, not bound, or connected. Otherwise as for
    /// [`bind`](Self::bind). The socket is closed either way.
    pub fn adopt(&self, socket: std::net::UdpSocket) -> Result<Socket> {
        self.udx.start(|| Udp::adopt(socket, self.options.offload)).map(|inner| Socket { inner })
    }

    fn bind_addr(&self, addr: SocketAddr) -> Result<Socket> {
        let inner = self.udx.start(|| Udp::bind(address::canonical(addr), self.options))?;
        Ok(Socket { inner })
    }

    #[cfg(test)]
    pub(crate) fn simulate(
        &self,
        socket: impl net::Simulated + 'static,
        local_addr: SocketAddr,
    ) -> Socket {
        let binding = crate::engine::Binding { local_addr, is_ipv6_only: self.options.ipv6_only };
        Socket {
            inner: self.udx.add_socket(binding, net::Backend::Simulated(Box::new(socket))).unwrap(),
        }
    }
}

impl fmt::Debug for SocketBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SocketBuilder").field(&self.options).finish()
    }
}
