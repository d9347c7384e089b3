//! Each limit, from both sides.

use futures_util::future::join_all;
use tokio::io::AsyncWriteExt;
use udx::{Error, Event, Udx};

use crate::assert_is;
use crate::closing::close_against;
use crate::support::raw::{ACK, DATA, END, MESSAGE, Packet, RawPeer};
use crate::support::*;

/// What a queued datagram or message counts beside its length.
const OVERHEAD: usize = 128;

#[test]
fn writes_wait_at_the_send_limit_until_something_is_acknowledged() {
    run(async || {
        let host = Host::with(Udx::builder().stream_send_limit(4 * KIB));
        let peer = RawPeer::facing(&host.socket).await;
        let mut stream = host.stream(1, peer.addr());
        assert_eq!(stream.write(&[0; 5 * KIB]).await.unwrap(), 4 * KIB);
        while peer.recv().await.seq < 3 {}
        assert!(at_once(stream.write(b"x")).is_none());
        peer.send(Packet::new(ACK, 0, b"").acking(4)).await;
        assert_eq!(stream.write(&[0; 5 * KIB]).await.unwrap(), 4 * KIB);
    });
}

#[test]
fn the_smallest_limits_still_carry_data() {
    run(async || {
        let settings = Udx::builder()
            .stream_send_limit(4 * KIB)
            .stream_receive_limit(64 * KIB)
            .total_receive_limit(128 * KIB)
            .lingering_limit(0);
        let (here, there) = (Host::with(settings.clone()), Host::with(settings));
        join_all((1..=4).map(async |id| {
            let (mut a, mut b) = here.pair(&there, id);
            swap(&mut a, &mut b, 100 * KIB).await;
        }))
        .await;
    });
}

/// Sends `count` packets that ignore the window to a stream that may hold 256 KiB, and returns how
/// many it dropped.
async fn flood(count: u32, packet: impl Fn(u32) -> Packet) -> u64 {
    let host = Host::with(Udx::builder().stream_receive_limit(256 * KIB));
    let peer = RawPeer::facing(&host.socket).await;
    let stream = host.stream(1, peer.addr());
    for index in 0..count {
        peer.send(packet(index)).await;
        assert!(host.udx.stats().receive_memory <= 256 * KIB);
    }
    until(|| stream.stats().traffic.packets_received == u64::from(count)).await;
    assert!(host.udx.stats().receive_memory <= 256 * KIB);
    stream.stats().dropped_packets
}

#[test]
fn the_receive_limit_holds_against_a_peer_that_ignores_the_window() {
    run(async || {
        let in_order = |seq| Packet::new(DATA, seq, &[0; KIB]);
        assert_eq!(flood(200, in_order).await, 0);
        assert!(flood(300, in_order).await >= 300 - 256);
    });
}

#[test]
fn the_receive_limit_counts_out_of_order_and_one_byte_packets() {
    run(async || {
        let after_a_gap = |index| Packet::new(DATA, index + 1, b"x");
        assert_eq!(flood(100, after_a_gap).await, 0);
        assert!(flood(1000, after_a_gap).await >= 800);
        assert_eq!(flood(10, |index| Packet::new(DATA, (index + 1) << 20, b"x")).await, 10);
    });
}

#[test]
fn stalled_streams_share_the_total_limit_and_starve_no_neighbour() {
    run(async || {
        let (here, there) = (Host::new(), Host::with(Udx::builder().total_receive_limit(2 * MIB)));
        let mut stalled: Vec<_> = (1..=8).map(|id| here.pair(&there, id)).collect();
        let sent = data(1, MIB);
        for (writer, _) in &mut stalled {
            writer.write_bytes(sent.clone().into()).await.unwrap();
        }
        until(|| there.udx.stats().receive_memory > MIB).await;
        let (mut a, mut b) = here.pair(&there, 9);
        for _ in 0..16 {
            transfer(&mut a, &mut b, 256 * KIB).await;
            assert!(there.udx.stats().receive_memory <= 2 * MIB);
        }

        for (writer, reader) in &mut stalled {
            tokio::join!(exchange(writer, b"", b""), exchange(reader, b"", &sent));
        }
        assert_eq!(there.udx.stats().receive_memory, 0);
    });
}

