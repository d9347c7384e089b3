//! What Linux and Apple's systems have in common.

use std::io::{self, IoSlice};
use std::net::IpAddr;
use std::os::fd::AsRawFd;

use libc::{c_int, cmsghdr, in_addr, in_pktinfo, in6_addr, in6_pktinfo, socklen_t};
use quinn_udp::{Transmit, UdpSocketState};
use socket2::{MsgHdr, SockAddr, Socket};

pub fn set_option(socket: &Socket, level: c_int, name: c_int, value: c_int) -> io::Result<()> {
    let (fd, len) = (socket.as_raw_fd(), size_of::<c_int>() as socklen_t);
    // SAFETY: the descriptor is borrowed, and the pointer is to an integer of the given length.
    match unsafe { libc::setsockopt(fd, level, name, (&raw const value).cast(), len) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

fn option(socket: &Socket, level: c_int, name: c_int) -> io::Result<c_int> {
    let (fd, mut value, mut len) = (socket.as_raw_fd(), 0, size_of::<c_int>() as socklen_t);
    // SAFETY: the descriptor is borrowed, and the pointer is to an integer of the given length.
    match unsafe { libc::getsockopt(fd, level, name, (&raw mut value).cast(), &raw mut len) } {
        0 => Ok(value),
        _ => Err(io::Error::last_os_error()),
    }
}

pub fn reuse_port(socket: &Socket) -> io::Result<()> {
    socket.set_reuse_port(true)
}

pub fn traffic_class(socket: &Socket, is_ipv4: bool) -> io::Result<u8> {
    let (level, name) = traffic_class_option(is_ipv4);
    // Apple gives -1 for one that was never set.
    option(socket, level, name).map(|class| u8::try_from(class).unwrap_or(0))
}

pub fn set_traffic_class(socket: &Socket, is_ipv4: bool, class: u8) -> io::Result<()> {
    let (level, name) = traffic_class_option(is_ipv4);
    set_option(socket, level, name, class.into())
}

fn traffic_class_option(is_ipv4: bool) -> (c_int, c_int) {
    if is_ipv4 { (libc::IPPROTO_IP, libc::IP_TOS) } else { (libc::IPPROTO_IPV6, libc::IPV6_TCLASS) }
}

/// quinn-udp would give each packet a traffic class of 0, whatever the socket's is. It also names
/// an IPv4 source in a way that Apple ignores.
pub fn send(socket: &Socket, _: &UdpSocketState, transmit: &Transmit) -> io::Result<()> {
    let mut controls = Controls { bytes: [0; CONTROL_LEN], len: 0 };
    #[cfg(any(target_os = "linux", target_os = "android"))]
    if let Some(size) = transmit.segment_size.filter(|&size| size < transmit.contents.len()) {
        controls.push(libc::SOL_UDP, libc::UDP_SEGMENT, size as u16);
    }
    if let Some(from) = transmit.src_ip {
        controls.push_source(from);
    }
    let (to, data) = (SockAddr::from(transmit.destination), [IoSlice::new(transmit.contents)]);
    let mut message = MsgHdr::new().with_addr(&to).with_buffers(&data);
    // Apple refuses a list that is there but empty.
    if controls.len > 0 {
        message = message.with_control(&controls.bytes[..controls.len]);
    }
    socket.sendmsg(&message, 0).map(drop)
}

/// A segment size and an IPv6 source take this much.
const CONTROL_LEN: usize = 64;

/// The control messages of a send, aligned for their headers.
#[repr(C, align(8))]
struct Controls {
    bytes: [u8; CONTROL_LEN],
    len: usize,
}

impl Controls {
    fn push_source(&mut self, from: IpAddr) {
        match from {
            IpAddr::V4(from) => {
                let [ipi_spec_dst, ipi_addr] =
                    [from.octets(), [0; 4]].map(|ip| in_addr { s_addr: u32::from_ne_bytes(ip) });
                let info = in_pktinfo { ipi_ifindex: 0, ipi_spec_dst, ipi_addr };
                self.push(libc::IPPROTO_IP, libc::IP_PKTINFO, info);
            }
            IpAddr::V6(from) => {
                let ipi6_addr = in6_addr { s6_addr: from.octets() };
                let info = in6_pktinfo { ipi6_ifindex: 0, ipi6_addr };
                self.push(libc::IPPROTO_IPV6, libc::IPV6_PKTINFO, info);
            }
        }
    }

    /// `T` must have no padding.
    fn push<T>(&mut self, level: c_int, kind: c_int, data: T) {
        // SAFETY: the slice has room for the header and the data, or taking it panics. It is
        // aligned for the header, since the buffer is and `CMSG_SPACE` keeps each message so.
        unsafe {
            let space = libc::CMSG_SPACE(size_of::<T>() as _) as usize;
            let header = self.bytes[self.len..][..space].as_mut_ptr().cast::<cmsghdr>();
            (*header).cmsg_len = libc::CMSG_LEN(size_of::<T>() as _) as _;
            ((*header).cmsg_level, (*header).cmsg_type) = (level, kind);
            libc::CMSG_DATA(header).cast::<T>().write_unaligned(data);
            self.len += space;
        }
    }
}
