//! What `stats` says holds a stream back, with each cause staged.

use super::channels::{channel, peers_with};
use super::*;
use crate::{Limit, UdxBuilder};

/// Asserts that `expected` takes most of the next five seconds, after two for settling.
async fn assert_limited_by(stream: &StreamHandle, expected: Limit) {
    sleep(secs(2)).await;
    let before = stream.stats().limit_times;
    sleep(secs(5)).await;
    let times = stream.stats().limit_times - before;
    assert_eq!(times.total(), secs(5));
    assert!(times.get(expected) > ms(3500), "{times:?}");
    assert_eq!(times.longest(), expected);
}

fn hosts(world: &World, sender: UdxBuilder, receiver: UdxBuilder) -> (Host, Host) {
    let host = |settings| world.host_at(world.site(broadband(), None), settings);
    (host(sender), host(receiver))
}

/// The sender of an endless transfer.
fn flooding(from: &Host, to: &Host, id: u32) -> StreamHandle {
    let pair = from.pair(to, id);
    let sender = pair.0.handle();
    flood(pair);
    sender
}

/// Moves 10 kB at a time, with a pause after each write or each read.
fn trickle(
    mut from: impl AsyncWriteExt + Unpin + Send + 'static,
    mut to: impl AsyncReadExt + Unpin + Send + 'static,
    [write_pause, read_pause]: [Duration; 2],
) {
    tokio::spawn(async move {
        while from.write_all(&[0; 10_000]).await.is_ok() {
            sleep(write_pause).await;
        }
    });
    tokio::spawn(async move {
        while to.read_exact(&mut [0; 10_000]).await.is_ok() {
            sleep(read_pause).await;
        }
    });
}

#[test]
fn a_slow_writer_a_slow_reader_and_a_slow_path_are_told_apart() {
    for (pauses, limit) in [
        ([ms(100), ms(0)], Limit::Application),
        ([ms(0), ms(100)], Limit::PeerWindow),
        ([ms(0), ms(0)], Limit::Path),
    ] {
        for_seeds(5, |seed| {
            simulate(seed, async |world| {
                let (here, there) = two_hosts(&world);
                let (from, to) = here.pair(&there, 1);
                let (a, b, _there) = peers_with(&world, Udx::builder()).await;
                let (stream, (near, far)) = (from.handle(), channel(&a, &b).await);
                trickle(from, to, pauses);
                trickle(near, far, pauses);
                sleep(secs(3)).await;
                tokio::join!(assert_limited_by(&stream, limit), assert_limited_by(&a, limit));
            });
        });
    }
}

#[test]
fn small_limits_on_memory_are_named_for_the_side_that_has_them() {
    let usual = Udx::builder;
    for (sender, receiver, limit) in [
        (usual(), usual().stream_receive_limit(100 << 10), Limit::PeerWindow),
        (usual().stream_send_limit(64 << 10), usual(), Limit::Memory),
    ] {
        for has_channels in [false, true] {
            simulate(1, async |world| {
                let (here, there) = hosts(&world, sender.clone(), receiver.clone());
                let (from, to) = here.pair(&there, 1);
                let stream = from.handle();
                if has_channels {
                    let [a, b] = [from, to].map(|it| crate::Peer::new(it).unwrap());
                    let (near, far) = channel(&a, &b).await;
                    trickle(near, far, [ms(0); 2]);
                } else {
                    flood((from, to));
                }
                assert_limited_by(&stream, limit).await;
            });
        }
    }
}

#[test]
fn a_full_total_is_memory_too() {
    simulate(1, async |world| {
        let (here, there) = hosts(&world, Udx::builder().total_send_limit(1 << 20), Udx::builder());
        let (mut hog, _unread) = here.pair(&there, 2);
        hog.write_frame(&vec![0; 8 << 20]).await.unwrap();
        assert_limited_by(&flooding(&here, &there, 1), Limit::Memory).await;
    });
}

