//! Reading and writing.

use std::collections::HashSet;
use std::io::IoSlice;

use bytes::Bytes;
use futures_util::future::join_all;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt};
use udx::Udx;

use crate::assert_is;
use crate::support::link::{Fate, Side};
use crate::support::raw::{ACK, DATA, END, Packet, RawPeer};
use crate::support::*;

#[test]
fn bytes_cross_both_ways_over_ipv4_and_ipv6() {
    run(async || {
        for addr in ["127.0.0.1:0", "[::1]:0"] {
            let (mut a, mut b) = Host::on(addr).pair(&Host::on(addr), 1);
            swap(&mut a, &mut b, 4 * MIB).await;
        }
    });
}

#[test]
fn a_dual_stack_socket_carries_streams_of_both_families() {
    run(async || {
        let dual = Host::on("[::]:0");
        for (id, peer) in [(4, Host::new()), (6, Host::on("[::1]:0"))] {
            let mut a = dual.stream(id, peer.addr());
            let mut b = peer.stream(id, (peer.addr().ip(), dual.addr().port()).into());
            swap(&mut a, &mut b, MIB).await;
        }
    });
}

#[test]
#[cfg(target_os = "linux")]
fn a_socket_with_many_addresses_answers_from_the_one_that_the_peer_knows() {
    run(async || {
        for wildcard in ["0.0.0.0:0", "[::]:0"] {
            let (client, server) = (Host::new(), Host::on(wildcard));
            let mut a = client.stream(1, ([127, 0, 0, 2], server.addr().port()).into());
            let mut b = server.stream(1, client.addr());
            transfer(&mut a, &mut b, KIB).await;
            b.send_message(b"hello").await.unwrap();
            a.recv_message().await.unwrap();
            swap(&mut a, &mut b, MIB).await;
            assert_eq!(a.stats().refused_packets, 0);
        }
    });
}

#[test]
#[cfg(target_os = "linux")]
fn a_stream_that_connects_after_its_first_packet_answers_from_the_address_that_it_came_to() {
    run(async || {
        let (client, server) = (Host::new(), Host::on("0.0.0.0:0"));
        let mut a = client.stream(1, ([127, 0, 0, 2], server.addr().port()).into());
        let mut b = server.udx.stream(1).unwrap();
        b.set_firewall(|_, _| udx::Verdict::Accept);
        a.send_message(b"hello").await.unwrap();
        b.recv_message().await.unwrap();
        b.connect(&server.socket, 1, client.addr()).unwrap();
        transfer(&mut b, &mut a, KIB).await;
    });
}

#[test]
fn the_owner_of_written_bytes_may_use_the_stream_when_it_is_dropped() {
    struct Owner(Vec<u8>, udx::StreamHandle, std::sync::mpsc::Sender<bool>);
    impl AsRef<[u8]> for Owner {
        fn as_ref(&self) -> &[u8] {
            &self.0
        }
    }
    impl Drop for Owner {
        fn drop(&mut self) {
            self.2.send(self.1.is_closed()).unwrap();
        }
    }
    run(async || {
        let ((mut a, _b), (report, dropped)) = (pair(), std::sync::mpsc::channel());
        let handle = a.handle();
        let owned = |len| Bytes::from_owner(Owner(vec![7; len], handle.clone(), report.clone()));
        for len in [10, 64 * KIB] {
            a.write_bytes(owned(len)).await.unwrap().await.unwrap();
        }
        a.write_bytes(owned(64 * KIB)).await.unwrap();
        a.destroy();
        assert_eq!(dropped.try_iter().collect::<Vec<_>>(), [false, false, true]);
    });
}

#[test]
fn bytes_cross_with_offload_off_on_either_side() {
    run(async || {
        let udx = Udx::new();
        let socket = udx.socket_builder().offload(false).bind("127.0.0.1:0").unwrap();
        let (mut a, mut b) = Host { udx, socket }.pair(&Host::new(), 1);
        swap(&mut a, &mut b, 2 * MIB).await;
    });
}

#[test]
fn bytes_cross_a_lossy_link() {
    run(async || {
        let (mut a, mut b, link) = Host::new().linked_pair(&Host::new());
        link.make_lossy();
        swap(&mut a, &mut b, 2 * MIB).await;
        assert!(a.stats().retransmits > 0 && a.stats().recoveries > 0);
    });
}

