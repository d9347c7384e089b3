//! Binding, options, and who uses a socket.

use std::collections::HashSet;
use std::io::ErrorKind;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use udx::{Udx, Verdict};

use crate::support::*;

#[test]
fn with_no_host_a_socket_serves_both_families() {
    run(async || {
        let socket = Udx::new().socket_builder().bind_any(0).unwrap();
        assert_eq!(socket.local_addr().ip(), Ipv6Addr::UNSPECIFIED);
        for peer in [Host::new(), Host::on("[::1]:0")] {
            let addr = (peer.addr().ip(), socket.local_addr().port()).into();
            peer.socket.send_to(b"ping", addr).await.unwrap();
            assert_eq!(socket.recv_from().await.unwrap(), ("ping".into(), peer.addr()));
            socket.send_to(b"pong", peer.addr()).await.unwrap();
            assert_eq!(peer.socket.recv_from().await.unwrap(), ("pong".into(), addr));
        }
    });
}

#[test]
fn with_no_host_a_taken_port_is_an_error_and_no_reason_to_fall_back() {
    run(async || {
        let holder = Host::on("[::1]:0");
        let error = holder.udx.socket_builder().bind_any(holder.addr().port()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::AddrInUse);
    });
}

#[test]
fn ipv6_only_leaves_the_ipv4_port_to_others() {
    run(async || {
        let udx = Udx::new();
        let holder = udx.bind("[::]:0").unwrap();
        let v4 = SocketAddr::from((Ipv4Addr::LOCALHOST, holder.local_addr().port()));
        assert_eq!(udx.bind(v4).unwrap_err().kind(), ErrorKind::AddrInUse);
        holder.close().await;
        let _holder = udx.socket_builder().ipv6_only(true).bind_any(v4.port()).unwrap();
        udx.bind(v4).unwrap();
    });
}

#[test]
fn reuse_address_lets_two_sockets_share_an_address() {
    run(async || {
        let udx = Udx::new();
        let sharing = udx.socket_builder().reuse_address(true);
        let first = sharing.bind("127.0.0.1:0").unwrap();
        assert_eq!(udx.bind(first.local_addr()).unwrap_err().kind(), ErrorKind::AddrInUse);
        assert_ne!(sharing.bind(first.local_addr()).unwrap(), first);
    });
}

#[test]
fn bind_takes_the_first_address_that_works() {
    run(async || {
        let host = Host::new();
        let choices = [host.addr(), "[::1]:0".parse().unwrap(), "127.0.0.1:0".parse().unwrap()];
        assert!(host.udx.bind(&choices[..]).unwrap().local_addr().is_ipv6());
    });
}

#[test]
fn an_ipv4_peer_of_a_dual_stack_socket_is_ipv4_everywhere() {
    run(async || {
        let (dual, peer) = (Host::on("[::]:0"), Host::new());
        let (plain, mapped) = (peer.addr(), Ipv4Addr::LOCALHOST.to_ipv6_mapped());
        let a = dual.udx.stream(1).unwrap();
        a.set_firewall(move |stream, path| {
            assert_eq!(path.remote_addr(), plain);
            stream.connect(path.socket(), 1, (mapped, plain.port()).into()).unwrap();
            Verdict::Accept
        });
        let b = peer.stream(1, (mapped, dual.addr().port()).into());
        b.send_message(b"").await.unwrap();
        assert_eq!(a.recv_message().await.unwrap().unwrap().1.remote_addr(), plain);
        assert_eq!(a.remote_addr(), Some(plain));
        assert_eq!(a.max_message_len(), 1152);
    });
}

#[test]
fn options_read_back_as_they_were_set() {
    run(async || {
        for Host { socket, .. } in ["127.0.0.1:0", "[::1]:0", "[::]:0"].map(Host::on) {
            socket.set_recv_buffer_size(20 * KIB).unwrap();
            socket.set_send_buffer_size(50 * KIB).unwrap();
            assert!((20 * KIB..=40 * KIB).contains(&socket.recv_buffer_size().unwrap()));
            assert!((50 * KIB..=100 * KIB).contains(&socket.send_buffer_size().unwrap()));

            let read = || (socket.broadcast(), socket.multicast_loop(), socket.multicast_ttl());
            assert!(matches!(read(), (Ok(false), Ok(true), Ok(1))));
            socket.set_broadcast(true).unwrap();
            socket.set_multicast_loop(false).unwrap();
            socket.set_multicast_ttl(9).unwrap();
            assert!(matches!(read(), (Ok(true), Ok(false), Ok(9))));
        }
    });
}

#[test]
fn a_socket_is_busy_while_it_has_streams_and_lists_them() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let _unconnected = here.udx.stream(9).unwrap();
        assert!(here.socket.is_idle() && at_once(here.socket.idle()).is_some());
        let socket = here.socket.clone();
        let watcher = tokio::spawn(async move {
            socket.busy().await.unwrap();
            let streams = socket.streams();
            socket.idle().await;
            streams
        });
        tokio::task::yield_now().await;

        let [first, second] = [5, 3].map(|id| here.stream(id, there.addr()));
        tokio::task::yield_now().await;
        first.destroy();
        assert_eq!(here.socket.streams(), [second.handle()]);
        assert!(!here.socket.is_idle());
        second.destroy();
        assert_eq!(watcher.await.unwrap(), [first.handle(), second.handle()]);
    });
}

#[test]
#[allow(clippy::mutable_key_type, reason = "handles hash by identity, which never changes")]
fn handles_clone_compare_and_hash() {
    run(async || {
        let here = Host::new();
        let other = here.sibling();
        let (a, b) = (here.stream(1, other.addr()), other.stream(2, here.addr()));
        let sockets = [here.socket.clone(), a.socket().unwrap(), other.socket.clone()];
        assert_eq!(HashSet::from(sockets), HashSet::from([here.socket, other.socket]));
        assert_eq!(HashSet::from([a.handle(), a.handle(), b.handle()]).len(), 2);
    });
}
