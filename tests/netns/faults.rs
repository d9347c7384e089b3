//! Small MTUs, lost routes, ICMP errors and full buffers, from the real kernel.

use std::time::Duration;

use tokio::time::sleep;
use udx::{Error, Event};

use crate::support::ttl::TtlReader;
use crate::support::{Host, KIB, MIB, assert_same, data, events, swap, transfer, until};
use crate::{assert_is, namespace};

const LOOPBACKS: [&str; 2] = ["127.0.0.1:0", "[::1]:0"];

#[test]
#[ignore = "needs root"]
fn probing_stops_at_a_small_link_mtu() {
    namespace::run(async |namespace| {
        namespace.ip("link set lo mtu 1340");
        for addr in LOOPBACKS {
            let (mut a, mut b) = Host::on(addr).pair(&Host::on(addr), 1);
            while a.stats().mtu <= 1340 - 8 {
                transfer(&mut a, &mut b, 256 * KIB).await;
            }
            swap(&mut a, &mut b, 4 * MIB).await;
            assert_is!(a.stats().mtu, 1333..=1340);
        }
    });
}

#[test]
#[ignore = "needs root"]
fn a_stream_survives_an_mtu_that_shrinks_and_probes_again() {
    namespace::run(async |namespace| {
        for addr in LOOPBACKS {
            namespace.ip("link set lo mtu 1500");
            let (mut a, mut b) = Host::on(addr).pair(&Host::on(addr), 1);
            while a.stats().mtu < 1500 {
                transfer(&mut a, &mut b, 256 * KIB).await;
            }
            events(&a);
            a.write_frame(&data(1, 2 * MIB)).await.unwrap();
            namespace.ip("link set lo mtu 1300");
            assert_same(&b.read_frame().await.unwrap().unwrap(), &data(1, 2 * MIB));
            assert_is!(&events(&a)[..], [Event::MtuChanged(1200), ..]);
            while a.stats().mtu == 1200 {
                transfer(&mut a, &mut b, 256 * KIB).await;
            }
            assert_is!(a.stats().mtu, 1201..=1300);
        }
    });
}

#[test]
#[ignore = "needs root"]
fn a_datagram_over_the_link_mtu_is_fragmented() {
    namespace::run(async |namespace| {
        namespace.ip("link set lo mtu 1280");
        for (from, to) in
            [(LOOPBACKS[0], LOOPBACKS[0]), ("[::]:0", LOOPBACKS[0]), ("[::]:0", LOOPBACKS[1])]
        {
            let (here, there) = (Host::on(from), Host::on(to));
            here.socket.send_to(&data(1, 5000), there.addr()).await.unwrap();
            assert_same(&there.socket.recv_from().await.unwrap().0, &data(1, 5000));
        }
    });
}

#[test]
#[ignore = "needs root"]
fn a_stream_survives_a_route_that_is_gone_for_3_s_without_spinning() {
    namespace::run(async |namespace| {
        namespace.ip("address add 10.0.0.1/32 dev lo");
        let (here, there) = (Host::on("10.0.0.1:0"), Host::on("10.0.0.1:0"));
        let (mut a, mut b) = here.pair(&there, 1);
        transfer(&mut a, &mut b, MIB).await;

        namespace.ip("address del 10.0.0.1/32 dev lo");
        assert_is!(here.socket.send_to(b"", there.addr()).await, Err(Error::Io { .. }));
        let outage = async {
            sleep(Duration::from_secs(3)).await;
            namespace.ip("address add 10.0.0.1/32 dev lo");
        };
        tokio::join!(swap(&mut a, &mut b, 2 * MIB), outage);
        assert_is!(here.socket.stats().send_errors, 2..1000);
    });
}

#[test]
#[ignore = "needs root"]
fn icmp_errors_harm_neither_the_stream_nor_its_neighbours() {
    namespace::run(async |_| {
        for addr in LOOPBACKS {
            let (here, there) = (Host::on(addr), Host::on(addr));
            let unbound = std::net::SocketAddr::new(here.addr().ip(), 9);
            let mut early = here.stream(1, unbound);
            early.write_frame(b"anyone?").await.unwrap();
            let (mut a, mut b) = here.pair(&there, 2);
            tokio::join!(swap(&mut a, &mut b, MIB), until(|| early.stats().retransmits > 0));
            for _ in 0..3 {
                here.socket.send_to(b"", unbound).await.unwrap();
            }

            let mut late = Host::on(&unbound.to_string()).stream(1, here.addr());
            assert_eq!(late.read_frame().await.unwrap().unwrap(), "anyone?");
        }
    });
}

