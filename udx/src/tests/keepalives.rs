//! Keepalives leave together.

use fastrand::Rng;
use parking_lot::Mutex;

use super::*;
use crate::sim::for_seeds;

const INTERVAL: Duration = Duration::from_secs(5);
const WATCHED_INTERVALS: u32 = 10;
/// A packet after a longer pause than this wakes a radio.
const RADIO_TAIL: Duration = Duration::from_millis(100);

/// Opens a stream for each pair, at random times, with a keepalive at the first end or at both.
async fn connect(rng: &mut Rng, pairs: &[(&Host, &Host)], is_mutual: bool) -> Vec<Stream> {
    let mut streams = Vec::new();
    for (id, (one, other)) in (0..).zip(pairs) {
        sleep(ms(rng.u64(..10_000 / pairs.len() as u64))).await;
        let (near, far) = one.pair(other, id);
        near.set_keepalive(Some(INTERVAL)).unwrap();
        far.set_keepalive(is_mutual.then_some(INTERVAL)).unwrap();
        streams.extend([near, far]);
    }
    sleep(INTERVAL * 4).await;
    streams
}

/// The times at which packets leave `host`, or leave for it.
async fn watch(world: &World, host: &Host) -> Vec<Instant> {
    let (times, ip) = (Arc::new(Mutex::new(Vec::new())), host.addr().ip());
    let log = times.clone();
    tap(world, move |datagram| {
        log.lock().extend([datagram.from.ip(), datagram.to.ip()].contains(&ip).then(Instant::now));
        false
    });
    sleep(INTERVAL * WATCHED_INTERVALS).await;
    std::mem::take(&mut times.lock())
}

/// It is usually once, but two groups that are half an interval apart may stay so.
async fn assert_wakes_at_most_twice_an_interval(world: &World, phone: &Host) {
    let times = watch(world, phone).await;
    let wake_ups = times.chunk_by(|&one, &next| next - one <= RADIO_TAIL).count() as u32;
    assert!((WATCHED_INTERVALS - 1..=2 * WATCHED_INTERVALS + 1).contains(&wake_ups), "{wake_ups}");
}

fn with_new_socket(host: &Host) -> Host {
    let mut host = host.clone();
    host.socket = host.bind();
    host
}

fn hosts(world: &World, rng: &mut Rng, count: usize) -> Vec<Host> {
    Vec::from_iter((0..count).map(|_| world.host(Link::new(20, ms(rng.u64(5..80))))))
}

#[test]
fn twenty_idle_peers_wake_a_phone_together_even_on_a_socket_each() {
    for_seeds(20, |seed| {
        simulate(seed, async |world| {
            let (rng, phone) = (&mut Rng::with_seed(seed), world.host(broadband()));
            let peers = hosts(&world, rng, 20);
            let ends = Vec::from_iter((0..20).map(|_| with_new_socket(&phone)));
            let _streams =
                connect(rng, &Vec::from_iter(ends.iter().zip(&peers)), seed % 2 == 0).await;
            assert_wakes_at_most_twice_an_interval(&world, &phone).await;
        });
    });
}

#[test]
fn peers_that_have_other_peers_do_not_keep_each_other_awake() {
    for_seeds(20, |seed| {
        simulate(seed, async |world| {
            let (rng, phone) = (&mut Rng::with_seed(seed), world.host(broadband()));
            let (peers, others) = (hosts(&world, rng, 20), hosts(&world, rng, 40));
            let mut pairs = Vec::from_iter(peers.iter().map(|peer| (&phone, peer)));
            pairs.extend((0..100).map(|_| (&peers[rng.usize(..20)], &others[rng.usize(..40)])));
            rng.shuffle(&mut pairs);
            let _streams = connect(rng, &pairs, true).await;
            assert_wakes_at_most_twice_an_interval(&world, &phone).await;
        });
    });
}

#[test]
fn a_server_does_not_send_its_keepalives_in_one_burst() {
    simulate(1, async |world| {
        let ((server, clients), rng) = (two_hosts(&world), &mut Rng::with_seed(1));
        let _streams = connect(rng, &[(&server, &clients); 1000], false).await;
        let times = watch(&world, &server).await;
        // Those that opened while it had few streams have been gathered.
        let burst = times.chunk_by(|one, next| one == next).map(<[_]>::len).max().unwrap();
        assert!(burst <= 300, "{burst}");
    });
}

#[test]
fn a_stream_that_carries_data_is_not_drawn_into_a_round() {
    simulate(1, async |world| {
        let (a, b) = two_hosts(&world);
        let mut streams = connect(&mut Rng::with_seed(1), &[(&a, &b); 2], true).await;
        let is_its_own = |it: &Datagram| it.packet().is_some_and(|it| it.header.id == 0);
        let heartbeats = tap(&world, move |it| is_its_own(it) && has_flag(it, Flags::HEARTBEAT));
        let [from, to, ..] = &mut streams[..] else { unreachable!() };
        transfer(from, to, 1).await;
        let before = heartbeats.get();
        for _ in 0..30 {
            sleep(secs(2)).await;
            transfer(from, to, 1).await;
        }
        assert_eq!(heartbeats.get(), before);
    });
}
