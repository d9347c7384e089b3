//! Strangers, and peers that send nonsense.

use tokio::io::AsyncWriteExt;

use crate::support::raw::{ACK, DATA, DESTROY, END, HEARTBEAT, MESSAGE, Packet, RawPeer};
use crate::support::*;

#[test]
fn a_stranger_can_neither_inject_nor_acknowledge_nor_reset_and_gets_no_reply() {
    run(async || {
        let host = Host::new();
        let (peer, stranger) =
            (RawPeer::facing(&host.socket).await, RawPeer::facing(&host.socket).await);
        let (mut connected, mut waiting) =
            (host.stream(1, peer.addr()), host.udx.stream(2).unwrap());
        connected.write_all(b"x").await.unwrap();
        peer.recv().await;
        for stream in [&mut connected, &mut waiting] {
            for flags in [ACK, DATA, END, MESSAGE, HEARTBEAT, DESTROY] {
                stranger.send(Packet::new(flags, 0, b"evil").to(stream.id()).acking(1)).await;
            }
            assert_eq!(stranger.settle().await, []);
            assert_eq!(stream.stats().refused_packets, 6);
            assert!(at_once(stream.read_chunk()).is_none());
            assert!(at_once(stream.recv_message()).is_none());
        }
        assert!(at_once(connected.acked()).is_none());
    });
}

#[test]
fn a_stranger_gets_no_reply_from_a_lingering_stream() {
    run(async || {
        let host = Host::new();
        let (peer, stranger) =
            (RawPeer::facing(&host.socket).await, RawPeer::facing(&host.socket).await);
        crate::closing::close_against(&peer, &mut host.stream(1, peer.addr())).await;
        stranger.send(Packet::new(END, 0, b"")).await;
        assert_eq!((stranger.settle().await, peer.settle().await), (vec![], vec![]));
    });
}

#[test]
fn a_data_offset_past_the_end_is_dropped_and_counted() {
    run(async || {
        let host = Host::new();
        let peer = RawPeer::facing(&host.socket).await;
        let mut stream = host.stream(1, peer.addr());
        let mut bytes = Packet::new(DATA, 0, b"short").to_bytes();
        bytes[3] = 6;
        peer.send_bytes(&bytes).await;
        assert_eq!(peer.settle().await, []);
        assert_eq!(stream.stats().dropped_packets, 1);
        assert!(at_once(stream.read_chunk()).is_none());
    });
}

#[test]
fn the_longest_datagram_is_not_cut_short_as_stream_data() {
    run(async || {
        let host = Host::new();
        let peer = RawPeer::facing(&host.socket).await;
        let (mut stream, sent) = (host.stream(1, peer.addr()), data(1, 65_487));
        peer.send(Packet::new(DATA | END, 0, &sent)).await;
        assert_same(&read_all(&mut stream).await, &sent);
    });
}

#[test]
fn a_peer_that_sends_random_packets_does_not_disturb_its_neighbour() {
    run(async || {
        let (here, mut random) = (Host::new(), fastrand::Rng::with_seed(1));
        let (peer, (mut a, mut b)) =
            (RawPeer::facing(&here.socket).await, here.pair(&Host::new(), 2));
        let babble = async {
            for _ in 0..50 {
                let mut victim = here.stream(1, peer.addr());
                victim.write_frame(&[0; 20 * KIB]).await.unwrap();
                for _ in 0..100 {
                    let [seq, ack] = [(); 2].map(|()| {
                        let centre = random.choice([0, 0, 0, 1_u32 << 31]).unwrap();
                        centre.wrapping_add_signed(random.i32(-3..20))
                    });
                    let body = data(random.u64(..), random.usize(..2000));
                    let mut bytes = Packet::new(random.u8(..), seq, &body).acking(ack).to_bytes();
                    bytes[2] &= if random.u8(..50) == 0 { !0 } else { !DESTROY };
                    bytes[3] = random.choice([0, 0, 8, 255]).unwrap();
                    peer.send_bytes(&bytes).await;
                }
                victim.destroy();
            }
        };
        tokio::join!(babble, swap(&mut a, &mut b, 4 * MIB));
        assert_eq!(here.udx.stats().receive_memory, 0);
    });
}
