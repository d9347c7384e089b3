//! Totals of memory, and what is left for a stream that behaves.

use super::*;
use crate::UdxBuilder;

const TOTAL: usize = 32 << 20;

fn fast_hosts(world: &World, settings: UdxBuilder) -> (Host, Host) {
    let link = Link::new(1000, ms(10));
    (world.host_at(world.site(link.clone(), None), settings), world.host(link))
}

/// Writes to `stream` for as long as it takes anything.
fn keep_writing(mut stream: Stream) {
    tokio::spawn(async move { while stream.write_all(&[0; 64 << 10]).await.is_ok() {} });
}

#[test]
fn stalled_readers_stay_within_the_total_and_leave_a_newcomer_its_speed() {
    simulate(1, async |world| {
        let (server, peer) = fast_hosts(&world, Udx::builder().total_receive_limit(TOTAL));
        let mut stalled = Vec::new();
        for id in 0..100 {
            let (writer, reader) = peer.pair(&server, id);
            keep_writing(writer);
            stalled.push(reader);
            sleep(ms(200)).await;
        }
        assert!((TOTAL / 4..TOTAL).contains(&server.udx.stats().receive_memory));
        let (mut from, mut to) = peer.pair(&server, 100);
        assert!(transfer(&mut from, &mut to, 5 << 20).await < secs(1));
    });
}

#[test]
fn peers_that_take_nothing_stay_within_the_send_total_and_block_no_other_writer() {
    // Left alone, these streams would hold 14 MiB.
    const TOTAL: usize = 8 << 20;
    simulate(1, async |world| {
        let (server, peer) = fast_hosts(&world, Udx::builder().total_send_limit(TOTAL));
        let mut stalled = Vec::new();
        for id in 0..100 {
            let (writer, reader) = server.pair(&peer, id);
            keep_writing(writer);
            stalled.push(reader);
        }
        sleep(secs(5)).await;
        let held = server.udx.stats().send_memory;
        assert!((TOTAL / 2..TOTAL).contains(&held), "{held}");
        let (mut from, mut to) = server.pair(&peer, 100);
        assert!(transfer(&mut from, &mut to, 1 << 20).await < secs(1));
    });
}

#[test]
fn unfinished_frames_stay_within_their_total_and_small_ones_still_pass() {
    simulate(1, async |world| {
        let (server, peer) = fast_hosts(&world, Udx::builder().total_frame_limit(TOTAL));
        let (mut readers, mut writers) = (JoinSet::new(), JoinSet::new());
        for id in 0..4 {
            let (mut writer, mut reader) = peer.pair(&server, id);
            readers.spawn(async move { (reader.read_frame().await, reader) });
            writers.spawn(async move { (writer.write_all(&vec![0xff; 10 << 20]).await, writer) });
            sleep(secs(1)).await;
            assert!(server.udx.stats().frame_memory <= TOTAL);
        }
        let (refused, _reader) = readers.join_next().await.unwrap().unwrap();
        assert!(matches!(refused, Err(Error::FrameMemoryFull { limit: TOTAL })));
        let (mut from, mut to) = peer.pair(&server, 4);
        from.write_frame(&[1; 30_000]).await.unwrap();
        assert_eq!(to.read_frame().await.unwrap().unwrap().len(), 30_000);
        readers.shutdown().await;
        drop(_reader);
        assert_eq!(server.udx.stats().frame_memory, 0);
    });
}

#[test]
fn frames_that_arrive_side_by_side_and_exceed_their_total_are_all_read() {
    simulate(1, async |world| {
        let (server, peer) = fast_hosts(&world, Udx::builder().total_frame_limit(2 << 20));
        let mut readers = JoinSet::new();
        for id in 0..16 {
            let (mut writer, mut reader) = peer.pair(&server, id);
            tokio::spawn(async move { writer.write_frame(&vec![7; 1 << 20]).await });
            readers.spawn(async move {
                while let Err(error) = reader.read_frame().await {
                    assert!(matches!(error, Error::FrameMemoryFull { .. }), "{error}");
                    sleep(ms(10)).await;
                }
            });
        }
        timeout(secs(10), readers.join_all()).await.unwrap();
    });
}

#[test]
fn stalled_frames_leave_room_for_a_line_with_a_generous_limit() {
    simulate(1, async |world| {
        let (server, peer) = fast_hosts(&world, Udx::builder().total_frame_limit(8 << 20));
        let (mut writer, mut reader) = peer.pair(&server, 0);
        // All but the last byte of a frame of 6 MiB.
        writer.write_all(&[0, 0, 0x60]).await.unwrap();
        let stalled = tokio::spawn(async move { reader.read_frame().await });
        writer.write_all(&vec![0; (6 << 20) - 1]).await.unwrap();
        writer.acked().await.unwrap();
        let (mut from, mut to) = peer.pair(&server, 1);
        from.write_all(&[&[1; 40_000][..], b"\n"].concat()).await.unwrap();
        assert_eq!(to.read_delimited(b"\n", usize::MAX).await.unwrap().unwrap().len(), 40_000);
        assert!(!stalled.is_finished());
    });
}

#[test]
fn messages_that_are_never_read_leave_room_for_data() {
    simulate(1, async |world| {
        let (server, peer) = fast_hosts(&world, Udx::builder().total_receive_limit(512 << 10));
        let (mut from, mut to) = peer.pair(&server, 1);
        (0..300).for_each(|_| from.try_send_message(&[0; 1000]).unwrap());
        sleep(secs(1)).await;
        assert!(transfer(&mut from, &mut to, 1 << 20).await < secs(1));
    });
}