#[test]
fn two_streams_of_one_socket_can_talk_to_each_other() {
    run(async || {
        let host = Host::new();
        let [mut a, mut b] = [(); 2].map(|()| host.udx.stream_builder().build().unwrap());
        a.connect(&host.socket, b.id(), host.addr()).unwrap();
        b.connect(&host.socket, a.id(), host.addr()).unwrap();
        swap(&mut a, &mut b, MIB).await;
    });
}

#[test]
fn many_streams_and_datagrams_share_a_socket() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let streams = (1..=100).map(async |id| {
            let (mut a, mut b) = here.pair(&there, id);
            swap(&mut a, &mut b, 10 * KIB + id as usize).await;
        });
        // Datagrams are unreliable, so each is repeated until it has crossed.
        let datagrams = async {
            for number in 0..50 {
                let mut arrived = std::iter::from_fn(|| at_once(there.socket.recv_from()));
                until(|| {
                    here.socket.try_send_to(&[number], there.addr()).unwrap();
                    arrived.any(|datagram| datagram.unwrap().0 == [number][..])
                })
                .await;
            }
        };
        tokio::join!(join_all(streams), datagrams);
    });
}

#[test]
fn random_ids_are_free_and_not_in_sequence() {
    let udx = Udx::new();
    let streams: Vec<_> = (0..100).map(|_| udx.stream_builder().build().unwrap()).collect();
    assert_eq!(streams.iter().map(|stream| stream.id()).collect::<HashSet<_>>().len(), 100);
    assert!(!streams.is_sorted_by_key(|stream| stream.id()));
}

#[test]
fn numbering_starts_where_it_is_told_to_and_wraps() {
    run(async || {
        let host = Host::new();
        let peer = RawPeer::facing(&host.socket).await;
        let mut stream = host.udx.stream_builder().id(1).seq(u32::MAX).build().unwrap();
        stream.connect_with_ack(&host.socket, 9, peer.addr(), 70).unwrap();
        stream.write_all(b"a").await.unwrap();
        assert_is!(peer.recv().await, Packet { id: 9, seq: u32::MAX, ack: 70, .. });

        peer.send(Packet::new(DATA, 70, b"b").acking(0)).await;
        assert_eq!(stream.read_u8().await.unwrap(), b'b');
        stream.acked().await.unwrap();
    });
}

#[test]
fn all_ways_of_writing_and_reading_can_be_mixed() {
    run(async || {
        let (mut a, mut b) = pair();
        a.write_all(b"one\n").await.unwrap();
        let slices = [&b"t"[..], b"", b"wo"].map(IoSlice::new);
        assert_eq!(a.write_vectored(&slices).await.unwrap(), 3);
        a.write_frame(b"three").await.unwrap();
        a.write_bytes(Bytes::new()).await.unwrap();
        assert_eq!(a.write(b"").await.unwrap(), 0);
        a.write_bytes("four".into()).await.unwrap();
        a.shutdown().await.unwrap();

        let (mut line, mut word) = (String::new(), [0; 3]);
        b.read_line(&mut line).await.unwrap();
        assert_eq!(b.read(&mut []).await.unwrap(), 0);
        b.read_exact(&mut word).await.unwrap();
        assert_eq!((&*line, &word), ("one\n", b"two"));
        assert_eq!(b.read_frame().await.unwrap().unwrap(), "three");
        assert_eq!(b.read_chunk().await.unwrap().unwrap(), "four");
        assert_is!(b.read_chunk().await, Ok(None));
        assert_eq!(b.fill_buf().await.unwrap(), b"");
    });
}

#[test]
fn a_large_vectored_write_takes_a_prefix_in_order() {
    run(async || {
        let (mut a, mut b) = pair();
        let sent = data(1, 2 * MIB);
        let mut slices: Vec<_> = sent.chunks(10_007).map(IoSlice::new).collect();
        let mut left = &mut slices[..];
        while !left.is_empty() {
            let written = a.write_vectored(left).await.unwrap();
            IoSlice::advance_slices(&mut left, written);
        }
        drop(a);
        assert_same(&read_all(&mut b).await, &sent);
    });
}

