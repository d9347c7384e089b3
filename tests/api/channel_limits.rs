//! What bounds channels: stalled readers, the limits, and a peer that breaks the rules.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use udx::{Error, Peer, Udx};

use crate::assert_is;
use crate::support::raw::{DATA, Packet, RawPeer};
use crate::support::*;

/// Sends 4 MiB on a new channel, which `b` finds behind `others` that it leaves alone.
async fn pass(a: &Peer, b: &Peer, others: usize) -> Vec<udx::Channel> {
    let mut near = a.open().await.unwrap();
    let mut left = Vec::new();
    for _ in 0..others {
        left.push(b.accept().await.unwrap());
    }
    let (mut far, sent, mut got) = (b.accept().await.unwrap(), data(1, 4 * MIB), vec![0; 4 * MIB]);
    tokio::try_join!(near.write_all(&sent), far.read_exact(&mut got)).unwrap();
    assert_same(&got, &sent);
    left
}

fn flood(mut channel: udx::Channel) {
    tokio::spawn(async move { while channel.write_all(&[0; 64 * KIB]).await.is_ok() {} });
}

#[test]
fn a_thousand_readers_that_never_read_stop_only_their_own_writers() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let [a, b] = <[_; 2]>::from(here.pair(&there, 1)).map(|stream| Peer::new(stream).unwrap());
        for _ in 0..1000 {
            flood(a.open().await.unwrap());
        }
        until(|| there.udx.stats().receive_memory > 12 * MIB).await;
        let _stalled = pass(&a, &b, 1000).await;
        assert!(there.udx.stats().receive_memory < 32 * MIB, "{:?}", there.udx.stats());
    });
}

#[test]
fn readers_that_stall_one_after_another_in_full_flow_leave_room_for_the_next() {
    run(async || {
        let there = Host::with(Udx::builder().stream_receive_limit(4 * MIB));
        let [a, b] = <[_; 2]>::from(Host::new().pair(&there, 1)).map(|it| Peer::new(it).unwrap());
        let mut stalled = Vec::new();
        for _ in 0..60 {
            flood(a.open().await.unwrap());
            let mut far = b.accept().await.unwrap();
            far.read_exact(&mut vec![0; MIB / 2]).await.unwrap();
            stalled.push(far);
        }
        pass(&a, &b, 0).await;
        assert!(there.udx.stats().receive_memory < 4 * MIB, "{:?}", there.udx.stats());
    });
}

#[test]
fn an_open_waits_at_the_peers_limit_until_that_drops_a_channel() {
    run(async || {
        let (a, b) = peers_with(Peer::builder().channel_limit(20));
        let mut opened = Vec::from_iter(std::iter::from_fn(|| a.try_open().ok()));
        assert_eq!(opened.len(), 16);
        for _ in 16..20 {
            opened.push(a.open().await.unwrap());
        }
        drop(opened);
        let mut first = b.accept().await.unwrap();
        assert_eq!(read_all(&mut first).await, b"");
        first.write_frame(b"").await.unwrap_err();
        assert_is!(a.try_open(), Err(Error::WouldBlock));
        drop(first);
        assert_eq!(a.open().await.unwrap().number(), 20);
    });
}

#[test]
fn a_channel_holds_no_more_than_its_limit_even_of_one_frame() {
    run(async || {
        let (a, b) = peers_with(Peer::builder().channel_receive_limit(100 * KIB));
        let mut near = a.open().await.unwrap();
        near.write_frame(&data(1, MIB)).await.unwrap();
        near.acked_to(100 * KIB as u64).await.unwrap();
        let mut far = pass(&a, &b, 1).await.remove(0);
        assert_eq!(far.try_read(&mut vec![0; MIB]).unwrap(), 100 * KIB);
    });
}

