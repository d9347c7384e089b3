//! Packets for a host that is missing from the LAN wait for ARP, and meanwhile take up the buffer
//! of the socket that sent them.

use std::time::{Duration, Instant};

use tokio::task::JoinSet;
use tokio::time::timeout;
use udx::Stream;

use crate::namespace::{self, Namespace};
use crate::support::{Host, KIB, data, transfer, until};

/// Linux gives up on a neighbour after 3 s, and then starts again.
const WATCH: Duration = Duration::from_secs(5);
/// Far over a round trip on a busy machine, and far under a wait for ARP.
const STALL: Duration = Duration::from_millis(750);

/// Two hosts on 192.168.0.0/16. The first has a send buffer of the stock size.
fn lan(namespace: &Namespace) -> (Host, Host, Namespace) {
    let neighbour = namespace.add_host();
    namespace.add_link_to("lan", &neighbour, "lan");
    namespace.ip("address add 192.168.0.1/16 dev lan");
    neighbour.ip("address add 192.168.0.2/16 dev lan");
    let (here, there) = (Host::on("192.168.0.1:0"), neighbour.inside(|| Host::on("192.168.0.2:0")));
    // The kernel doubles it.
    here.socket.set_send_buffer_size(104 * KIB).unwrap();
    (here, there, neighbour)
}

async fn assert_never_stalls(near: &mut Stream, far: &mut Stream) {
    let started = Instant::now();
    while started.elapsed() < WATCH {
        let sent_at = Instant::now();
        transfer(near, far, 16 * KIB).await;
        transfer(far, near, 16 * KIB).await;
        let (took, at) = (sent_at.elapsed(), sent_at - started);
        assert!(took < STALL, "an exchange took {took:?}, from {at:?} on");
    }
}

fn dial_absent(host: &Host, count: u16) {
    for [high, low] in (256..256 + count).map(u16::to_be_bytes) {
        let socket = host.socket.clone();
        tokio::spawn(async move { socket.dial(([192, 168, high, low], 9).into()).await });
    }
}

#[test]
#[ignore = "needs root"]
fn first_flights_to_16_absent_hosts_do_not_stall_a_live_stream() {
    namespace::run(async |namespace| {
        let (here, there, _neighbour) = lan(namespace);
        let (mut near, mut far) = here.pair(&there, 1);
        transfer(&mut near, &mut far, 64 * KIB).await;

        for id in 100..116 {
            let mut stream = here.stream(id, format!("192.168.0.{id}:9").parse().unwrap());
            tokio::spawn(async move { stream.write_frame(&data(1, 100 * KIB)).await?.await });
        }
        assert_never_stalls(&mut near, &mut far).await;
        let has_tried = |stream: &&udx::StreamHandle| stream.stats().traffic.packets_sent > 0;
        assert_eq!(here.socket.streams().iter().filter(has_tried).count(), 17);
    });
}

#[test]
#[ignore = "needs root"]
fn dials_to_400_absent_hosts_stall_neither_a_live_stream_nor_a_dial_to_its_peer() {
    namespace::run(async |namespace| {
        let (here, there, _neighbour) = lan(namespace);
        let ((mut near, mut far), _listener) = (here.pair(&there, 1), there.socket.listen());
        transfer(&mut near, &mut far, 64 * KIB).await;

        dial_absent(&here, 400);
        assert_never_stalls(&mut near, &mut far).await;
        timeout(STALL, here.socket.dial(there.addr())).await.unwrap().unwrap();
    });
}

#[test]
#[ignore = "needs root"]
fn a_search_of_the_lan_finds_the_host_that_it_dials_last() {
    namespace::run(async |namespace| {
        let (here, there, _neighbour) = lan(namespace);
        let _listener = there.socket.listen();
        dial_absent(&here, 200);
        until(|| here.udx.stats().streams == 200).await;
        timeout(WATCH, here.socket.dial(there.addr())).await.unwrap().unwrap();
    });
}

#[test]
#[ignore = "needs root"]
fn dials_go_on_while_the_socket_is_full_of_something_else() {
    namespace::run(async |namespace| {
        let (here, there, _neighbour) = lan(namespace);
        let _listener = there.socket.listen_with_backlog(200);
        // These take about two thirds of the buffer for 3 s.
        (0..170).for_each(|_| here.socket.try_send_to(b"x", ([192, 168, 9, 9], 9).into()).unwrap());
        let mut dials = JoinSet::new();
        for (socket, to) in vec![(here.socket.clone(), there.addr()); 200] {
            dials.spawn(async move { socket.dial(to).await.unwrap() });
        }
        timeout(2 * STALL, dials.join_all()).await.unwrap();
    });
}