#[test]
fn the_cap_is_named_for_as_long_as_it_is_set() {
    simulate(1, async |world| {
        let (here, there) = two_hosts(&world);
        let stream = flooding(&here, &there, 1);
        for _ in 0..2 {
            here.udx.set_send_rate_limit(Some(250_000)).unwrap();
            assert_limited_by(&stream, Limit::RateCap).await;
            here.udx.set_send_rate_limit(None).unwrap();
            assert_limited_by(&stream, Limit::Path).await;
        }
    });
}

#[test]
fn a_stream_that_starts_behind_a_crowd_waits_for_other_streams() {
    simulate(1, async |world| {
        let (here, there) = two_hosts(&world);
        let all = Vec::from_iter((1..=200).map(|id| flooding(&here, &there, id)));
        sleep(ms(40)).await;
        let stats = all[199].stats();
        assert_eq!(
            (stats.limit, stats.limit_times.longest()),
            (Limit::OtherStreams, Limit::OtherStreams)
        );
    });
}

#[test]
fn a_new_address_that_never_answers_is_unproven() {
    simulate(1, async |world| {
        let (here, there) = two_hosts(&world);
        let (latest, third) = (overhear(&world, &there), world.host(broadband()));
        let (receiver, sender) = dial(&there, &here).await;
        let (sender, _) = (sender.handle(), flood((sender, receiver)).over(secs(1)).await);
        world.change_site(there.site, |site| site.up.is_down = true);
        sleep(ms(100)).await;
        let header = *latest.lock();
        third.socket.send_to(&packet(header, header.flags, &[]), here.addr()).await.unwrap();
        assert_limited_by(&sender, Limit::UnprovenAddress).await;
    });
}

#[test]
fn bytes_are_counted_and_the_times_stop_at_the_close() {
    simulate(1, async |world| {
        let (here, there) = two_hosts(&world);
        let (mut from, mut to) = here.pair(&there, 1);
        let is_lost = std::sync::atomic::AtomicBool::new(true);
        world.drop_if(move |it| has_flag(it, Flags::DATA) && is_lost.swap(false, Relaxed));
        from.write_all(&[0; 4000]).await.unwrap();
        assert_eq!(from.stats().bytes_queued, 4000);
        from.acked().await.unwrap();
        let stats = from.stats();
        assert_eq!((stats.bytes_queued, stats.bytes_acked, stats.bytes_lost), (0, 4000, 1152));
        assert_eq!(stats.peer_window, (4 << 20) - 4000);

        tokio::try_join!(from.shutdown(), to.shutdown()).unwrap();
        from.closed().await.unwrap();
        let times = from.stats().limit_times;
        sleep(secs(1)).await;
        assert_eq!(from.stats().limit_times, times);
    });
}

#[test]
fn a_side_that_only_receives_or_only_sends_messages_has_a_round_trip() {
    simulate(1, async |world| {
        let (here, there) = two_hosts(&world);
        let (bulk, (talker, listener)) = (here.pair(&there, 1), here.pair(&there, 2));
        let receiver = bulk.1.handle();
        flood(bulk);
        let heartbeats = tap(&world, |datagram| has_flag(datagram, Flags::HEARTBEAT));
        for _ in 0..500 {
            talker.send_message(b"voice").await.unwrap();
            sleep(ms(20)).await;
        }
        for stream in [&receiver, &talker, &listener] {
            let [rtt, least] = [stream.stats().rtt, stream.stats().min_rtt].map(Option::unwrap);
            assert!(ms(50) <= least && least <= rtt && rtt < ms(120), "{least:?} and {rtt:?}");
        }
        assert!(heartbeats.get() <= 3 * 11 * 20, "{} bytes in ten seconds", heartbeats.get());
    });
}

#[test]
fn a_window_update_that_crosses_a_probe_times_nothing() {
    for_seeds(20, |seed| {
        simulate(seed, async |world| {
            let (here, there) = two_hosts(&world);
            let (from, to) = here.pair(&there, 1);
            let sender = from.handle();
            trickle(from, to, [ms(0), ms(5 + seed)]);
            sleep(secs(10)).await;
            assert!(sender.stats().min_rtt >= Some(ms(50)), "{:?}", sender.stats().min_rtt);
        });
    });
}