#[test]
fn a_dropped_or_closing_channel_whose_reader_takes_nothing_is_given_up() {
    run(async || {
        let (near, far) = Host::impatient().pair(&Host::new(), 1);
        let (a, b) = (Peer::new(near).unwrap(), Peer::new(far).unwrap());
        let [mut dropped, mut kept] = [(); 2].map(|()| a.try_open().unwrap());
        let receipt = dropped.write_frame(&vec![0; 4 * MIB]).await.unwrap();
        drop(dropped);
        assert_is!(receipt.await, Err(Error::Destroyed));
        kept.write_frame(&vec![0; 4 * MIB]).await.unwrap();
        a.close(1, b"").await;
        for _ in 0..2 {
            let read = b.accept().await.unwrap().read_frame().await;
            assert_is!(read, Err(Error::ChannelReset { code: 0, .. }));
        }
        assert_is!(b.accept().await, Err(Error::PeerClosed { code: 1, .. }));
    });
}

#[test]
fn the_largest_limit_and_timeout_work() {
    run(async || {
        let (a, b) = peers_with(Peer::builder().channel_receive_limit(usize::MAX));
        a.set_timeout(std::time::Duration::MAX).unwrap();
        pass(&a, &b, 0).await;
        a.close(0, b"").await;
        assert_is!(a.closed().await, Ok(()));
    });
}

#[test]
fn a_peer_that_keeps_a_gap_open_stays_within_the_total() {
    run(async || {
        let host = Host::with(Udx::builder().total_receive_limit(MIB));
        let raw = RawPeer::facing(&host.socket).await;
        let peer = Peer::new(host.stream(1, raw.addr())).unwrap();
        raw.send(Packet::new(DATA, 0, b"UDXC\x01\0\0\0--nonce-")).await;
        raw.send(Packet::new(DATA, 400, &[0])).await;
        for seq in 1..400_u32 {
            let piece = |i| record(1, 1, 1 + 2 * (u64::from(seq) * 80 + i), b"x");
            raw.send(Packet::new(DATA, seq, &Vec::from_iter((0..80).flat_map(piece)))).await;
            until(|| peer.stats().traffic.packets_received >= u64::from(seq) + 2).await;
        }
        assert!(peer.stats().dropped_packets > 0);
        assert!(host.udx.stats().receive_memory < MIB, "{:?}", host.udx.stats());
    });
}

/// As `docs/protocol.md` has it.
fn record(kind: u8, channel: u64, value: u64, body: &[u8]) -> Vec<u8> {
    let len = (body.len() as u16).to_le_bytes();
    [&[kind][..], &len, &channel.to_le_bytes()[..6], &value.to_le_bytes()[..7], body].concat()
}

#[test]
fn each_broken_rule_is_named() {
    let piece = |offset, bytes: &[u8]| record(1, 1, offset, bytes);
    let cases = [
        ("unknown kind", record(100, 0, 0, b"")),
        ("wrong length", record(3, 1, 0, b"x")),
        ("past the end of its packet", piece(0, b"abc")[..18].to_vec()),
        ("more channels than", record(1, 2 * 1024 + 1, 0, b"")),
        ("has not opened", record(1, 0, 0, b"")),
        ("more on a channel than", piece(16 << 20, b"x")),
        ("overlap", [piece(5, b"abc"), piece(3, b"abc")].concat()),
        ("overlap", [piece(0, b"abc"), piece(2, b"abc")].concat()),
        ("past the end of a channel", [record(2, 1, 0, b"a"), piece(1, b"b")].concat()),
        ("past the end of a channel", [piece(5, b"b"), record(2, 1, 0, b"a")].concat()),
        ("never sent", record(3, 1, 1, b"")),
        ("allowance of nothing", record(7, 1, 0, &[0; 4])),
        ("without closing", record(200, 0, 0, b"a later version's")),
    ];
    run(async move || {
        for (rule, records) in cases {
            let (near, mut raw) = pair();
            let peer = Peer::new(near).unwrap();
            raw.read_exact(&mut [0; 16]).await.unwrap();
            raw.write_all(&[b"UDXC\x01\0\0\0--nonce-", &records[..]].concat()).await.unwrap();
            let _ = raw.shutdown().await;
            assert_is!(peer.closed().await, Err(Error::BrokenChannelRule(text)) if text.contains(rule));
        }
    });
}