#[test]
fn shared_bytes_are_held_uncopied_until_acknowledged() {
    run(async || {
        let (mut a, mut b) = pair();
        let sent = Bytes::from(data(1, MIB));
        let receipt = a.write_bytes(sent.clone()).await.unwrap();
        assert!(!sent.is_unique());
        receipt.await.unwrap();
        assert!(sent.is_unique());

        drop(a);
        let mut got = Vec::new();
        while let Some(chunk) = b.read_chunk().await.unwrap() {
            assert!(!chunk.is_empty());
            got.extend_from_slice(&chunk);
        }
        assert_same(&got, &sent);
    });
}

#[test]
fn owned_halves_work_from_different_threads() {
    run_threaded(async || {
        let ((mut reader, mut writer), (mut far_reader, mut far_writer)) = {
            let (a, b) = pair();
            (a.into_split(), b.into_split())
        };
        tokio::spawn(async move { writer.write_all(&data(1, 4 * MIB)).await.unwrap() });
        tokio::spawn(async move { tokio::io::copy_buf(&mut far_reader, &mut far_writer).await });
        assert_same(&read_all(&mut reader).await, &data(1, 4 * MIB));
        reader.closed().await.unwrap();
    });
}

#[test]
fn after_a_half_close_the_other_direction_goes_on() {
    run(async || {
        let (mut a, mut b) = pair();
        a.shutdown().await.unwrap();
        assert_eq!(read_all(&mut b).await, b"");
        transfer(&mut b, &mut a, MIB).await;
        assert!(!a.is_closed() && !b.is_closed());

        b.shutdown().await.unwrap();
        tokio::try_join!(a.closed(), b.closed(), a.acked()).unwrap();
        a.shutdown().await.expect("a second shutdown is harmless");
    });
}

#[test]
fn what_is_unread_outlives_a_clean_close_and_the_socket() {
    run(async || {
        let there = Host::new();
        let (mut a, mut b) = Host::new().pair(&there, 1);
        a.write_all(b"kept").await.unwrap();
        tokio::try_join!(a.shutdown(), b.shutdown()).unwrap();
        there.socket.close().await;
        assert_eq!(read_all(&mut b).await, b"kept");
    });
}

#[test]
fn flush_does_not_wait_for_the_peer_but_acked_and_shutdown_do() {
    run(async || {
        let host = Host::new();
        let peer = RawPeer::facing(&host.socket).await;
        let mut stream = host.stream(1, peer.addr());
        let first = stream.write_bytes("first".into()).await.unwrap();
        stream.flush().await.unwrap();
        peer.recv_with(DATA).await;
        assert!(at_once(first.clone()).is_none());

        stream.write_all(b"second").await.unwrap();
        assert!(at_once(stream.shutdown()).is_none());
        let end = peer.recv_with(END).await;
        peer.send(Packet::new(ACK, 0, b"").acking(1)).await;
        first.await.unwrap();
        assert!(at_once(stream.acked()).is_none() && at_once(stream.shutdown()).is_none());

        peer.send(Packet::new(ACK, 0, b"").acking(end.seq + 1)).await;
        stream.acked().await.unwrap();
        stream.shutdown().await.unwrap();
    });
}

#[test]
fn small_writes_share_a_packet() {
    run(async || {
        let host = Host::new();
        let peer = RawPeer::facing(&host.socket).await;
        let mut stream = host.stream(1, peer.addr());
        for byte in 0..50 {
            at_once(stream.write_u8(byte)).unwrap().unwrap();
        }
        assert_eq!(peer.recv().await.body, Vec::from_iter(0..50));
    });
}

#[test]
fn a_stalled_reader_stops_the_writer_and_then_gets_everything() {
    run(async || {
        let there = Host::new();
        let (mut a, mut b, link) = Host::new().linked_pair(&there);
        let (closed, mut window_closed) = tokio::sync::watch::channel(false);
        link.set_rule(move |side, packet| {
            closed.send_modify(|closed| *closed |= side == Side::Right && packet.window == 0);
            Fate::Pass
        });
        let sent = data(1, 24 * MIB);
        let mut write = Box::pin(exchange(&mut a, &sent, b""));
        tokio::select! {
            () = &mut write => panic!("the writer was not stopped"),
            _ = window_closed.wait_for(|&closed| closed) => {}
        }
        assert_is!(there.udx.stats().receive_memory / MIB, 3..=4);
        tokio::join!(write, exchange(&mut b, b"", &sent));
    });
}
