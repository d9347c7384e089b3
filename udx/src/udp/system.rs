//! A socket of the operating system.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};

use quinn_udp::{Transmit, UdpSocketState};
use socket2::{Domain, SockRef, Socket, Type};
use tokio::io::Interest;
use tokio::net::UdpSocket;

use super::batch::{RecvBatch, SLOTS};
use super::{BindOptions, Envelope, sys};
use crate::address;
use crate::error::{Error, Result};
use crate::runtime::with_runtime;

/// Covers a few milliseconds at 10 Gbit/s. The kernel caps it, and uses memory only as it fills.
const SOCKET_BUFFER: usize = 4 << 20;

/// Decides whether a send of these bytes fails instead of reaching the kernel.
#[cfg(test)]
pub type Fault = Box<dyn Fn(&Envelope, &[u8]) -> io::Result<()> + Send + Sync>;

pub struct SystemSocket {
    socket: UdpSocket,
    state: UdpSocketState,
    is_ipv6: bool,
    /// Kept apart from quinn-udp's flag, which any stray EINVAL clears for good.
    can_segment: AtomicBool,
    #[cfg(test)]
    pub fault: Option<Fault>,
}

impl SystemSocket {
    /// Returns the socket and the address that it got.
    pub fn bind(addr: SocketAddr, options: BindOptions) -> Result<(Self, SocketAddr)> {
        let bind = || {
            let socket = open(addr, options)?;
            let state = UdpSocketState::new((&socket).into())?;
            if !options.offload {
                sys::disable_gro(&socket);
            }
            let socket = UdpSocket::from_std(socket.into())?;
            let local = socket.local_addr()?;
            let udp = Self {
                can_segment: AtomicBool::new(options.offload && state.max_gso_segments() > 1),
                socket,
                state,
                is_ipv6: addr.is_ipv6(),
                #[cfg(test)]
                fault: None,
            };
            Ok((udp, local))
        };
        with_runtime(bind)?.map_err(|cause| Error::io(format!("bind {addr}"), cause))
    }

