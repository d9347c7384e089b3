//! A cap on the rate of a whole `Udx`.

use super::*;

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
