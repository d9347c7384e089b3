use std::net::{TcpListener, UdpSocket};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixDatagram;

use socket2::{Domain, SockRef, Socket, Type};

use super::*;
use crate::Error;
use crate::udp::{open, sys};

#[tokio::test]
async fn an_adopted_socket_keeps_what_had_arrived_and_never_blocks() {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let addr = socket.local_addr().unwrap();
    socket.send_to(b"early", addr).unwrap();
    let (udp, local, ipv6_only) = Udp::adopt(socket, true).unwrap();
    assert_eq!((local, ipv6_only), (addr, false));
    assert!(udp.system().unwrap().raw().nonblocking().unwrap());
    udp.send(&envelope(addr, 4), b"late").unwrap();
    assert_eq!(receive(&udp, 2).await.0, [&b"early"[..], b"late"]);
}

#[tokio::test]
async fn the_families_of_an_adopted_socket_are_reported() {
    for (addr, ipv6_only, ip) in [
        ("[::]:0", false, "::"),
        ("[::]:0", true, "::"),
        ("[::ffff:127.0.0.1]:0", false, "127.0.0.1"),
    ] {
        let socket = open::bind(addr.parse().unwrap(), BindOptions { ipv6_only, ..OPTIONS });
        let (_, local, reported) = Udp::adopt(socket.unwrap().into(), true).unwrap();
        assert_eq!((local.ip().to_string().as_str(), reported), (ip, ipv6_only));
    }
}

#[tokio::test]
async fn buffers_grow_to_ours_and_never_shrink() {
    let sizes = |raw: SockRef| (raw.recv_buffer_size().unwrap(), raw.send_buffer_size().unwrap());
    let ours = sizes(bind(Platform::LINUX).0.system().unwrap().raw());
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let raw = SockRef::from(&socket);
    raw.set_send_buffer_size(4096).unwrap();
    raw.set_recv_buffer_size(64 << 20).unwrap();
    // Root can go over the system's limit, which may be what ours is capped at.
    let _ = sys::set_option(&raw, libc::SOL_SOCKET, libc::SO_RCVBUFFORCE, 64 << 20);
    let (raised, _) = sizes(raw);
    let (udp, ..) = Udp::adopt(socket, true).unwrap();
    assert_eq!(sizes(udp.system().unwrap().raw()), (raised, ours.1));
}

#[tokio::test]
async fn an_adopted_socket_stays_on_its_device() {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    SockRef::from(&socket).bind_device(Some(b"lo")).unwrap();
    let (udp, ..) = Udp::adopt(socket, true).unwrap();
    assert_eq!(udp.system().unwrap().raw().device().unwrap().unwrap(), b"lo");
}

#[tokio::test]
async fn an_unfit_socket_is_refused_with_the_reason() {
    let connected = UdpSocket::bind("127.0.0.1:0").unwrap();
    connected.connect("127.0.0.1:9").unwrap();
    let cases: [(OwnedFd, _); 5] = [
        (connected.into(), "connected to 127.0.0.1:9"),
        (Socket::new(Domain::IPV4, Type::DGRAM, None).unwrap().into(), "not bound"),
        (TcpListener::bind("127.0.0.1:0").unwrap().into(), "not a UDP socket"),
        (UnixDatagram::unbound().unwrap().into(), "not a UDP socket"),
        (std::io::pipe().unwrap().0.into(), "non-socket"),
    ];
    for (descriptor, reason) in cases {
        let message = Udp::adopt(descriptor.into(), true).err().unwrap().to_string();
        assert!(message.starts_with("cannot adopt") && message.contains(reason), "{message}");
    }
}

#[test]
fn adopting_needs_a_runtime() {
    let adopted = Udp::adopt(UdpSocket::bind("127.0.0.1:0").unwrap(), true);
    assert!(matches!(adopted, Err(Error::NoRuntime)));
}
