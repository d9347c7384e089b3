//! One `Udx` on several runtimes, of which some are not running.

use tokio::io::AsyncWriteExt;
use tokio::task::yield_now;

use crate::support::raw::{DATA, RawPeer};
use crate::support::*;

/// Lets the other tasks of the runtime do what they have been woken for.
async fn let_drivers_run() {
    for _ in 0..10 {
        yield_now().await;
    }
}

#[test]
fn a_capped_stream_does_not_wait_for_a_runtime_that_has_stopped() {
    for stops_last in [false, true] {
        guard(move || {
            let (running, paused) = (runtime(), runtime());
            let host = running.block_on(async { Host::new() });
            let peer = running.block_on(RawPeer::facing(&host.socket));
            let mut stream = host.stream(1, peer.addr());
            host.udx.set_send_rate_limit(Some(5000)).unwrap();

            // Its first packet uses the cap up for a while, and the second queues.
            let (sibling, sink) = paused.block_on(async { (host.sibling(), Host::new()) });
            let mut bulk = sibling.stream(2, sink.addr());
            paused.block_on(async {
                bulk.write_all(&[0; 4 * KIB]).await.unwrap();
                let_drivers_run().await;
            });
            running.block_on(async {
                stream.write_all(b"x").await.unwrap();
                let_drivers_run().await;
            });
            if stops_last {
                sibling.socket.try_send_to(b"wake up", sibling.addr()).unwrap();
                paused.block_on(sibling.socket.recv_from()).unwrap();
                paused.block_on(let_drivers_run());
            }
            assert_eq!(running.block_on(peer.recv_with(DATA)).body, b"x");
        });
    }
}
