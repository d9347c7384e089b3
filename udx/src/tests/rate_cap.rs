//! A cap on the rate of a whole `Udx`.

use std::io;
use std::task::{Context, Poll};

use super::*;
use crate::datagram::Envelope;
use crate::net::Simulated;
use crate::udp::RecvBatch;

#[test]
fn lowering_a_cap_under_many_lossy_streams_kills_none_but_a_vanished_peer_is_still_found() {
    simulate(1, async |world| {
        let (a, b) =
            (world.host(broadband().with(|link| link.loss = 0.02)), world.host(broadband()));
        (0..200).for_each(|id| drop(flood(a.pair(&b, id))));
        sleep(secs(3)).await;
        a.udx.set_send_rate_limit(Some(10_000)).unwrap();
        sleep(secs(120)).await;
        assert_eq!(a.udx.stats().streams, 200);
        world.outage(b.site, secs(90)).await;
        assert_eq!(a.udx.stats().streams, 0);
    });
}

#[test]
fn a_small_write_goes_ahead_of_new_uploads_whatever_its_stream_has_sent_before() {
    for (writes, len) in [(3000, 10), (10, 100_000)] {
        simulate(1, async |world| {
            let (a, b) = two_hosts(&world);
            a.udx.set_send_rate_limit(Some(125_000)).unwrap();
            let (mut from, mut to) = a.pair(&b, 0);
            for _ in 0..writes {
                transfer(&mut from, &mut to, len).await;
            }
            (1..=8).for_each(|id| drop(flood(a.pair(&b, id))));
            sleep(ms(100)).await;
            let time = transfer(&mut from, &mut to, 10).await;
            assert!(time < ms(200), "{time:?}");
        });
    }
}

/// A socket to which nothing comes, and which counts how often its driver looks.
struct Silent(Counter);

impl Simulated for Silent {
    fn poll_recv_ready(&self, _: &mut Context) -> Poll<()> {
        self.0.add(1);
        Poll::Pending
    }

    fn recv(&self, _: &mut RecvBatch) {}

    fn send(&self, _: &Envelope, contents: &[u8]) -> io::Result<usize> {
        Ok(contents.len())
    }
}

#[test]
fn idle_sockets_sleep_while_a_cap_holds_streams_back_and_changes() {
    simulate(1, async |world| {
        let ((a, b), looks) = (two_hosts(&world), Counter::default());
        a.udx.set_send_rate_limit(Some(200_000)).unwrap();
        let uploads = Vec::from_iter((0..4).map(|id| flood(a.pair(&b, id))));
        sleep(secs(1)).await;
        let start = |_| a.udx.socket_builder().simulate(Silent(looks.clone()), a.addr());
        let _idle = Vec::from_iter((0..50).map(start));
        sleep(ms(100)).await;
        let before = looks.get();
        for rate in [100_000, 300_000] {
            a.udx.set_send_rate_limit(Some(rate)).unwrap();
            drop(a.bind());
            assert!(uploads[0].over(secs(1)).await as u64 > rate / 5);
        }
        assert_eq!(looks.get(), before);
    });
}

#[test]
fn a_write_leaves_at_once_from_any_socket_if_the_cap_has_room() {
    simulate(1, async |world| {
        let (mut a, b) = two_hosts(&world);
        a.udx.set_send_rate_limit(Some(125_000)).unwrap();
        for id in 0..3 {
            a.socket = a.bind();
            let (mut from, mut to) = a.pair(&b, id);
            assert!(transfer(&mut from, &mut to, 10).await < ms(30));
        }
    });
}
