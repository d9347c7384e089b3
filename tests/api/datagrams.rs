//! Plain datagrams.

use udx::Error;

use crate::assert_is;
use crate::support::raw::{DATA, Packet};
use crate::support::*;

#[test]
fn datagrams_of_every_size_arrive_whole_with_their_source() {
    run(async || {
        for addr in ["127.0.0.1:0", "[::1]:0"] {
            let (here, there) = (Host::on(addr), Host::on(addr));
            for datagram in [0, 1, 1232, 1233, 2049, 65_507].map(|len| data(1, len)) {
                here.socket.send_to(&datagram, there.addr()).await.unwrap();
                here.socket.try_send_to(&datagram, there.addr()).unwrap();
                for _ in 0..2 {
                    let (got, from) = there.socket.recv_from().await.unwrap();
                    assert_same(&got, &datagram);
                    assert_eq!(from, here.addr());
                }
            }
        }
    });
}

#[test]
fn a_datagram_that_is_too_long_is_an_error_that_harms_nothing() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        for len in [65_508, 2 * MIB] {
            let sent = here.socket.send_to(&vec![0; len], there.addr()).await;
            assert_is!(sent, Err(Error::Io { action, .. }) if action.contains(&len.to_string()));
        }
        assert_eq!(here.socket.stats().send_errors, 2);
        let (mut a, mut b) = here.pair(&there, 1);
        swap(&mut a, &mut b, MIB).await;
    });
}

#[test]
fn what_only_resembles_a_streams_packet_is_a_datagram() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let (_a, b) = here.pair(&there, 1);
        let packet = Packet::new(DATA, 0, b"x");
        let bytes = packet.to_bytes();
        let other_magic = [&[254], &bytes[1..]].concat();
        let other_version = [&[255, 2], &bytes[2..]].concat();
        for datagram in [bytes[..19].to_vec(), other_magic, other_version, packet.to(2).to_bytes()]
        {
            here.socket.send_to(&datagram, there.addr()).await.unwrap();
            assert_eq!(there.socket.recv_from().await.unwrap().0, datagram);
        }
        assert_eq!(b.stats().traffic.packets_received, 0);
    });
}

#[test]
#[cfg(target_os = "linux")]
fn what_the_kernel_has_joined_is_taken_apart() {
    use std::io::IoSlice;

    use socket2::{MsgHdr, SockRef};

    run(async || {
        let (host, sender) = (Host::new(), std::net::UdpSocket::bind("127.0.0.1:0").unwrap());
        let mut streams = [1, 2].map(|id| host.stream(id, sender.local_addr().unwrap()));
        let packet = |id, seq, body| Packet::new(DATA, seq, body).to(id).to_bytes();
        let datagrams =
            [packet(1, 0, b"a"), vec![7; 21], packet(2, 0, b"c"), packet(1, 1, b"b"), vec![8; 3]];

        let length = size_of::<libc::cmsghdr>() + size_of::<u16>();
        let [level, kind] = [libc::SOL_UDP, libc::UDP_SEGMENT].map(i32::to_ne_bytes);
        let control = [&length.to_ne_bytes()[..], &level, &kind, &21_u16.to_ne_bytes()].concat();
        let (to, slices) = (host.addr().into(), datagrams.each_ref().map(|it| IoSlice::new(it)));
        let batch = MsgHdr::new().with_addr(&to).with_buffers(&slices).with_control(&control);
        SockRef::from(&sender).sendmsg(&batch, 0).unwrap();

        assert_eq!(host.socket.recv_from().await.unwrap().0, datagrams[1]);
        assert_eq!(host.socket.recv_from().await.unwrap().0, datagrams[4]);
        assert_eq!(streams[0].read_chunk().await.unwrap().unwrap(), "ab");
        assert_eq!(streams[1].read_chunk().await.unwrap().unwrap(), "c");
    });
}

#[test]
fn a_loop_of_sends_lets_other_tasks_run() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let (a, _b) = here.pair(&there, 1);
        for kind in ["datagram", "datagram with a TTL", "message"] {
            let other = tokio::spawn(async {});
            for _ in 0..300 {
                let sent = match kind {
                    "datagram" => here.socket.send_to(b"", there.addr()).await,
                    "message" => a.send_message(b"").await,
                    _ => here.socket.send_to_with_ttl(b"", there.addr(), 5).await,
                };
                sent.unwrap();
            }
            assert!(other.is_finished(), "{kind}");
        }
    });
}

#[test]
#[cfg(target_os = "linux")]
fn what_the_kernel_drops_is_counted() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        there.socket.set_recv_buffer_size(4 * KIB).unwrap();
        (0..100).for_each(|_| here.socket.try_send_to(&[0; KIB], there.addr()).unwrap());
        until(|| there.socket.stats().traffic.packets_received > 0).await;
        let stats = there.socket.stats();
        assert!(stats.dropped_by_kernel > 0);
        assert_eq!(stats.dropped_by_kernel + stats.traffic.packets_received, 100);
        assert_eq!(there.udx.stats().dropped_by_kernel, stats.dropped_by_kernel);
        there.socket.close().await;
        assert_eq!(there.udx.stats().dropped_by_kernel, stats.dropped_by_kernel);
    });
}
