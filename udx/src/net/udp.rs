//! One UDP socket and its system calls.

use std::io::{self, ErrorKind, IoSliceMut};
use std::net::{IpAddr, SocketAddr};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use quinn_udp::{RecvMeta, Transmit, UdpSocketState};
use socket2::{Domain, SockRef, Socket, Type};
use tokio::net::UdpSocket;

use super::{address, sys};
use crate::error::{Error, Result};
use crate::runtime::with_runtime;

/// Covers a few milliseconds at 10 Gbit/s. The kernel caps it, and uses memory only as it fills.
const SOCKET_BUFFER: usize = 4 << 20;

#[derive(Clone, Copy, Debug)]
pub struct BindOptions {
    pub ipv6_only: bool,
    pub reuse_address: bool,
    pub offload: bool,
}

/// How one send differs from the socket's settings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Manner {
    pub ttl: Option<u8>,
    pub may_fragment: bool,
}

/// One or more datagrams for one address.
#[derive(Clone, Copy, Debug)]
pub struct Envelope {
    pub to: SocketAddr,
    /// The source address, in the socket's own family, if it is not left to the system.
    pub from: Option<IpAddr>,
    /// The length of every datagram but the last.
    pub segment_len: usize,
    pub manner: Manner,
}

/// Decides whether a send of these bytes fails instead of reaching the kernel.
#[cfg(test)]
pub type Fault = Box<dyn Fn(&Envelope, &[u8]) -> io::Result<()> + Send + Sync>;

pub struct Udp {
    socket: UdpSocket,
    state: UdpSocketState,
    is_ipv6: bool,
    /// Kept apart from quinn-udp's flag, which any stray EINVAL clears for good.
    can_segment: AtomicBool,
    #[cfg(test)]
    pub fault: Option<Fault>,
}

impl Udp {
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

    pub fn socket(&self) -> &UdpSocket {
        &self.socket
    }

    pub fn recv(&self, buffers: &mut [IoSliceMut], metas: &mut [RecvMeta]) -> io::Result<usize> {
        self.state.recv((&self.socket).into(), buffers, metas)
    }

    /// Sends with the socket's own settings, whatever the envelope's manner.
    ///
    /// A failure after the first datagram of a batch is not reported: those are lost.
    pub fn send(&self, envelope: &Envelope, contents: &[u8]) -> io::Result<()> {
        if contents.len() <= envelope.segment_len {
            return self.send_once(envelope, contents);
        }
        let was_segmenting = self.can_segment.load(Relaxed);
        if was_segmenting {
            match self.send_once(envelope, contents) {
                Err(error) if may_be_offload_fault(&error) => {}
                outcome => return outcome,
            }
        }
        let (first, rest) = contents.split_at(envelope.segment_len);
        self.send_once(envelope, first)?;
        // Only now is it clear that segmentation was at fault, not the size or the address.
        self.can_segment.store(false, Relaxed);
        let _ = rest.chunks(envelope.segment_len).try_for_each(|one| self.send_once(envelope, one));
        Ok(())
    }

    /// Sends in the envelope's manner, by changing the socket for a moment. Nothing else may be
    /// sending meanwhile.
    pub fn send_in_manner(&self, envelope: &Envelope, contents: &[u8]) -> io::Result<()> {
        let (socket, to) = (SockRef::from(&self.socket), envelope.to);
        let send = || {
            if !envelope.manner.may_fragment {
                return self.send(envelope, contents);
            }
            let sent = sys::allow_fragmentation(&socket, to.is_ipv4(), true)
                .and_then(|()| self.send(envelope, contents));
            sys::allow_fragmentation(&socket, to.is_ipv4(), false).and(sent)
        };
        let Some(ttl) = envelope.manner.ttl else { return send() };
        let (get_ttl, set_ttl) = ttl_option(to);
        let usual = get_ttl(&socket)?;
        set_ttl(&socket, ttl.into())?;
        let sent = send();
        set_ttl(&socket, usual).and(sent)
    }

    fn send_once(&self, envelope: &Envelope, contents: &[u8]) -> io::Result<()> {
        #[cfg(test)]
        self.fault.iter().try_for_each(|fault| fault(envelope, contents))?;
        let transmit = Transmit {
            destination: if self.is_ipv6 { address::mapped(envelope.to) } else { envelope.to },
            ecn: None,
            contents,
            segment_size: Some(envelope.segment_len),
            src_ip: envelope.from,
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
