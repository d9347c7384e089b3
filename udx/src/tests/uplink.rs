//! Many streams on one uplink.

use super::*;
use crate::Priority;

/// A seeder on `uplink`, and peers on links that are no bottleneck.
fn swarm(world: &World, uplink: Link, peers: usize) -> (Host, Vec<Host>) {
    let seeder = world.host(broadband());
    world.change_site(seeder.site, |site| site.up = uplink);
    (seeder, Vec::from_iter((0..peers).map(|_| world.host(Link::new(1000, ms(20))))))
}

/// Sends `len` bytes to each peer at once. Returns how many times that went over the wire.
async fn serve_all(seeder: &Host, peers: &[Host], len: usize) -> f64 {
    let mut downloads = JoinSet::new();
    for (id, peer) in (0..).zip(peers) {
        let (mut from, mut to) = seeder.pair(peer, id);
        downloads.spawn(async move { transfer(&mut from, &mut to, len).await });
    }
    downloads.join_all().await;
    seeder.udx.stats().traffic.bytes_sent as f64 / (len * peers.len()) as f64
}

#[test]
fn a_hundred_downloads_on_a_megabit_all_complete() {
    for seed in 0..5 {
        simulate(seed, async |world| {
            let uplink = Link::new(1, ms(20)).with(|link| link.queue = 250_000);
            let (seeder, peers) = swarm(&world, uplink, 100);
            let times = serve_all(&seeder, &peers, 40_000).await;
            assert!(times < 2.0, "{times}");
        });
    }
}

#[test]
fn three_downloads_on_a_modem_complete_with_few_duplicates() {
    simulate(1, async |world| {
        let modem = |link: &mut Link| (link.bytes_per_second, link.queue) = (8000, 1 << 20);
        let (seeder, peers) = swarm(&world, broadband().with(modem), 3);
        let times = serve_all(&seeder, &peers, 40_000).await;
        assert!(times < 1.25, "{times}");
    });
}

#[test]
fn thousands_of_new_streams_do_not_all_burst_at_once() {
    simulate(1, async |world| {
        let (seeder, peers) = swarm(&world, Link::new(1000, ms(20)), 1);
        let times = serve_all(&seeder, &vec![peers[0].clone(); 2000], 20_000).await;
        assert!(times < 1.2, "{times}");
    });
}

#[test]
fn a_write_of_any_size_passes_trickles_and_stalled_readers_at_once() {
    simulate(1, async |world| {
        let (a, b) = two_hosts(&world);
        for id in 0..32 {
            let (mut writer, reader) = a.pair(&b, id);
            tokio::spawn(async move {
                while writer.write_all(&[0; 20]).await.is_ok() && !reader.is_closed() {
                    sleep(ms(20)).await;
                }
            });
        }
        sleep(secs(1)).await;
        for (id, len) in (100..).zip([20, 4 << 10, 5 << 10, 20 << 10]) {
            let (mut from, mut to) = a.pair(&b, id);
            assert!(transfer(&mut from, &mut to, len).await < ms(100));
        }
    });
}

#[test]
fn peers_that_never_answer_delay_a_stream_to_another_only_briefly() {
    simulate(1, async |world| {
        let (seeder, peers) = swarm(&world, broadband(), 101);
        let mut unanswered = JoinSet::new();
        for (id, absent) in (1..).zip(&peers[1..]) {
            let mut stream = seeder.stream(id, absent.addr());
            unanswered.spawn(async move { stream.write_all(&[0; 100_000]).await.map(|()| stream) });
        }
        sleep(ms(1)).await;
        let (mut from, mut to) = seeder.pair(&peers[0], 0);
        let time = transfer(&mut from, &mut to, 100_000).await;
        assert!(time < secs(1), "{time:?}");
    });
}

#[test]
fn a_cap_is_shared_evenly_spares_downloads_and_can_change() {
    simulate(1, async |world| {
        let (a, b) = two_hosts(&world);
        a.udx.set_send_rate_limit(Some(100_000)).unwrap();
        let uploads = Vec::from_iter((0..4).map(|id| flood(a.pair(&b, id))));
        let download = flood(b.pair(&a, 4));
        assert!(download.over(secs(20)).await > 20 * 2_000_000);
        for upload in &uploads {
            assert!((450_000..=500_000).contains(&upload.get()), "{}", upload.get());
        }
        a.udx.set_send_rate_limit(None).unwrap();
        sleep(secs(3)).await;
        assert!(uploads[0].over(secs(4)).await > 4 * 250_000);
    });
}

#[test]
fn many_streams_under_a_low_cap_do_not_time_out_and_a_small_write_goes_first() {
    simulate(1, async |world| {
        let (a, b) = two_hosts(&world);
        a.udx.set_send_rate_limit(Some(5000)).unwrap();
        let uploads = Vec::from_iter((0..100).map(|id| flood(a.pair(&b, id))));
        sleep(secs(120)).await;
        assert!(uploads.iter().all(|upload| upload.get() > 0));
        assert_eq!(a.udx.stats().streams, 100);
        let (mut from, mut to) = a.pair(&b, 100);
        assert!(transfer(&mut from, &mut to, 20).await < secs(1));
    });
}

#[test]
fn a_background_stream_fills_the_link_and_gives_way_until_it_is_promoted() {
    simulate(1, async |world| {
        let uplink = Link::new(10, ms(20)).with(|link| link.queue = 250_000);
        let (seeder, peers) = swarm(&world, uplink, 2);
        let pair = seeder.pair(&peers[0], 0);
        let handle = pair.0.handle();
        handle.set_priority(Priority::Background).unwrap();
        let background = flood(pair);
        let share = async || background.over(secs(10)).await as f64 / 12.5e6;
        assert!(share().await > 0.8);
        flood(seeder.pair(&peers[1], 1)).over(secs(3)).await;
        assert!(share().await < 0.15);
        handle.set_priority(Priority::Normal).unwrap();
        sleep(secs(15)).await;
        assert!(share().await > 0.25);
    });
}
