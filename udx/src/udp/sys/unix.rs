//! What Linux and Apple's systems have in common.

use std::io::{self, IoSlice};
use std::net::{Ipv4Addr, SocketAddr};
use std::os::fd::AsRawFd;

use libc::{c_int, cmsghdr, in_addr, in_pktinfo, socklen_t};
use socket2::{MsgHdr, SockAddr, Socket};

pub fn set_option(socket: &Socket, level: c_int, name: c_int, value: c_int) -> io::Result<()> {
    let (fd, len) = (socket.as_raw_fd(), size_of::<c_int>() as socklen_t);
    // SAFETY: the descriptor is borrowed, and the pointer is to an integer of the given length.
    match unsafe { libc::setsockopt(fd, level, name, (&raw const value).cast(), len) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

pub fn send_from(socket: &Socket, from: Ipv4Addr, to: SocketAddr, data: &[u8]) -> io::Result<()> {
    /// Room for one control message, aligned for its header.
    #[repr(align(8))]
    struct Control([u8; 64]);

    let ipi_spec_dst = in_addr { s_addr: u32::from(from).to_be() };
    let info = in_pktinfo { ipi_ifindex: 0, ipi_spec_dst, ipi_addr: in_addr { s_addr: 0 } };
    let (mut control, info_len) = (Control([0; 64]), size_of_val(&info) as _);
    let header = (&raw mut control).cast::<cmsghdr>();
    // SAFETY: the buffer is zeroed and aligned, and the header and its data take at most 32 bytes.
    let len = unsafe {
        (*header).cmsg_len = libc::CMSG_LEN(info_len) as _;
        (*header).cmsg_level = libc::IPPROTO_IP;
        (*header).cmsg_type = libc::IP_PKTINFO;
        libc::CMSG_DATA(header).cast::<in_pktinfo>().write_unaligned(info);
        libc::CMSG_SPACE(info_len) as usize
    };
    let (to, data) = (SockAddr::from(to), [IoSlice::new(data)]);
    let message = MsgHdr::new().with_addr(&to).with_buffers(&data).with_control(&control.0[..len]);
    socket.sendmsg(&message, 0).map(drop)
}