/// A host whose sends soon find the kernel's buffer full.
fn throttled(namespace: &namespace::Namespace) -> Host {
    namespace.tc("qdisc add dev lo root tbf rate 40mbit burst 80k limit 8m");
    let host = Host::new();
    host.socket.set_send_buffer_size(16 * KIB).unwrap();
    host
}

#[test]
#[ignore = "needs root"]
fn with_the_kernel_full_sends_are_queued_up_to_a_limit_or_wait_and_keep_their_ttl() {
    namespace::run(async |namespace| {
        let (host, reader) = (throttled(namespace), TtlReader::bind("127.0.0.1:0").await);
        let (socket, to) = (&host.socket, reader.addr());
        socket.set_ttl(33).unwrap();
        // Slow enough that even a slow sender gets ahead.
        namespace.tc("qdisc change dev lo root tbf rate 8kbit burst 2k limit 8m");
        let send = |index| match index % 2 {
            0 => socket.try_send_to(&[0; 1000], to),
            _ => socket.try_send_to_with_ttl(&[0; 1001], to, 5),
        };
        let queued = (0..2000).take_while(|&index| send(index).is_ok()).count();
        assert_is!(queued, 900..1100);
        assert_is!(send(queued), Err(Error::QueueFull));

        // In bursts that fit the reader's buffer.
        namespace.tc("qdisc change dev lo root tbf rate 16mbit burst 4k limit 8m");
        let read = async {
            for _ in 0..=queued {
                assert_is!(reader.recv().await, (1000 | 4, 33) | (1001, 5));
            }
        };
        tokio::join!(socket.send_to(b"last", to), read).0.unwrap();
    });
}

#[test]
#[ignore = "needs root"]
fn streams_and_messages_wait_for_room_in_the_kernel() {
    namespace::run(async |namespace| {
        let (here, there) = (throttled(namespace), Host::new());
        let ((mut a, mut b), (c, d)) = (here.pair(&there, 1), here.pair(&there, 2));
        let messages = async {
            for _ in 0..100 {
                c.send_message(&[0; KIB]).await.unwrap();
            }
            d.recv_message().await.unwrap();
        };
        tokio::join!(transfer(&mut a, &mut b, 2 * MIB), messages);
        assert_eq!(here.socket.stats().send_errors, 0);
    });
}

/// Makes the call with which Android ends the sockets of an app that loses the network.
async fn destroy_socket(namespace: &namespace::Namespace) {
    // The socket's task goes to sleep first.
    tokio::task::yield_now().await;
    namespace.call("ss", "--kill --udp --all sport = :4977");
}

#[test]
#[ignore = "needs root"]
fn an_idle_socket_that_the_system_destroys_says_so_and_frees_its_port() {
    namespace::run(async |namespace| {
        let host = Host::on("127.0.0.1:4977");
        let (datagram, ()) = tokio::join!(host.socket.recv_from(), destroy_socket(namespace));
        assert_is!(datagram, Err(Error::SocketFailed { local, .. }) if local == host.addr());
        host.socket.closed().await;
        // A process that another test is starting holds every descriptor until its `exec`.
        until(|| host.udx.bind(host.addr()).is_ok()).await;
    });
}

#[test]
#[ignore = "needs root"]
fn a_socket_that_the_system_destroys_fails_its_streams_and_its_listener() {
    namespace::run(async |namespace| {
        let (here, there) = (Host::on("127.0.0.1:4977"), Host::new());
        let (listener, (mut a, mut b)) = (here.socket.listen().unwrap(), here.pair(&there, 1));
        transfer(&mut a, &mut b, KIB).await;
        let (accepted, frame, ()) =
            tokio::join!(listener.accept(), a.read_frame(), destroy_socket(namespace));
        assert_is!(accepted, Err(Error::SocketFailed { .. }));
        assert_is!(frame, Err(Error::SocketFailed { .. }));
    });
}
