//! Many streams that write in bulk to one peer.

use bytes::Bytes;
use futures_util::future::join_all;
use tokio::io::AsyncWriteExt;
use udx::Stream;

use crate::support::*;

const BULK: [u8; 8 * KIB] = [7; 8 * KIB];

/// Fills every seat with a stream that the peer does not have, and so never answers.
fn unanswered(here: &Host, there: &Host) -> Vec<Stream> {
    let seated = (100..104).map(|id| here.stream(id, there.addr()));
    let write = |mut stream: Stream| at_once(stream.write(&BULK)).map(|_| stream).unwrap();
    seated.map(write).collect()
}

#[test]
fn two_thousand_streams_do_not_all_burst_at_once() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let mut pairs: Vec<_> = (0..2000).map(|id| here.pair(&there, id)).collect();
        join_all(pairs.iter_mut().map(|(a, b)| transfer(a, b, 40 * KIB))).await;
        let sum = |count: fn(udx::StreamStats) -> u64| -> u64 {
            pairs.iter().map(|(a, _)| count(a.stats())).sum()
        };
        let (resent, sent) = (sum(|s| s.retransmits), sum(|s| s.traffic.packets_sent));
        assert!(resent < sent / 10, "{resent} of {sent} packets were resent");
    });
}

#[test]
fn only_a_bulk_write_to_the_same_peer_waits_for_a_turn() {
    run(async || {
        let (here, there, elsewhere) = (Host::new(), Host::new(), Host::new());
        let _seated = unanswered(&here, &there);
        assert!(at_once(here.stream(1, there.addr()).write(&BULK)).is_none());
        assert!(at_once(here.stream(2, there.addr()).write(&BULK[..4 * KIB])).is_some());
        assert!(at_once(here.stream(3, elsewhere.addr()).write(&BULK)).is_some());
    });
}

#[test]
fn streams_that_get_no_answer_lose_their_seats() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let seated = unanswered(&here, &there);
        let (mut a, mut b) = here.pair(&there, 1);
        transfer(&mut a, &mut b, MIB).await;
        assert!(seated.iter().all(|stream| !stream.is_closed()));
    });
}

#[test]
fn a_seat_passes_over_writers_that_were_cancelled_destroyed_or_moved() {
    run(async || {
        let (here, there, elsewhere) = (Host::new(), Host::new(), Host::new());
        let seated = unanswered(&here, &there);
        let mut queued: Vec<_> = (10..70).map(|id| here.stream(id, there.addr())).collect();
        assert!(queued.iter_mut().all(|stream| at_once(stream.write(&BULK)).is_none()));
        queued[..20].iter().for_each(|stream| stream.destroy());
        for stream in &mut queued[20..40] {
            stream.change_remote(&here.socket, 1, elsewhere.addr()).unwrap();
        }
        let (mut a, mut b) = here.pair(&there, 1);
        assert!(at_once(a.write(&BULK)).is_none());
        seated.iter().for_each(|stream| stream.destroy());
        transfer(&mut a, &mut b, MIB).await;
    });
}

#[test]
fn stalled_readers_and_huge_writes_keep_no_seat() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let mut stalled: Vec<_> = (100..106).map(|id| here.pair(&there, id)).collect();
        let huge = Bytes::from(vec![7; 16 * MIB]);
        for (writer, _) in &mut stalled {
            writer.write_bytes(huge.clone()).await.unwrap();
        }
        let (mut a, mut b) = here.pair(&there, 1);
        transfer(&mut a, &mut b, MIB).await;
        assert!(stalled.iter().all(|(writer, _)| at_once(writer.acked()).is_none()));
    });
}

#[test]
fn streams_that_left_the_queue_make_no_room_for_others() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let seated = unanswered(&here, &there);
        let mut queued: Vec<_> = (10..70).map(|id| here.stream(id, there.addr())).collect();
        let admit = |streams: &mut [Stream]| {
            streams.iter_mut().flat_map(|stream| at_once(stream.write(&BULK))).count()
        };
        assert_eq!(admit(&mut queued), 0);
        queued[..30].iter().for_each(|stream| stream.destroy());
        seated[0].destroy();
        // Its own seat, and the one that its turn adds.
        assert_eq!(admit(&mut queued[30..]), 2);
    });
}
