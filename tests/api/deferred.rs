//! A firewall that answers later.

use tokio::io::AsyncReadExt;
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};
use udx::{Error, Stranger, StreamHandle, Verdict};

use crate::assert_is;
use crate::support::raw::{DATA, Packet, RawPeer};
use crate::support::*;

fn defer(stream: &StreamHandle) -> UnboundedReceiver<Stranger> {
    let (ask, strangers) = unbounded_channel();
    stream.set_deferred_firewall(move |stranger| drop(ask.send(stranger)));
    strangers
}

#[test]
fn one_verdict_lets_in_all_that_a_source_has_sent_meanwhile() {
    run(async || {
        let host = Host::new();
        let (peer, mut stream) = (RawPeer::facing(&host.socket).await, host.udx.stream(1).unwrap());
        let mut strangers = defer(&stream);
        for (seq, byte) in (0..).zip(b"held".chunks(1)) {
            peer.send(Packet::new(DATA, seq, byte)).await;
        }
        assert_eq!(peer.settle().await, []);
        assert_is!(stream.try_read(&mut [0; 4]), Err(Error::WouldBlock));

        let stranger = strangers.recv().await.unwrap();
        assert_eq!((stranger.path().remote_addr(), stranger.stream()), (peer.addr(), &*stream));
        std::thread::spawn(|| stranger.judge(Verdict::Accept));
        let mut got = [0; 4];
        stream.read_exact(&mut got).await.unwrap();
        assert_eq!((&got, strangers.len()), (b"held", 0));
    });
}

#[test]
fn a_stream_and_its_neighbours_go_on_while_a_stranger_waits_and_dropping_it_refuses() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let ((mut a, mut b), (mut c, mut d)) = (here.pair(&there, 1), here.pair(&there, 2));
        let (mut strangers, intruder) = (defer(&b), RawPeer::facing(&there.socket).await);
        intruder.send(Packet::new(DATA, 0, b"forged")).await;
        let stranger = strangers.recv().await.unwrap();
        tokio::join!(transfer(&mut a, &mut b, MIB), transfer(&mut c, &mut d, MIB));
        assert_eq!(b.stats().refused_packets, 0);
        drop(stranger);
        assert_eq!((b.stats().refused_packets, there.udx.stats().receive_memory), (1, 0));
    });
}

#[test]
fn what_waits_for_verdicts_is_bounded_in_bytes_and_in_sources_and_goes_with_the_stream() {
    run(async || {
        let host = Host::new();
        let stream = host.udx.stream(1).unwrap();
        let mut strangers = defer(&stream);
        for _ in 0..20 {
            let peer = RawPeer::facing(&host.socket).await;
            for seq in 0..10 {
                peer.send(Packet::new(DATA, seq, &[0; 1000])).await;
            }
            peer.settle().await;
        }
        let held = host.udx.stats().receive_memory;
        assert!((90 * KIB..=96 * KIB).contains(&held), "{held} bytes");
        assert_eq!((strangers.len(), stream.stats().dropped_packets), (16, 200 - 85));
        stream.destroy();
        strangers.recv().await.unwrap().judge(Verdict::Accept);
        assert_eq!(
            (host.udx.stats().receive_memory, stream.stats().traffic.packets_received),
            (0, 0)
        );
    });
}

#[test]
fn a_roaming_stream_follows_its_peer_only_once_the_verdict_is_in() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let (mut a, mut b) = here.pair(&there, 1);
        b.set_roaming(true).unwrap();
        transfer(&mut a, &mut b, KIB).await;
        let (mut strangers, moved) = (defer(&b), here.sibling());
        a.change_remote(&moved.socket, 1, there.addr()).unwrap();
        here.socket.close().await;
        // One question is about the packets, and one about the move.
        let questions = [strangers.recv().await.unwrap(), strangers.recv().await.unwrap()];
        assert_eq!(b.remote_addr(), Some(here.addr()));
        questions.into_iter().for_each(|stranger| stranger.judge(Verdict::Accept));
        assert_eq!(b.remote_addr(), Some(moved.addr()));
        transfer(&mut b, &mut a, MIB).await;
    });
}
