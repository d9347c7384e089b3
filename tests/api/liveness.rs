//! Keepalives and timeouts.

use std::io::ErrorKind;
use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::time::sleep;
use udx::{Error, Udx};

use crate::assert_is;
use crate::support::link::Fate;
use crate::support::raw::{ACK, HEARTBEAT, Packet, RawPeer};
use crate::support::*;

#[test]
fn a_silent_peer_is_a_timeout_and_not_the_end() {
    run(async || {
        let (mut a, _b, link) = Host::impatient().linked_pair(&Host::new());
        link.cut();
        a.write_all(b"hello?").await.unwrap();
        let error = a.read_chunk().await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::TimedOut);
        assert_is!(error, Error::TimedOut { after, refused: None, .. } if after >= SHORT_TIMEOUT);
    });
}

#[test]
fn an_idle_stream_sends_nothing_and_never_times_out() {
    run(async || {
        let host = Host::impatient();
        let peer = RawPeer::facing(&host.socket).await;
        let stream = host.stream(1, peer.addr());
        stream.set_keepalive(Some(Duration::from_millis(1))).unwrap();
        stream.set_keepalive(None).unwrap();
        sleep(2 * SHORT_TIMEOUT).await;
        assert_eq!(peer.settle().await, []);
        assert!(!stream.is_closed());
    });
}

#[test]
fn keepalive_asks_again_after_each_answer_and_times_out_on_a_vanished_peer() {
    run(async || {
        let host = Host::with(Udx::builder().timeout(Duration::from_secs(1)));
        let peer = RawPeer::facing(&host.socket).await;
        let stream = host.stream(1, peer.addr());
        stream.set_keepalive(Some(Duration::from_millis(5))).unwrap();
        for _ in 0..5 {
            assert_is!(peer.recv().await, Packet { flags: HEARTBEAT, .. });
            peer.send(Packet::new(ACK, 0, b"")).await;
        }
        assert_is!(stream.closed().await, Err(Error::TimedOut { .. }));
    });
}

#[test]
fn a_stalled_reader_is_no_timeout_until_it_vanishes() {
    run(async || {
        let timeout = Duration::from_secs(1);
        let there = Host::with(Udx::builder().stream_receive_limit(64 * KIB));
        let (mut a, _b, link) = Host::with(Udx::builder().timeout(timeout)).linked_pair(&there);
        let receipt = a.write_bytes(data(1, MIB).into()).await.unwrap();
        sleep(2 * timeout).await;
        assert!(!a.is_closed());
        link.cut();
        assert_is!(receipt.await, Err(Error::TimedOut { .. }));
    });
}

#[test]
fn a_thread_that_was_blocked_for_longer_than_the_timeout_carries_on() {
    run(async || {
        let host = Host::with(Udx::builder().timeout(Duration::from_secs(1)));
        let (mut a, mut b) = host.pair(&Host::new(), 1);
        a.write_bytes(data(1, MIB).into()).await.unwrap();
        until(|| a.stats().traffic.packets_sent > 0).await;
        std::thread::sleep(Duration::from_millis(1500));
        let sent = data(1, MIB);
        tokio::join!(exchange(&mut a, b"", b""), exchange(&mut b, b"", &sent));
    });
}

#[test]
fn a_path_that_starts_to_swallow_large_packets_is_a_timeout_that_says_so() {
    run(async || {
        // Long enough for the tries that lead to the fall-back, even when round trips are slow.
        let host = Host::with(Udx::builder().timeout(Duration::from_secs(3)));
        let (mut a, mut b, link) = host.linked_pair(&Host::new());
        while a.stats().mtu < 1500 {
            transfer(&mut a, &mut b, 64 * KIB).await;
        }
        link.set_rule(|_, packet| Fate::lose_if(packet.body.len() > 1300));
        let error = a.write_frame(&[0; 10 * KIB]).await.unwrap().await.unwrap_err();
        assert!(error.to_string().contains("MTU may have shrunk"), "{error}");
        assert_eq!(a.stats().mtu, 1200);
    });
}
