//! Packets for a host that is missing from the LAN wait for ARP, and meanwhile take up the buffer
//! of the socket that sent them.

use std::time::{Duration, Instant};

use crate::namespace;
use crate::support::{Host, KIB, data, transfer};

/// Linux gives up on a neighbour after 3 s, and then starts again.
const WATCH: Duration = Duration::from_secs(5);
/// Far over a round trip on a busy machine, and far under a wait for ARP.
const STALL: Duration = Duration::from_millis(750);

#[test]
#[ignore = "needs root"]
fn first_flights_to_16_absent_hosts_do_not_stall_a_live_stream() {
    namespace::run(async |namespace| {
        let neighbour = namespace.add_host();
        namespace.add_link_to("lan", &neighbour, "lan");
        namespace.ip("address add 192.168.0.1/24 dev lan");
        neighbour.ip("address add 192.168.0.2/24 dev lan");
        let (here, there) =
            (Host::on("192.168.0.1:0"), neighbour.inside(|| Host::on("192.168.0.2:0")));
        // The kernel doubles it, which gives the stock size.
        here.socket.set_send_buffer_size(104 * KIB).unwrap();
        let (mut near, mut far) = here.pair(&there, 1);
        transfer(&mut near, &mut far, 64 * KIB).await;

        for id in 100..116 {
            let mut stream = here.stream(id, format!("192.168.0.{id}:9").parse().unwrap());
            tokio::spawn(async move { stream.write_frame(&data(1, 100 * KIB)).await?.await });
        }
        let started = Instant::now();
        while started.elapsed() < WATCH {
            let sent_at = Instant::now();
            transfer(&mut near, &mut far, 16 * KIB).await;
            transfer(&mut far, &mut near, 16 * KIB).await;
            let (took, at) = (sent_at.elapsed(), sent_at - started);
            assert!(took < STALL, "an exchange took {took:?}, from {at:?} on");
        }
        let has_tried = |stream: &&udx::StreamHandle| stream.stats().traffic.packets_sent > 0;
        assert_eq!(here.socket.streams().iter().filter(has_tried).count(), 17);
    });
}
