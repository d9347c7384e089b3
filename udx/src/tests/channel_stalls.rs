//! Readers that stall or dawdle: what they must not stop, and when they are given up on.

use super::channels::{channel, peers_with};
use super::*;
use crate::{Channel, Peer, UdxBuilder};

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

fn receive_limit(bytes: usize) -> UdxBuilder {
    Udx::builder().stream_receive_limit(bytes)
}

/// Opens channels that are written without end, and that the peer leaves alone.
async fn stall(from: &Peer, count: usize) {
    for _ in 0..count {
        let mut channel = from.open().await.unwrap();
        tokio::spawn(async move { while channel.write_all(&[0; 16 * KIB]).await.is_ok() {} });
    }
}

async fn pass(from: &mut Channel, to: &mut Channel, len: usize) -> Duration {
    let (start, sent, mut got) = (Instant::now(), vec![7; len], vec![0; len]);
    let both = async { tokio::try_join!(from.write_all(&sent), to.read_exact(&mut got)) };
    timeout(secs(60), both).await.expect("the channel is stuck").unwrap();
    assert!(got == sent);
    start.elapsed()
}

#[test]
fn stalled_readers_that_fill_the_memory_stop_no_channel_no_reply_and_no_close() {
    for_seeds(8, |seed| {
        simulate(seed, async |world| {
            let limit = [64 * KIB, 256 * KIB, 2 * MIB, 4 * MIB][seed as usize % 4];
            let (a, b, there) = peers_with(&world, receive_limit(limit)).await;
            let (mut near, mut far) = channel(&a, &b).await;
            let rng = parking_lot::Mutex::new(fastrand::Rng::with_seed(seed));
            world.drop_if(move |_| rng.lock().u8(..50) == 0);
            stall(&a, 1000).await;
            sleep(secs(10)).await;
            let held = there.udx.stats().receive_memory;
            assert!((limit / 2..limit + 1001 * 4 * KIB).contains(&held), "{held}");

            pass(&mut near, &mut far, 20 * KIB).await;
            assert!(pass(&mut far, &mut near, 3 * MIB).await < secs(5));
            assert_eq!(b.stats().dropped_packets, 0);
            a.close(7, b"bye").await;
            assert!(matches!(far.read_chunk().await, Err(Error::PeerClosed { code: 7, .. })));
        });
    });
}

#[test]
fn the_window_holds_stalled_channels_back_while_a_tighter_allowance_is_lost() {
    simulate(1, async |world| {
        let (a, b, there) = peers_with(&world, receive_limit(8 * MIB)).await;
        let (mut near, mut far) = channel(&a, &b).await;
        let (from, until) = (there.addr(), Instant::now() + secs(8));
        world.drop_if(move |it| {
            it.from == from && has_flag(it, Flags::DATA) && Instant::now() < until
        });
        stall(&a, 40).await;
        sleep(secs(20)).await;
        let held = there.udx.stats().receive_memory;
        assert!((6 * MIB..8 * MIB).contains(&held), "{held}");
        pass(&mut near, &mut far, 20 * KIB).await;
    });
}

#[test]
fn a_full_total_and_unread_data_stop_no_other_channel() {
    simulate(1, async |world| {
        let (a, b, there) = peers_with(&world, Udx::builder().total_receive_limit(MIB)).await;
        let (mut near, mut far) = channel(&a, &b).await;
        stall(&a, 3).await;
        sleep(secs(1)).await;
        let (other, mut unread) = (world.host(broadband()), Vec::new());
        for id in 2..200 {
            let (mut from, to) = other.pair(&there, id);
            tokio::spawn(async move { from.write_all(&vec![0; MIB / 4]).await });
            unread.push(to);
        }
        sleep(secs(5)).await;
        assert!(there.udx.stats().receive_memory > MIB * 9 / 10);
        pass(&mut near, &mut far, 20 * KIB).await;
    });
}

#[test]
fn a_dropped_channel_is_not_given_up_while_its_reader_reads_what_it_was_sent() {
    simulate(1, async |world| {
        let (a, b, _there) = peers_with(&world, Udx::builder()).await;
        let (mut near, mut far) = channel(&a, &b).await;
        near.write_frame(&vec![0; 3 * MIB]).await.unwrap();
        near.acked_to(700 * KIB as u64).await.unwrap();
        // These tighten the allowance, so that nothing more may be sent for a long time.
        stall(&a, 30).await;
        sleep(secs(10)).await;
        drop(near);
        for _ in 0..60 {
            far.read_exact(&mut [0; KIB]).await.unwrap();
            sleep(secs(1)).await;
        }
        far.read_to_end(&mut Vec::new()).await.unwrap();
    });
}

#[test]
fn a_close_waits_for_a_peer_that_reads_one_channel_after_another() {
    simulate(1, async |world| {
        let (a, b, _there) = peers_with(&world, Udx::builder()).await;
        for _ in 0..2 {
            a.open().await.unwrap().write_frame(&vec![0; 2 * MIB]).await.unwrap();
        }
        a.start_closing(0, b"");
        for _ in 0..2 {
            let mut file = b.accept().await.unwrap();
            while file.read(&mut [0; 16 * KIB]).await.unwrap() > 0 {
                sleep(ms(400)).await;
            }
        }
        a.closed().await.unwrap();
    });
}

#[test]
fn a_close_that_has_given_up_what_was_written_is_not_clean() {
    for does_peer_close in [false, true] {
        simulate(1, async |world| {
            let (a, b, _there) = peers_with(&world, Udx::builder()).await;
            a.open().await.unwrap().write_frame(&vec![0; 3 * MIB]).await.unwrap();
            a.start_closing(0, b"");
            if does_peer_close {
                b.start_closing(5, b"");
                assert!(matches!(a.closed().await, Err(Error::PeerClosed { code: 5, .. })));
            } else {
                assert!(matches!(a.closed().await, Err(Error::TimedOut { .. })));
            }
            b.closed().await.unwrap();
        });
    }
}
