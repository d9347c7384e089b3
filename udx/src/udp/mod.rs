//! One UDP socket: its system calls, and all that differs between platforms. No call blocks, and
//! waiting for the socket is its owner's business.

mod batch;
mod errors;
mod full_queue;
mod open;
mod options;
mod platform;
mod recv;
mod send;
mod sys;
#[cfg(all(test, target_os = "linux"))]
mod tests;

use std::io;
use std::net::SocketAddr;
#[cfg(unix)]
pub use std::os::fd::{AsFd as Owner, RawFd as RawSocket};
#[cfg(windows)]
pub use std::os::windows::io::{AsSocket as Owner, RawSocket};
use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;

use parking_lot::Mutex;
use quinn_udp::UdpSocketState;
use socket2::{SockRef, Socket};

pub use self::batch::RecvBatch;
use self::full_queue::FullQueue;
pub use self::options::IpOptions;
pub use self::platform::Platform;
pub use self::send::PAUSE;
use crate::address;
use crate::datagram::Fill;
use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug)]
pub struct BindOptions {
    pub ipv6_only: bool,
    pub reuse_address: bool,
    pub offload: bool,
}

/// Decides whether a send of these bytes fails instead of reaching the kernel.
#[cfg(test)]
pub type Fault = Box<dyn Fn(&crate::datagram::Envelope, &[u8]) -> io::Result<()> + Send + Sync>;

/// `S` owns the descriptor. A reactor may insist on doing so.
pub struct Udp<S = Socket> {
    pub owner: S,
    state: Box<State>,
}

struct State {
    offload: UdpSocketState,
    local_addr: SocketAddr,
    is_ipv6: bool,
    is_ipv6_only: bool,
    platform: Platform,
    /// Kept apart from quinn-udp's flag, which any stray EINVAL clears for good.
    can_segment: AtomicBool,
    /// Set while receive offload is on against the wish of the application.
    is_gro_unwanted: AtomicBool,
    needs_pause: AtomicBool,
    full_queue: Mutex<FullQueue>,
    /// The code that showed the socket to be dead. A send may see it first, and only once.
    died_of: OnceLock<i32>,
    #[cfg(test)]
    fault: Option<Fault>,
    /// The errors that the next receive calls give.
    #[cfg(test)]
    recv_faults: Mutex<std::collections::VecDeque<i32>>,
}

impl Udp {
    pub fn bind(addr: SocketAddr, options: BindOptions) -> Result<Self> {
        let udp = open::bind(addr, options, Platform::NATIVE)
            .and_then(|socket| Self::new(socket, options.offload));
        udp.map_err(|cause| Error::io(format!("bind {addr}"), cause))
    }

    /// Takes over a bound, unconnected socket that the app has made. Its mark, its device, its DSCP
    /// and any buffer that is larger than ours stay.
    pub fn adopt(socket: std::net::UdpSocket, offload: bool) -> Result<Self> {
        let socket = Socket::from(socket);
        let local = open::check(&socket)?;
        let udp = open::prepare_adopted(&socket, local).and_then(|()| Self::new(socket, offload));
        // An error about an earlier send would fail the next, whoever that is for.
        udp.inspect(Self::take_error)
            .map_err(|cause| Error::io(format!("adopt the socket on {local}"), cause))
    }

    fn new(socket: Socket, uses_offload: bool) -> io::Result<Self> {
        let local_addr = socket.local_addr()?.as_socket().ok_or(io::ErrorKind::Unsupported)?;
        // This also makes the socket non-blocking.
        let offload = UdpSocketState::new((&socket).into())?;
        let state = State {
            local_addr: address::canonical(local_addr),
            is_ipv6: local_addr.is_ipv6(),
            is_ipv6_only: local_addr.is_ipv6() && socket.only_v6()?,
            platform: Platform::NATIVE,
            can_segment: AtomicBool::new(uses_offload && offload.max_gso_segments() > 1),
            is_gro_unwanted: AtomicBool::new(!uses_offload && !sys::disable_gro(&socket)),
            offload,
            needs_pause: AtomicBool::new(false),
            full_queue: Mutex::default(),
            died_of: OnceLock::new(),
            #[cfg(test)]
            fault: None,
            #[cfg(test)]
            recv_faults: Default::default(),
        };
        Ok(Self { owner: socket, state: Box::new(state) })
    }

    /// Hands the descriptor to another owner.
    pub fn move_into<S>(self, own: impl FnOnce(Socket) -> io::Result<S>) -> io::Result<Udp<S>> {
        Ok(Udp { owner: own(self.owner)?, state: self.state })
    }
}

impl<S: Owner> Udp<S> {
    pub fn local_addr(&self) -> SocketAddr {
        self.state.local_addr
    }

    /// Whether it is an IPv6 socket that leaves IPv4 alone.
    pub fn is_ipv6_only(&self) -> bool {
        self.state.is_ipv6_only
    }

    /// The system's socket, to read or set its options.
    pub fn raw(&self) -> SockRef<'_> {
        SockRef::from(&self.owner)
    }

    pub fn descriptor(&self) -> RawSocket {
        #[cfg(unix)]
        return std::os::fd::AsRawFd::as_raw_fd(&*self.raw());
        #[cfg(windows)]
        return std::os::windows::io::AsRawSocket::as_raw_socket(&*self.raw());
    }

    /// The datagrams that the kernel has dropped for lack of room, where it tells.
    pub fn kernel_drops(&self) -> u64 {
        sys::kernel_drops(&self.raw())
    }

    /// How much of the send buffer is taken, where the kernel tells.
    pub fn fill(&self) -> Option<Fill> {
        sys::send_buffer_use(&self.raw()).map(|(used, size)| Fill { used, size })
    }

    /// Takes an error that the system has flagged on the socket. Linux does that to an idle socket
    /// that it destroys, and does not make it readable.
    pub fn take_error(&self) {
        self.raw().take_error().into_iter().flatten().for_each(|error| self.note_if_fatal(&error));
    }

    fn note_if_fatal(&self, error: &io::Error) {
        if let Some(code) = error.raw_os_error().filter(|_| errors::is_fatal(error)) {
            let _ = self.state.died_of.set(code);
        }
    }
}

#[cfg(test)]
impl<S: Owner> Udp<S> {
    /// Behaves as on another platform, with no offload: each system call moves one datagram.
    pub fn emulate(&mut self, platform: Platform) {
        sys::disable_gro(&self.raw());
        (self.state.platform, self.state.can_segment) = (platform, false.into());
    }

    pub fn inject_send_fault(&mut self, fault: Fault) {
        self.state.fault = Some(fault);
    }

    /// Makes one receive call fail with this code.
    pub fn inject_recv_error(&self, code: i32) {
        self.state.recv_faults.lock().push_back(code);
    }
}
