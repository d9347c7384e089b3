//! TTLs and DSCPs, as the receiver sees them.

use socket2::SockRef;
use tokio::io::AsyncWriteExt;
use udx::{Error, Udx};

use crate::assert_is;
use crate::support::ttl::TtlReader;
use crate::support::*;

/// The sender's address and the receiver's.
const FAMILIES: [(&str, &str); 4] = [
    ("127.0.0.1:0", "127.0.0.1:0"),
    ("[::1]:0", "[::1]:0"),
    ("[::]:0", "127.0.0.1:0"),
    ("[::]:0", "[::1]:0"),
];

#[test]
fn the_sockets_ttl_applies_to_all_but_a_datagram_with_its_own() {
    run(async || {
        for (from, to) in FAMILIES {
            let (host, reader) = (Host::on(from), TtlReader::bind(to).await);
            let (socket, to) = (&host.socket, reader.addr());
            let usual = socket.ttl().unwrap();
            socket.send_to_with_ttl(b"1", to, 5).await.unwrap();
            socket.send_to(b"22", to).await.unwrap();
            socket.set_ttl(33).unwrap();
            socket.try_send_to_with_ttl(b"", to, 255).unwrap();
            socket.try_send_to(b"4444", to).unwrap();
            host.stream(1, to).write_all(b"5").await.unwrap();
            for expected in [(1, 5), (2, usual), (0, 255), (4, 33), (21, 33)] {
                assert_eq!(reader.recv().await, expected, "from {from} to {to}");
            }
            assert_eq!(socket.ttl().unwrap(), 33);
        }
    });
}

#[test]
fn a_datagrams_ttl_never_leaks_onto_what_other_threads_send() {
    run_threaded(async || {
        for (from, to) in FAMILIES {
            let (host, reader) = (Host::on(from), TtlReader::bind(to).await);
            let (socket, to) = (&host.socket, reader.addr());
            socket.set_ttl(33).unwrap();
            let stream = host.stream(1, to);
            // In rounds that fit the reader's buffer.
            for _ in 0..20 {
                let senders: [&(dyn Fn() -> udx::Result<()> + Sync); 3] = [
                    &|| socket.try_send_to_with_ttl(b"", to, 5),
                    &|| socket.try_send_to(b"x", to),
                    &|| stream.try_send_message(b""),
                ];
                std::thread::scope(|scope| {
                    for send in senders {
                        scope.spawn(|| (0..40).for_each(|_| send().unwrap()));
                    }
                });
                for _ in 0..120 {
                    assert_is!(reader.recv().await, (0, 5) | (1 | 20, 33));
                }
            }
        }
    });
}

#[test]
fn a_ttl_of_0_is_refused() {
    run(async || {
        let host = Host::new();
        assert_is!(host.socket.set_ttl(0), Err(Error::InvalidInput(_)));
        let sent = host.socket.send_to_with_ttl(b"", host.addr(), 0).await;
        assert_is!(sent, Err(Error::InvalidInput(_)));
    });
}

#[test]
fn the_dscp_marks_datagrams_and_every_packet_of_a_stream() {
    run(async || {
        for (from, to) in FAMILIES {
            let (host, reader) = (Host::on(from), TtlReader::of_traffic_class(to).await);
            let (socket, to) = (&host.socket, reader.addr());
            assert_eq!(socket.dscp().unwrap(), 0);
            for dscp in [63, 0, 46] {
                socket.set_dscp(dscp).unwrap();
                socket.send_to(b"x", to).await.unwrap();
                assert_eq!(reader.recv().await, (1, dscp << 2), "from {from} to {to}");
            }
            assert_is!(socket.set_dscp(64), Err(Error::InvalidInput(_)));
            assert_eq!(socket.dscp().unwrap(), 46);

            let mut stream = host.stream(1, to);
            stream.write_all(&[0; 4000]).await.unwrap();
            for _ in 0..4 {
                assert_eq!(reader.recv().await.1, 46 << 2, "from {from} to {to}");
            }
        }
    });
}

#[test]
fn an_adopted_socket_keeps_its_dscp_and_does_not_claim_to_heed_ecn() {
    run(async || {
        for (from, to) in FAMILIES {
            let (own, class) = (std::net::UdpSocket::bind(from).unwrap(), 46 << 2 | 0b10);
            SockRef::from(&own).set_tos_v4(class).unwrap();
            if own.local_addr().unwrap().is_ipv6() {
                SockRef::from(&own).set_tclass_v6(class).unwrap();
            }
            let (udx, reader) = (Udx::new(), TtlReader::of_traffic_class(to).await);
            let socket = udx.socket_builder().adopt(own).unwrap();
            socket.send_to(b"x", reader.addr()).await.unwrap();
            assert_eq!(reader.recv().await, (1, 46 << 2), "from {from} to {to}");
            assert_eq!(socket.dscp().unwrap(), 46);
        }
    });
}
