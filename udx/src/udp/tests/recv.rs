use super::*;

#[test]
fn without_offload_a_call_gives_one_datagram_and_says_that_more_may_follow() {
    for platform in [Platform::APPLE, Platform::WINDOWS] {
        let ((udp, addr), mut batch) = (bind(platform), RecvBatch::default());
        udp.send(&envelope(addr, 1), b"abc").unwrap();
        for expected in [b"a", b"b", b"c"] {
            readable(&udp);
            udp.recv(&mut batch).unwrap();
            assert_eq!(Vec::from_iter(batch.arrivals().map(|it| it.bytes)), [expected]);
            assert!(batch.has_more());
        }
        udp.recv(&mut batch).unwrap();
        assert!(batch.arrivals().next().is_none() && !batch.has_more());
    }
}

#[test]
fn a_socket_that_the_system_has_taken_away_stays_dead() {
    for code in [libc::ENOTCONN, libc::EPIPE, libc::ECONNABORTED, libc::EBADF, libc::ENOTSOCK] {
        let (udp, _) = bind(Platform::APPLE);
        udp.inject_recv_error(code);
        for _ in 0..2 {
            let error = udp.recv(&mut RecvBatch::default()).unwrap_err();
            assert_eq!(error.raw_os_error(), Some(code));
        }
    }
}

#[test]
fn a_death_that_a_send_finds_is_reported_to_the_receiver() {
    let (mut udp, addr) = bind(Platform::APPLE);
    inject(&mut udp, |_| Some(libc::EPIPE));
    udp.send(&envelope(addr, 1), b"x").unwrap_err();
    assert!(udp.is_dead());
    let error = udp.recv(&mut RecvBatch::default()).unwrap_err();
    assert_eq!(error.raw_os_error(), Some(libc::EPIPE));
}

/// Windows reports each ICMP "port unreachable" this way, even on an unconnected socket.
#[test]
fn an_error_about_one_peer_does_not_hide_the_datagram_behind_it() {
    for code in [libc::ECONNRESET, libc::ECONNREFUSED, libc::ENETRESET, libc::EMSGSIZE] {
        let (udp, addr) = bind(Platform::WINDOWS);
        udp.send(&envelope(addr, 1), b"x").unwrap();
        readable(&udp);
        udp.inject_recv_error(code);
        assert_eq!(receive(&udp, 1).0, [b"x"]);
    }
}

#[test]
fn errors_that_keep_coming_end_the_call() {
    let ((udp, addr), mut batch) = (bind(Platform::LINUX), RecvBatch::default());
    udp.send(&envelope(addr, 1), b"x").unwrap();
    readable(&udp);
    (0..20).for_each(|_| udp.inject_recv_error(libc::ENOMEM));
    for found in [0, 1] {
        udp.recv(&mut batch).unwrap();
        assert_eq!((batch.has_more(), batch.arrivals().count()), (false, found));
    }
}
