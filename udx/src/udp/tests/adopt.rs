use std::net::{TcpListener, UdpSocket};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::net::UnixDatagram;

use socket2::{Domain, SockRef, Socket, Type};

use super::*;
use crate::udp::{open, sys};

#[test]
fn an_adopted_socket_keeps_what_had_arrived_and_never_blocks() {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let addr = socket.local_addr().unwrap();
    socket.send_to(b"early", addr).unwrap();
    let udp = Udp::adopt(socket, true).unwrap();
    assert_eq!((udp.local_addr(), udp.is_ipv6_only()), (addr, false));
    assert!(udp.raw().nonblocking().unwrap());
    udp.send(&envelope(addr, 4), b"late").unwrap();
    assert_eq!(receive(&udp, 2).0, [&b"early"[..], b"late"]);
}

#[test]
fn the_families_of_an_adopted_socket_are_reported() {
    for (addr, ipv6_only, ip) in [
        ("[::]:0", false, "::"),
        ("[::]:0", true, "::"),
        ("[::ffff:127.0.0.1]:0", false, "127.0.0.1"),
    ] {
        let options = BindOptions { ipv6_only, ..OPTIONS };
        let socket = open::bind(addr.parse().unwrap(), options, Platform::LINUX);
        let udp = Udp::adopt(socket.unwrap().into(), true).unwrap();
        assert_eq!(
            (udp.local_addr().ip().to_string().as_str(), udp.is_ipv6_only()),
            (ip, ipv6_only)
        );
    }
}

#[test]
fn buffers_grow_to_ours_and_never_shrink() {
    let sizes = |raw: SockRef| (raw.recv_buffer_size().unwrap(), raw.send_buffer_size().unwrap());
    let ours = sizes(bind(Platform::LINUX).0.raw());
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let raw = SockRef::from(&socket);
    raw.set_send_buffer_size(4096).unwrap();
    raw.set_recv_buffer_size(64 << 20).unwrap();
    // Root can go over the system's limit, which may be what ours is capped at.
    let _ = sys::set_option(&raw, libc::SOL_SOCKET, libc::SO_RCVBUFFORCE, 64 << 20);
    let (raised, _) = sizes(raw);
    let udp = Udp::adopt(socket, true).unwrap();
    assert_eq!(sizes(udp.raw()), (raised, ours.1));
}

#[test]
fn an_adopted_socket_stays_on_its_device() {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    SockRef::from(&socket).bind_device(Some(b"lo")).unwrap();
    let udp = Udp::adopt(socket, true).unwrap();
    assert_eq!(udp.raw().device().unwrap().unwrap(), b"lo");
}

