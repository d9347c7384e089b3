//! Receiving on Linux and Android. quinn-udp has little room for control messages and does not say
//! when they were cut short, and a batch that has lost its segment size passes for one datagram.

use std::io::{self, IoSliceMut};
use std::net::IpAddr;
use std::os::fd::AsRawFd;
use std::{mem, ptr};

use libc::{c_int, cmsghdr, in_pktinfo, in6_pktinfo, mmsghdr, msghdr};
use quinn_udp::{RecvMeta, UdpSocketState};
use socket2::{SockAddr, SockAddrStorage, Socket};

use crate::udp::batch::SLOTS;

/// Ours take 120 bytes at most. The rest is for what the owner of an adopted socket asks for.
const CONTROL_LEN: usize = 512;

/// Room for control messages, aligned for their headers.
#[repr(align(8))]
struct Control<const LEN: usize>(mem::MaybeUninit<[u8; LEN]>);

pub fn recv(
    socket: &Socket,
    _: &UdpSocketState,
    buffers: &mut [IoSliceMut],
    metas: &mut [Option<RecvMeta>],
) -> io::Result<usize> {
    recv_with_room::<CONTROL_LEN>(socket, buffers, metas)
}

fn recv_with_room<const LEN: usize>(
    socket: &Socket,
    buffers: &mut [IoSliceMut],
    metas: &mut [Option<RecvMeta>],
) -> io::Result<usize> {
    let mut names = [(); SLOTS].map(|()| SockAddrStorage::zeroed());
    let mut controls = [const { Control::<LEN>(mem::MaybeUninit::uninit()) }; SLOTS];
    // SAFETY: it is integers and raw pointers.
    let mut messages: [mmsghdr; SLOTS] = unsafe { mem::zeroed() };
    let slots = buffers.len().min(SLOTS);
    let places = buffers.iter_mut().zip(&mut names).zip(&mut controls);
    for (mmsghdr { msg_hdr, .. }, ((buffer, name), control)) in messages.iter_mut().zip(places) {
        (msg_hdr.msg_namelen, msg_hdr.msg_name) = (name.size_of() as _, ptr::from_mut(name).cast());
        (msg_hdr.msg_iov, msg_hdr.msg_iovlen) = (ptr::from_mut(buffer).cast(), 1);
        (msg_hdr.msg_control, msg_hdr.msg_controllen) = (control.0.as_mut_ptr().cast(), LEN as _);
    }
    let (fd, list) = (socket.as_raw_fd(), messages.as_mut_ptr());
    // SAFETY: the descriptor is borrowed, and the first `slots` headers point to memory of the
    // lengths that they give, which outlives the call. An `IoSliceMut` is laid out as an `iovec`.
    let count = unsafe { libc::recvmmsg(fd, list, slots as _, 0, ptr::null_mut()) };
    let count = usize::try_from(count).map_err(|_| io::Error::last_os_error())?;
    for ((message, name), meta) in messages[..count].iter().zip(names).zip(metas) {
        // SAFETY: the kernel has filled in this header, its name and its control messages.
        *meta = unsafe { decode(message, name) };
    }
    Ok(count)
}

/// # Safety
///
/// `message` and `name` are as a receive call left them, and the control buffer is still there.
unsafe fn decode(message: &mmsghdr, name: SockAddrStorage) -> Option<RecvMeta> {
    let header = &message.msg_hdr;
    if header.msg_flags & libc::MSG_CTRUNC != 0 {
        return None;
    }
    let mut meta = RecvMeta::default();
    (meta.len, meta.stride) = (message.msg_len as usize, message.msg_len as usize);
    // SAFETY: by the contract.
    unsafe {
        meta.addr = SockAddr::new(name, header.msg_namelen as _).as_socket()?;
        read_controls(header, &mut meta);
    }
    Some(meta)
}

/// # Safety
///
/// The control messages of `header` are the kernel's, and whole.
unsafe fn read_controls(header: &msghdr, meta: &mut RecvMeta) {
    // SAFETY: by the contract, each header is within the buffer and has the data of its type.
    unsafe {
        let mut control: *const cmsghdr = libc::CMSG_FIRSTHDR(header);
        while !control.is_null() {
            let data = libc::CMSG_DATA(control);
            match ((*control).cmsg_level, (*control).cmsg_type) {
                (libc::SOL_UDP, libc::UDP_GRO) => {
                    meta.stride = data.cast::<c_int>().read_unaligned() as usize;
                }
                (libc::IPPROTO_IP, libc::IP_PKTINFO) => {
                    let info = data.cast::<in_pktinfo>().read_unaligned();
                    meta.dst_ip = Some(IpAddr::from(info.ipi_addr.s_addr.to_ne_bytes()));
                }
                (libc::IPPROTO_IPV6, libc::IPV6_PKTINFO) => {
                    let info = data.cast::<in6_pktinfo>().read_unaligned();
                    meta.dst_ip = Some(IpAddr::from(info.ipi6_addr.s6_addr));
                }
                _ => {}
            }
            control = libc::CMSG_NXTHDR(header, control);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::UdpSocket;

    use socket2::SockRef;

    use super::*;
    use crate::udp::sys::unix::set_option;

    /// What a batch of three datagrams is taken for, with this much room for control messages.
    fn stride_with_room<const LEN: usize>() -> Option<usize> {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        let raw = SockRef::from(&socket);
        set_option(&raw, libc::SOL_UDP, libc::UDP_GRO, 1).unwrap();
        set_option(&raw, libc::SOL_UDP, libc::UDP_SEGMENT, 100).unwrap();
        socket.send_to(&[0; 300], socket.local_addr().unwrap()).unwrap();
        let (mut buffer, mut metas) = ([0; 1000], [None]);
        let count = recv_with_room::<LEN>(&raw, &mut [IoSliceMut::new(&mut buffer)], &mut metas);
        assert_eq!(count.unwrap(), 1);
        metas[0].map(|meta| meta.stride)
    }

    #[test]
    fn a_batch_whose_control_messages_were_cut_short_is_dropped() {
        let strides = [stride_with_room::<8>(), stride_with_room::<16>(), stride_with_room::<24>()];
        assert_eq!(strides, [None, None, Some(100)]);
    }
}
