//! How channels share one connection: what waits for what, and what goes first.

use super::*;
use crate::wire::Record;
use crate::{Channel, Peer};

/// Two peers 50 ms apart, each of which has heard the other's limits.
async fn peers(world: &World) -> (Peer, Peer) {
    let (a, b) = two_hosts(world);
    let [a, b] = <[_; 2]>::from(a.pair(&b, 1)).map(|stream| Peer::new(stream).unwrap());
    sleep(ms(100)).await;
    (a, b)
}

async fn channel(from: &Peer, to: &Peer) -> (Channel, Channel) {
    (from.open().await.unwrap(), to.accept().await.unwrap())
}

fn flood((mut from, mut to): (Channel, Channel)) -> Counter {
    let read = Counter::default();
    let count = read.clone();
    tokio::spawn(async move { while from.write_all(&[0; 64 << 10]).await.is_ok() {} });
    tokio::spawn(async move {
        while let Ok(Some(chunk)) = to.read_chunk().await {
            count.add(chunk.len());
        }
    });
    read
}

fn carries(datagram: &Datagram, wanted: &[u8]) -> bool {
    let mut payload = datagram.packet().map_or(&[][..], |packet| packet.payload);
    std::iter::from_fn(|| Record::parse(&mut payload).ok()?)
        .any(|record| matches!(record, Record::Piece { bytes, .. } if bytes == wanted))
}

#[test]
fn a_packet_that_is_lost_again_and_again_delays_no_other_channels_reads_or_receipts() {
    simulate(1, async |world| {
        let (a, b) = peers(&world).await;
        let ((mut unlucky, mut late), (mut from, mut to)) =
            (channel(&a, &b).await, channel(&a, &b).await);
        let until = Instant::now() + secs(3);
        world.drop_if(move |datagram| carries(datagram, b"lost") && Instant::now() < until);
        unlucky.write_all(b"lost").await.unwrap();
        sleep(ms(1)).await;

        let (start, sent, mut got) = (Instant::now(), vec![7; 200_000], vec![0; 200_000]);
        tokio::try_join!(from.write_all(&sent), to.read_exact(&mut got)).unwrap();
        from.shutdown().await.unwrap();
        assert!(got == sent && start.elapsed() < ms(500), "{:?}", start.elapsed());
        unlucky.acked().await.unwrap();
        assert!(Instant::now() >= until);
        assert_eq!(late.read_chunk().await.unwrap().unwrap(), "lost");
    });
}

#[test]
fn a_request_on_a_new_channel_takes_one_round_trip_and_a_file_waits_for_no_report() {
    simulate(1, async |world| {
        let (a, b) = peers(&world).await;
        let exchange = async |len| {
            let (start, mut near) = (Instant::now(), a.open().await.unwrap());
            near.write_frame(&vec![0; len]).await.unwrap();
            let mut far = b.accept().await.unwrap();
            // Nothing is read, and so nothing reported, until all has arrived.
            near.acked().await.unwrap();
            assert_eq!(far.read_frame().await.unwrap().unwrap().len(), len);
            start.elapsed()
        };
        assert!(exchange(100).await < ms(55));
        assert!(exchange(1_000_000).await < ms(800));
    });
}

#[test]
fn a_small_write_goes_ahead_of_many_channels_of_bulk() {
    for_seeds(4, |seed| {
        simulate(seed, async |world| {
            let (a, b) = peers(&world).await;
            let (mut from, mut to) = channel(&a, &b).await;
            for _ in 0..100 {
                flood(channel(&a, &b).await);
            }
            sleep(secs(2)).await;
            for _ in 0..20 {
                let start = Instant::now();
                from.write_frame(b"now").await.unwrap();
                to.read_frame().await.unwrap();
                // A turn for each of the others would take 300 ms.
                assert!(start.elapsed() < ms(100), "{:?}", start.elapsed());
                sleep(ms(70)).await;
            }
        });
    });
}

#[test]
fn channels_share_the_connection_by_their_weights() {
    simulate(1, async |world| {
        let ((a, b), mut counts) = (peers(&world).await, Vec::new());
        for weight in [1, 16, 16, 64] {
            let pair = channel(&a, &b).await;
            pair.0.set_weight(weight).unwrap();
            counts.push((flood(pair), f64::from(weight)));
        }
        sleep(secs(1)).await;
        let before = Vec::from_iter(counts.iter().map(|(count, _)| count.get()));
        sleep(secs(10)).await;
        for ((count, weight), before) in counts.iter().zip(before) {
            let share = (count.get() - before) as f64 / (23e6 * weight / 97.0);
            assert!((0.9..1.1).contains(&share), "weight {weight} got {share} of its share");
        }
    });
}

#[test]
fn small_writes_on_many_channels_share_packets() {
    simulate(1, async |world| {
        let (a, _b) = peers(&world).await;
        let before = a.stats().traffic.packets_sent;
        let mut channels = Vec::from_iter((0..100).map(|_| a.try_open().unwrap()));
        channels
            .iter_mut()
            .for_each(|channel| assert_eq!(channel.try_write(&[0; 20]).unwrap(), 20));
        channels[99].acked().await.unwrap();
        assert_eq!(a.stats().traffic.packets_sent - before, 4);
    });
}

#[test]
fn idle_channels_fall_silent() {
    simulate(1, async |world| {
        let (a, b) = peers(&world).await;
        let (mut from, mut to) = channel(&a, &b).await;
        from.write_frame(&[0; 100_000]).await.unwrap();
        to.read_frame().await.unwrap();
        sleep(secs(1)).await;
        assert_eq!(tap(&world, |_| true).over(secs(60)).await, 0);
    });
}

#[test]
fn channels_keep_to_the_rate_cap_and_to_a_shrunken_mtu() {
    simulate(1, async |world| {
        let (here, there) = two_hosts(&world);
        let [a, b] = <[_; 2]>::from(here.pair(&there, 1)).map(|it| Peer::new(it).unwrap());
        let read = flood(channel(&a, &b).await);
        sleep(secs(1)).await;
        world.change_site(here.site, |site| site.up.mtu = 1280);
        here.udx.set_send_rate_limit(Some(500_000)).unwrap();
        sleep(secs(5)).await;
        let rate = read.over(secs(4)).await / 4;
        assert!((450_000..500_000).contains(&rate), "{rate}");
    });
}