#[test]
fn an_unfit_socket_is_refused_with_the_reason() {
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

fn socket_with(options: &[(i32, i32, i32)]) -> (UdpSocket, SocketAddr) {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    for &(level, name, value) in options {
        sys::set_option(&SockRef::from(&socket), level, name, value).unwrap();
    }
    let addr = socket.local_addr().unwrap();
    (socket, addr)
}

#[test]
fn a_batch_keeps_its_boundaries_whatever_else_the_socket_reports() {
    use libc::{IPPROTO_IP, SOL_SOCKET};
    let (socket, addr) = socket_with(&[]);
    let udp = Udp::adopt(socket, true).unwrap();
    let stamps = (libc::SOF_TIMESTAMPING_RX_SOFTWARE | libc::SOF_TIMESTAMPING_SOFTWARE) as i32;
    for (level, name, value) in [
        (SOL_SOCKET, libc::SO_TIMESTAMPING, stamps),
        (IPPROTO_IP, libc::IP_RECVTTL, 1),
        (IPPROTO_IP, libc::IP_RECVORIGDSTADDR, 1),
    ] {
        sys::set_option(&udp.raw(), level, name, value).unwrap();
    }
    udp.send(&envelope(addr, 2), b"aabbc").unwrap();
    assert_eq!(receive(&udp, 3).0, [&b"aa"[..], b"bb", b"c"]);
}

#[test]
fn a_batch_that_arrived_before_offload_was_turned_off_keeps_its_boundaries() {
    let (socket, addr) = socket_with(&[(libc::SOL_UDP, libc::UDP_GRO, 1)]);
    let (sender, _) = socket_with(&[(libc::SOL_UDP, libc::UDP_SEGMENT, 2)]);
    sender.send_to(b"aabbc", addr).unwrap();
    socket.peek_from(&mut [0]).unwrap();
    let udp = Udp::adopt(socket, false).unwrap();
    assert_eq!(receive(&udp, 3).0, [&b"aa"[..], b"bb", b"c"]);

    let mut batch = RecvBatch::default();
    sender.send_to(b"aabbc", addr).unwrap();
    readable(&udp);
    udp.recv(&mut batch).unwrap();
    assert_eq!(batch.arrivals().next().unwrap().bytes, b"aa");
}

#[test]
fn an_adopted_socket_neither_joins_nor_splits_datagrams() {
    for name in [libc::UDP_CORK, libc::UDP_SEGMENT] {
        let (socket, addr) = socket_with(&[(libc::SOL_UDP, name, 1)]);
        let udp = Udp::adopt(socket, false).unwrap();
        udp.send(&envelope(addr, 3), b"onetwo").unwrap();
        assert_eq!(receive(&udp, 2).0, [b"one", b"two"]);
    }
}

#[test]
fn reports_about_sends_do_not_crowd_out_what_an_adopted_socket_receives() {
    let stamps = (libc::SOF_TIMESTAMPING_TX_SOFTWARE | libc::SOF_TIMESTAMPING_SOFTWARE) as i32;
    for option in
        [(libc::SOL_SOCKET, libc::SO_TIMESTAMPING, stamps), (libc::IPPROTO_IP, libc::IP_RECVERR, 1)]
    {
        // Being connected elsewhere, it holds its port and draws "port unreachable".
        let ((socket, addr), (deaf, unreachable)) = (socket_with(&[option]), socket_with(&[]));
        deaf.connect(unreachable).unwrap();
        let udp = Udp::adopt(socket, true).unwrap();
        udp.raw().set_recv_buffer_size(4096).unwrap();
        (0..100).for_each(|_| drop(udp.send(&envelope(unreachable, 1), b"x")));
        udp.send(&envelope(addr, 1000), &[1; 1000]).unwrap();
        assert_eq!(receive(&udp, 1).0, [[1; 1000]]);
    }
}

/// Whether polling the socket reports an error within this time.
fn polls_as_failed(socket: &Socket, limit: Duration) -> bool {
    let mut entry = libc::pollfd { fd: socket.as_raw_fd(), events: 0, revents: 0 };
    // SAFETY: the pointer is to one entry, whose descriptor is borrowed.
    #[allow(unsafe_code)]
    let count = unsafe { libc::poll(&raw mut entry, 1, limit.as_millis() as _) };
    count == 1
}

#[test]
fn reports_from_before_the_adoption_are_forgotten() {
    let stamps = (libc::SOF_TIMESTAMPING_TX_SOFTWARE | libc::SOF_TIMESTAMPING_SOFTWARE) as i32;
    for (any, (level, name, value)) in [
        ("127.0.0.1:0", (libc::IPPROTO_IP, libc::IP_RECVERR, 1)),
        ("[::1]:0", (libc::IPPROTO_IPV6, libc::IPV6_RECVERR, 1)),
        ("127.0.0.1:0", (libc::SOL_SOCKET, libc::SO_TIMESTAMPING, stamps)),
    ] {
        let [socket, deaf] = [any; 2].map(|any| UdpSocket::bind(any).unwrap());
        let unreachable = deaf.local_addr().unwrap();
        deaf.connect(unreachable).unwrap();
        sys::set_option(&SockRef::from(&socket), level, name, value).unwrap();
        socket.send_to(b"x", unreachable).unwrap();
        assert!(polls_as_failed(&SockRef::from(&socket), TIME_LIMIT));

        let udp = Udp::adopt(socket, true).unwrap();
        assert!(!polls_as_failed(&udp.raw(), Duration::ZERO), "option {name}");
        for to in [unreachable, unreachable, udp.local_addr()] {
            udp.send(&envelope(to, 1), b"y").unwrap();
        }
        assert_eq!(receive(&udp, 1).0, [b"y"]);
    }
}