    pub fn raw(&self) -> SockRef<'_> {
        SockRef::from(&self.socket)
    }

    pub fn kernel_drops(&self) -> u64 {
        sys::kernel_drops(&self.raw())
    }

    pub fn poll_recv_ready(&self, cx: &mut Context) -> Poll<()> {
        self.socket.poll_recv_ready(cx).map(drop)
    }

    pub fn recv(&self, batch: &mut RecvBatch, insist: bool) -> io::Result<()> {
        let (mut buffers, metas) = batch.buffers();
        let mut recv = || self.state.recv((&self.socket).into(), &mut buffers, metas);
        let mut outcome = None;
        let _ = self.socket.try_io(Interest::READABLE, || match outcome.insert(recv()) {
            Ok(SLOTS) => Ok(()),
            // A short batch has emptied the socket, which saves the call that would find it empty.
            // An error clears the readiness too, so that one which persists cannot make a spin.
            _ => Err(ErrorKind::WouldBlock.into()),
        });
        match outcome.or_else(|| insist.then(recv)) {
            Some(Ok(count)) => batch.set_filled(count, count == SLOTS),
            // An ICMP report or the like, which says nothing of the next datagram.
            Some(Err(error)) => batch.set_filled(0, error.kind() != ErrorKind::WouldBlock),
            None => {}
        }
        Ok(())
    }

    pub fn poll_send_ready(&self, cx: &mut Context) -> Poll<()> {
        self.socket.poll_send_ready(cx).map(drop)
    }

    pub fn resend(&self, envelope: &Envelope, contents: &[u8]) -> io::Result<usize> {
        self.socket.try_io(Interest::WRITABLE, || self.send(envelope, contents))
    }

    /// Applies the envelope's options by changing the socket for a moment.
    pub fn send(&self, envelope: &Envelope, contents: &[u8]) -> io::Result<usize> {
        let (socket, to) = (self.raw(), envelope.to);
        let send = || {
            if !envelope.options.may_fragment {
                return self.send_batch(envelope, contents);
            }
            let sent = sys::allow_fragmentation(&socket, to.is_ipv4(), true)
                .and_then(|()| self.send_batch(envelope, contents));
            sys::allow_fragmentation(&socket, to.is_ipv4(), false).and(sent)
        };
        let Some(ttl) = envelope.options.ttl else { return send() };
        let (get_ttl, set_ttl) = ttl_option(to);
        let usual = get_ttl(&socket)?;
        set_ttl(&socket, ttl.into())?;
        let sent = send();
        set_ttl(&socket, usual).and(sent)
    }

    fn send_batch(&self, envelope: &Envelope, contents: &[u8]) -> io::Result<usize> {
        let send_whole = || self.send_once(envelope, contents).map(|()| contents.len());
        if contents.len() <= envelope.segment_len {
            return send_whole();
        }
        if self.can_segment.load(Relaxed) {
            match send_whole() {
                Err(error) if may_be_offload_fault(&error) => {}
                outcome => return outcome,
            }
        }
        let (first, rest) = contents.split_at(envelope.segment_len);
        self.send_once(envelope, first)?;
        // Only now is it clear that segmentation was at fault, not the size or the address.
        self.can_segment.store(false, Relaxed);
        let mut sent = first.len();
        for datagram in rest.chunks(envelope.segment_len) {
            match self.send_once(envelope, datagram) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                // Any other failure is the loss of that one datagram.
                _ => sent += datagram.len(),
            }
        }
        Ok(sent)
    }

    fn in_own_family(&self, ip: IpAddr) -> IpAddr {
        if self.is_ipv6 { address::mapped((ip, 0).into()).ip() } else { ip }
    }

    fn send_once(&self, envelope: &Envelope, contents: &[u8]) -> io::Result<()> {
        #[cfg(test)]
        self.fault.iter().try_for_each(|fault| fault(envelope, contents))?;
        let transmit = Transmit {
            destination: if self.is_ipv6 { address::mapped(envelope.to) } else { envelope.to },
            ecn: None,
            contents,
            segment_size: Some(envelope.segment_len),
            src_ip: envelope.from.map(|ip| self.in_own_family(ip)),
        };
        match self.state.try_send((&self.socket).into(), &transmit) {
            Err(error) if envelope.from.is_some() && may_be_source_fault(&error) => {
                self.state.try_send((&self.socket).into(), &Transmit { src_ip: None, ..transmit })
            }
            outcome => outcome,
        }
    }
}

fn open(addr: SocketAddr, options: BindOptions) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(addr), Type::DGRAM, None)?;
    if addr.is_ipv6() {
        socket.set_only_v6(options.ipv6_only)?;
    }
    socket.set_reuse_address(options.reuse_address)?;
    // Some systems refuse a size over their limit, and their default still works.
    let _ = socket.set_recv_buffer_size(SOCKET_BUFFER);
    let _ = socket.set_send_buffer_size(SOCKET_BUFFER);
    socket.bind(&addr.into())?;
    Ok(socket)
}

/// EINVAL or EIO, which is how Linux says that a route or a device cannot segment.
fn may_be_offload_fault(error: &io::Error) -> bool {
    #[cfg(unix)]
    if error.raw_os_error() == Some(libc::EIO) {
        return true;
    }
    error.kind() == ErrorKind::InvalidInput
}

/// How Linux says that the host has lost an address, or that it is a broadcast address.
fn may_be_source_fault(error: &io::Error) -> bool {
    use ErrorKind::{AddrNotAvailable, InvalidInput, NetworkUnreachable};
    matches!(error.kind(), InvalidInput | NetworkUnreachable | AddrNotAvailable)
}

type TtlOption = (fn(&Socket) -> io::Result<u32>, fn(&Socket, u32) -> io::Result<()>);

/// The getter and setter of the option that gives packets for `to` their TTL.
fn ttl_option(to: SocketAddr) -> TtlOption {
    match (to.is_ipv4(), to.ip().is_multicast()) {
        (true, false) => (Socket::ttl_v4, Socket::set_ttl_v4),
        (true, true) => (Socket::multicast_ttl_v4, Socket::set_multicast_ttl_v4),
        (false, false) => (Socket::unicast_hops_v6, Socket::set_unicast_hops_v6),
        (false, true) => (Socket::multicast_hops_v6, Socket::set_multicast_hops_v6),
    }
}
