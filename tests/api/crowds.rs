//! Many streams to one peer.

use bytes::Bytes;
use futures_util::future::join_all;
use tokio::io::AsyncWriteExt;
use udx::Error;

use crate::assert_is;
use crate::support::*;

const BULK: [u8; 8 * KIB] = [7; 8 * KIB];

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
fn streams_that_get_no_answer_hold_up_no_other() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let mut unanswered: Vec<_> = (100..160).map(|id| here.stream(id, there.addr())).collect();
        unanswered.iter_mut().for_each(|stream| drop(at_once(stream.write(&BULK))));
        let (mut a, mut b) = here.pair(&there, 1);
        transfer(&mut a, &mut b, MIB).await;
        assert!(unanswered.iter().all(|stream| !stream.is_closed()));
    });
}

#[test]
fn first_writes_that_were_cancelled_destroyed_or_moved_hold_up_no_other() {
    run(async || {
        let (here, there, elsewhere) = (Host::new(), Host::new(), Host::new());
        let mut queued: Vec<_> = (10..610).map(|id| here.stream(id, there.addr())).collect();
        let taken = queued.iter_mut().flat_map(|stream| at_once(stream.write(&BULK))).count();
        assert!(taken < 200, "{taken} first flights left at once");
        queued[..200].iter().for_each(|stream| stream.destroy());
        for stream in &mut queued[200..400] {
            stream.change_remote(&here.socket, 1, elsewhere.addr()).unwrap();
        }
        let (mut a, mut b) = here.pair(&there, 1);
        transfer(&mut a, &mut b, MIB).await;
    });
}

#[test]
fn stalled_readers_and_huge_writes_hold_up_no_other() {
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
fn a_shutdown_resets_each_of_twenty_thousand_peers() {
    run_threaded(async || {
        let (here, there) = (Host::new(), Host::new());
        let pairs: Vec<_> = (0..20_000).map(|id| here.pair(&there, id)).collect();
        here.udx.shutdown();
        for (_, peer) in &pairs {
            assert_is!(peer.closed().await, Err(Error::Reset));
        }
    });
}

#[test]
fn the_writers_of_many_busy_streams_write_only_shortly_before_their_turns() {
    run(async || {
        let (here, there, mut senders) = (Host::new(), Host::new(), Vec::new());
        for id in 0..300 {
            let (mut from, mut to) = here.pair(&there, id);
            senders.push(from.handle());
            tokio::spawn(async move { while from.write_all(&[0; 64 * KIB]).await.is_ok() {} });
            tokio::spawn(async move { while let Ok(Some(_)) = to.read_chunk().await {} });
        }
        let mut waiting = Vec::new();
        for step in 4..15 {
            until(|| here.udx.stats().traffic.bytes_sent > step * 30 * MIB as u64).await;
            let has_data = |stats: &udx::StreamStats| stats.bytes_queued > 0;
            waiting.push(senders.iter().map(|it| it.stats()).filter(has_data).count());
        }
        waiting.sort_unstable();
        assert!(waiting[5] < 100, "{waiting:?}");
    });
}
