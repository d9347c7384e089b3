//! Reads the TTL, or the traffic class, that a packet arrives with.

use std::mem::MaybeUninit;
use std::net::SocketAddr;
use std::os::fd::AsRawFd;

use libc::c_int;
use socket2::{MaybeUninitSlice, MsgHdrMut, SockRef};
use tokio::io::Interest;
use tokio::net::UdpSocket;

pub struct TtlReader(pub UdpSocket);

impl TtlReader {
    pub async fn bind(addr: &str) -> Self {
        Self::reporting(addr, libc::IP_RECVTTL, libc::IPV6_RECVHOPLIMIT).await
    }

    /// One that gives the traffic class in place of the TTL.
    pub async fn of_traffic_class(addr: &str) -> Self {
        Self::reporting(addr, libc::IP_RECVTOS, libc::IPV6_RECVTCLASS).await
    }

    async fn reporting(addr: &str, v4: c_int, v6: c_int) -> Self {
        let socket = UdpSocket::bind(addr).await.unwrap();
        let (level, name) = match socket.local_addr().unwrap() {
            SocketAddr::V4(_) => (libc::IPPROTO_IP, v4),
            SocketAddr::V6(_) => (libc::IPPROTO_IPV6, v6),
        };
        let (on, len): (c_int, _) = (1, size_of::<c_int>() as libc::socklen_t);
        // SAFETY: the descriptor is open, and the pointer is to an integer of the given length.
        let status = unsafe {
            libc::setsockopt(socket.as_raw_fd(), level, name, (&raw const on).cast(), len)
        };
        assert_eq!(status, 0);
        Self(socket)
    }

    pub fn addr(&self) -> SocketAddr {
        self.0.local_addr().unwrap()
    }

    /// The length and the TTL of the next datagram.
    pub async fn recv(&self) -> (usize, u8) {
        let (mut payload, mut control) = ([MaybeUninit::new(0); 2048], [MaybeUninit::new(0); 64]);
        let recv = || {
            let mut buffers = [MaybeUninitSlice::new(&mut payload)];
            let mut header = MsgHdrMut::new().with_buffers(&mut buffers).with_control(&mut control);
            SockRef::from(&self.0).recvmsg(&mut header, 0)
        };
        let len = self.0.async_io(Interest::READABLE, recv).await.unwrap();
        // SAFETY: the buffer is initialized, and has room for one header and the integer after it.
        let ttl =
            unsafe { libc::CMSG_DATA(control.as_ptr().cast()).cast::<c_int>().read_unaligned() };
        (len, ttl as u8)
    }
}