#[test]
fn a_bulk_stream_does_not_starve_its_neighbour() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let ((mut source, mut sink), (mut a, mut b)) = (here.pair(&there, 1), here.pair(&there, 2));
        tokio::spawn(async move { while source.write_all(&[0; 64 * KIB]).await.is_ok() {} });
        let bulk = tokio::spawn(async move { while let Ok(Some(_)) = sink.read_chunk().await {} });
        for len in [1, KIB, MIB] {
            transfer(&mut a, &mut b, len).await;
            transfer(&mut b, &mut a, len).await;
        }
        assert!(!bulk.is_finished());
    });
}

#[test]
fn datagrams_past_the_queue_limit_are_dropped_and_counted() {
    run(async || {
        let host = Host::with(Udx::builder().datagram_queue_limit(3 * (OVERHEAD + 1)));
        let peer = RawPeer::facing(&host.socket).await;
        for (total, datagram) in (1..).zip([b"a", b"b", b"c", b"d", b"e"]) {
            peer.send_bytes(datagram).await;
            until(|| host.socket.stats().traffic.packets_received == total).await;
            assert_eq!(host.socket.stats().dropped_datagrams, total.saturating_sub(3));
        }
        assert_eq!(host.socket.recv_from().await.unwrap().0, "a");
        peer.send_bytes(b"f").await;
        for expected in ["b", "c", "f"] {
            assert_eq!(host.socket.recv_from().await.unwrap().0, expected);
        }
    });
}

#[test]
fn messages_past_the_queue_limit_are_dropped_and_counted_and_data_still_flows() {
    run(async || {
        let host = Host::with(Udx::builder().message_queue_limit(3 * OVERHEAD));
        let peer = RawPeer::facing(&host.socket).await;
        let mut stream = host.stream(1, peer.addr());
        for total in 1..=5_u64 {
            peer.send(Packet::new(MESSAGE, 0, b"")).await;
            peer.settle().await;
            assert_eq!(stream.stats().dropped_packets, total.saturating_sub(3));
        }
        assert_eq!(host.udx.stats().receive_memory, 3 * OVERHEAD);
        peer.send(Packet::new(DATA, 0, b"data")).await;
        assert_eq!(stream.read_chunk().await.unwrap().unwrap(), "data");
        assert_eq!(std::iter::from_fn(|| at_once(stream.recv_message())).count(), 3);
    });
}

#[test]
fn messages_count_towards_the_total_limit() {
    run(async || {
        let host = Host::with(Udx::builder().total_receive_limit(128 * KIB));
        let peer = RawPeer::facing(&host.socket).await;
        let streams = [1, 2, 3, 4].map(|id| host.stream(id, peer.addr()));
        for id in (1..=4).cycle().take(400) {
            peer.send(Packet::new(MESSAGE, 0, &[0; KIB]).to(id)).await;
        }
        peer.settle().await;
        assert_is!(host.udx.stats().receive_memory / KIB, 64..128);
        drop(streams);
        assert_eq!(host.udx.stats().receive_memory, 0);
    });
}

#[test]
fn past_the_event_limit_the_oldest_go_and_the_close_is_kept() {
    run(async || {
        let (host, peer) = (Host::with(Udx::builder().event_queue_limit(2)), Host::new());
        let stream = host.stream(1, peer.addr());
        stream.change_remote(&host.socket, 2, peer.addr()).unwrap();
        assert_eq!(stream.stats().dropped_events, 0);
        stream.destroy();
        assert_eq!(stream.stats().dropped_events, 1);
        let kept = events(&stream);
        assert_is!(&kept[..], [Event::RemoteChanged(_), Event::Closed(Err(Error::Destroyed))]);
    });
}

#[test]
fn past_the_lingering_limit_the_oldest_id_is_forgotten() {
    run(async || {
        let host = Host::with(Udx::builder().lingering_limit(2));
        let peer = RawPeer::facing(&host.socket).await;
        for id in 1..=3 {
            close_against(&peer, &mut host.stream(id, peer.addr())).await;
            assert_eq!(host.udx.stats().lingering_streams, id.min(2) as usize);
        }
        let end = |id| Packet::new(DATA | END, 0, b"bye").to(id);
        peer.send(end(2)).await;
        assert_is!(&peer.settle().await[..], [Packet { id: 2, .. }]);
        peer.send(end(1)).await;
        assert_eq!(host.socket.recv_from().await.unwrap().0, end(1).to_bytes());
    });
}
