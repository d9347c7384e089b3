//! A socket of the operating system.

mod death;
mod recv;
mod send;

use std::io;
use std::net::SocketAddr;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};

use quinn_udp::UdpSocketState;
use socket2::{SockRef, Socket};
use tokio::net::UdpSocket;

use self::death::DeathWatch;
use super::backoff::Backoff;
use super::{BindOptions, Platform, errors, open, sys};
use crate::address;
use crate::error::{Error, Result};
use crate::runtime::with_runtime;

/// Decides whether a send of these bytes fails instead of reaching the kernel.
#[cfg(test)]
pub type Fault = Box<dyn Fn(&super::Envelope, &[u8]) -> io::Result<()> + Send + Sync>;

pub struct SystemSocket {
    socket: Arc<UdpSocket>,
    state: UdpSocketState,
    is_ipv6: bool,
    platform: Platform,
    /// Kept apart from quinn-udp's flag, which any stray EINVAL clears for good.
    can_segment: AtomicBool,
    /// Set while receive offload is on against the wish of the application.
    is_gro_unwanted: AtomicBool,
    backoff: Backoff,
    /// The code that showed the socket to be dead. A send may see it first, and only once.
    died_of: OnceLock<i32>,
    death_watch: DeathWatch,
    #[cfg(test)]
    pub fault: Option<Fault>,
    #[cfg(test)]
    recv_faults: parking_lot::Mutex<recv::Faults>,
}

impl SystemSocket {
    /// Returns the socket and the address that it got.
    pub fn bind(addr: SocketAddr, options: BindOptions) -> Result<(Self, SocketAddr)> {
        let bind = || {
            let udp = Self::register(open::bind(addr, options)?, options.offload)?;
            let local = udp.socket.local_addr()?;
            Ok((udp, local))
        };
        with_runtime(bind)?.map_err(|cause| Error::io(format!("bind {addr}"), cause))
    }

    /// Returns the socket, its address, and whether it is an IPv6 socket that leaves IPv4 alone.
    pub fn adopt(socket: Socket, offload: bool) -> Result<(Self, SocketAddr, bool)> {
        let local = open::check(&socket)?;
        let adopt = || {
            let ipv6_only = local.is_ipv6() && socket.only_v6()?;
            open::prepare_adopted(&socket, local)?;
            Ok((Self::register(socket, offload)?, address::canonical(local), ipv6_only))
        };
        with_runtime(adopt)?
            .map_err(|cause| Error::io(format!("adopt the socket on {local}"), cause))
    }

    fn register(socket: Socket, offload: bool) -> io::Result<Self> {
        // This also makes the socket non-blocking.
        let state = UdpSocketState::new((&socket).into())?;
        let is_gro_unwanted = AtomicBool::new(!offload && !sys::disable_gro(&socket));
        let socket = Arc::new(UdpSocket::from_std(socket.into())?);
        Ok(Self {
            is_ipv6: socket.local_addr()?.is_ipv6(),
            death_watch: DeathWatch::new(socket.clone()),
            socket,
            can_segment: AtomicBool::new(offload && state.max_gso_segments() > 1),
            is_gro_unwanted,
            state,
            platform: Platform::NATIVE,
            backoff: Backoff::default(),
            died_of: OnceLock::new(),
            #[cfg(test)]
            fault: None,
            #[cfg(test)]
            recv_faults: Default::default(),
        })
    }

    /// Behaves as on another platform, with no offload: each system call moves one datagram.
    #[cfg(test)]
    pub fn emulate(&mut self, platform: Platform) {
        sys::disable_gro(&self.raw());
        (self.platform, self.can_segment) = (platform, false.into());
    }

    pub fn raw(&self) -> SockRef<'_> {
        SockRef::from(&*self.socket)
    }

    pub fn kernel_drops(&self) -> u64 {
        sys::kernel_drops(&self.raw())
    }

    pub fn send_buffer_use(&self) -> Option<(usize, usize)> {
        sys::send_buffer_use(&self.raw())
    }

    fn note_if_fatal(&self, error: &io::Error) {
        if let Some(code) = error.raw_os_error().filter(|_| errors::is_fatal(error)) {
            let _ = self.died_of.set(code);
        }
    }
}
