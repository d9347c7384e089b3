//! One UDP socket: its system calls, and all that differs between platforms.

mod backoff;
mod batch;
mod errors;
mod open;
mod options;
mod platform;
mod spelling;
mod sys;
mod system;
#[cfg(all(test, target_os = "linux"))]
mod tests;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::task::{Context, Poll};

pub use self::batch::{Arrival, RecvBatch};
pub use self::options::IpOptions;
pub use self::platform::Platform;
pub use self::spelling::spelling_of;
use self::system::SystemSocket;
use crate::error::Result;

#[derive(Clone, Copy, Debug)]
pub struct BindOptions {
    pub ipv6_only: bool,
    pub reuse_address: bool,
    pub offload: bool,
}

/// How one send differs from the socket's settings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SendOptions {
    pub ttl: Option<u8>,
    pub may_fragment: bool,
}

/// One or more datagrams for one address.
#[derive(Clone, Copy, Debug)]
pub struct Envelope {
    /// In canonical form, as are all addresses that enter and leave this module.
    pub to: SocketAddr,
    /// The source address, if it is not left to the system.
    pub from: Option<IpAddr>,
    /// The length of every datagram but the last.
    pub segment_len: usize,
    pub options: SendOptions,
}

/// A socket that a test's network provides in place of the system's.
#[cfg(test)]
pub trait Simulated: Send + Sync {
    fn poll_recv_ready(&self, cx: &mut Context) -> Poll<()>;
    fn recv(&self, batch: &mut RecvBatch);
    fn send(&self, envelope: &Envelope, contents: &[u8]) -> io::Result<usize>;
}

/// Outside tests there is one variant, so the choice costs nothing.
pub enum Udp {
    System(SystemSocket),
    #[cfg(test)]
    Simulated(Box<dyn Simulated>),
}

impl Udp {
    /// Returns the socket and the address that it got.
    pub fn bind(addr: SocketAddr, options: BindOptions) -> Result<(Self, SocketAddr)> {
        SystemSocket::bind(addr, options).map(|(socket, local)| (Self::System(socket), local))
    }

    /// Takes over a bound, unconnected socket that the app has made. Its mark, its device and any
    /// buffer that is larger than ours stay. Returns it with its address, and whether it is an
    /// IPv6 socket that leaves IPv4 alone.
    pub fn adopt(socket: std::net::UdpSocket, offload: bool) -> Result<(Self, SocketAddr, bool)> {
        let (socket, local, ipv6_only) = SystemSocket::adopt(socket.into(), offload)?;
        Ok((Self::System(socket), local, ipv6_only))
    }

    /// The system's socket, to read or set its options.
    pub fn system(&self) -> io::Result<&SystemSocket> {
        match self {
            Self::System(socket) => Ok(socket),
            #[cfg(test)]
            Self::Simulated(_) => Err(io::ErrorKind::Unsupported.into()),
        }
    }

    pub fn poll_recv_ready(&self, cx: &mut Context) -> Poll<()> {
        match self {
            Self::System(socket) => socket.poll_recv_ready(cx),
            #[cfg(test)]
            Self::Simulated(socket) => socket.poll_recv_ready(cx),
        }
    }

    /// Replaces the contents of `batch` with what has arrived. With `insist` it asks the kernel
    /// even if tokio knows of nothing. An error means that the socket is dead.
    pub fn recv(&self, batch: &mut RecvBatch, insist: bool) -> io::Result<()> {
        batch.clear();
        match self {
            Self::System(socket) => socket.recv(batch, insist),
            #[cfg(test)]
            Self::Simulated(socket) => {
                socket.recv(batch);
                Ok(())
            }
        }
    }

    /// Ready when a send that found no room is worth trying again with `resend`.
    pub fn poll_send_ready(&self, cx: &mut Context) -> Poll<()> {
        self.system().map_or(Poll::Ready(()), |socket| socket.poll_send_ready(cx))
    }

    /// Returns how many of the bytes are done with, which is a whole number of datagrams. It is
    /// less than all if the kernel ran out of room, and `WouldBlock` if there was none.
    ///
    /// If the envelope has options, nothing else may be sending meanwhile.
    pub fn send(&self, envelope: &Envelope, contents: &[u8]) -> io::Result<usize> {
        match self {
            Self::System(socket) => socket.send(envelope, contents),
            #[cfg(test)]
            Self::Simulated(socket) => socket.send(envelope, contents),
        }
    }

    /// As `send`, except that `WouldBlock` makes `poll_send_ready` wait for room.
    pub fn resend(&self, envelope: &Envelope, contents: &[u8]) -> io::Result<usize> {
        match self.system() {
            Ok(socket) => socket.resend(envelope, contents),
            Err(_) => self.send(envelope, contents),
        }
    }

    /// How much of the send buffer is taken, and its size, where the kernel tells.
    pub fn send_buffer_use(&self) -> Option<(usize, usize)> {
        self.system().ok()?.send_buffer_use()
    }

    /// The datagrams that the kernel has dropped for lack of room, where it tells.
    pub fn kernel_drops(&self) -> u64 {
        self.system().map_or(0, SystemSocket::kernel_drops)
    }
}
