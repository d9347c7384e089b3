//! Moving a live stream to another path.

use std::time::Duration;

use tokio::io::AsyncWriteExt;
use udx::{Error, Event, Udx};

use crate::assert_is;
use crate::support::link::{Fate, Link, Side};
use crate::support::raw::{ACK, DATA, HEADER_LEN, MESSAGE, Packet, RawPeer};
use crate::support::*;

#[test]
fn a_move_completes_when_earlier_writes_are_acknowledged_and_holds_the_old_socket_until_then() {
    run(async || {
        let old = Host::new();
        let new = old.sibling();
        let (old_peer, new_peer) =
            (RawPeer::facing(&old.socket).await, RawPeer::facing(&new.socket).await);
        let mut stream = old.stream(1, old_peer.addr());
        stream.write_all(b"before").await.unwrap();
        old_peer.recv().await;

        let moved = stream.change_remote(&new.socket, 8, new_peer.addr()).unwrap();
        stream.write_all(b"after").await.unwrap();
        assert_is!(new_peer.recv_with(DATA).await, Packet { id: 8, .. });
        assert_eq!((stream.socket(), stream.remote_id()), (Some(new.socket.clone()), Some(8)));
        assert!(at_once(moved.clone()).is_none() && !old.socket.is_idle());

        old_peer.send(Packet::new(DATA, 0, b"by the old path").acking(1)).await;
        moved.await.unwrap();
        assert!(old.socket.is_idle() && !new.socket.is_idle());
        assert_eq!(stream.read_chunk().await.unwrap().unwrap(), "by the old path");
        assert_is!(
            &events(&stream)[..],
            [Event::Connected(_), Event::RemoteChanged(to)] if to.remote_addr() == new_peer.addr()
        );
    });
}

#[test]
fn the_old_path_becomes_a_strangers_one_timeout_after_the_new_one_is_heard() {
    run(async || {
        let host = Host::impatient();
        let (old, new) = (RawPeer::facing(&host.socket).await, RawPeer::facing(&host.socket).await);
        let stream = host.stream(1, old.addr());
        stream.change_remote(&host.socket, 1, new.addr()).unwrap().await.unwrap();
        new.send(Packet::new(ACK, 0, b"")).await;
        new.settle().await;
        tokio::time::sleep(SHORT_TIMEOUT).await;
        old.send(Packet::new(MESSAGE, 0, b"")).await;
        old.settle().await;
        assert_eq!(stream.stats().refused_packets, 1);
    });
}

#[test]
fn estimates_start_afresh_unless_the_path_is_the_same() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let (mut a, mut b) = here.pair(&there, 1);
        let fresh = a.stats();
        transfer(&mut a, &mut b, 4 * MIB).await;
        a.change_remote(&here.socket, 1, there.addr()).unwrap().await.unwrap();
        assert!(a.stats().mtu == 1500 && a.stats().rtt.is_some());

        a.change_remote(&here.sibling().socket, 1, there.addr()).unwrap();
        let stats = a.stats();
        assert_eq!((stats.mtu, stats.rtt, stats.min_rtt), (1200, None, None));
        assert_eq!((stats.cwnd, stats.congestion_state), (fresh.cwnd, fresh.congestion_state));
    });
}

/// Moves a stream from one link to another, in the thick of two-way traffic. `prepare` gets the
/// old link and the new one just before.
fn move_under_traffic(prepare: fn(&Link, &Link)) {
    run(async move || {
        let (here, there) = (Host::new(), Host::new());
        let (mut a, mut b, old_link) = here.linked_pair(&there);
        let new = here.sibling();
        let new_link = Link::between(new.addr(), there.addr());
        follow(&b, 1);
        transfer(&mut a, &mut b, MIB).await;
        transfer(&mut b, &mut a, MIB).await;

        let (from_a, from_b) = (data(1, 3 * MIB), data(2, 3 * MIB));
        let (reader, writer) = a.split();
        let write = async {
            writer.write_all(&from_a[..MIB]).await.unwrap();
            prepare(&old_link, &new_link);
            let moved = writer.change_remote(&new.socket, 1, new_link.left_addr()).unwrap();
            writer.write_all(&from_a[MIB..]).await.unwrap();
            moved.await.unwrap();
            writer.shutdown().await.unwrap();
        };
        let (got, ..) = tokio::join!(read_all(reader), write, exchange(&mut b, &from_b, &from_a));
        assert_same(&got, &from_b);
        assert_eq!(b.remote_addr(), Some(new_link.right_addr()));
    });
}

#[test]
fn a_move_during_two_way_traffic_loses_nothing() {
    move_under_traffic(|old, new| [old, new].into_iter().for_each(Link::make_lossy));
}

#[test]
fn a_move_away_from_a_dead_path_loses_nothing() {
    move_under_traffic(|old, _| old.cut());
}

#[test]
fn a_move_to_a_path_with_a_smaller_mtu_loses_nothing() {
    move_under_traffic(|_, new| {
        new.set_rule(|_, packet| Fate::lose_if(28 + HEADER_LEN + packet.body.len() > 1280));
    });
}

#[test]
fn a_receiver_repeats_the_news_of_its_move_until_the_peer_has_it() {
    run(async || {
        let (here, there) =
            (Host::new(), Host::with(Udx::builder().timeout(Duration::from_secs(5))));
        let (mut a, mut b, old_link) = here.linked_pair(&there);
        follow(&b, 1);
        transfer(&mut b, &mut a, KIB).await;
        old_link.cut();

        let new_link = Link::between(here.addr(), there.addr());
        let mut from_mover = 0;
        new_link.set_rule(move |side, _| {
            from_mover += u32::from(side == Side::Left);
            Fate::lose_if(from_mover <= 2)
        });
        a.change_remote(&here.socket, 1, new_link.left_addr()).unwrap();
        b.write_frame(b"where are you?").await.unwrap().await.unwrap();
    });
}

#[test]
fn many_moves_in_a_row_lose_nothing_and_free_every_socket() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let (mut a, mut b) = here.pair(&there, 1);
        follow(&b, 1);
        let (sent, hosts) = (data(1, 10 * KIB), [(); 10].map(|()| here.sibling()));
        for (piece, host) in sent.chunks(KIB).zip(&hosts) {
            a.write_all(piece).await.unwrap();
            a.change_remote(&host.socket, 1, there.addr()).unwrap();
        }
        a.shutdown().await.unwrap();
        assert_same(&read_all(&mut b).await, &sent);
        assert!(here.socket.is_idle() && hosts[..9].iter().all(|host| host.socket.is_idle()));
    });
}

#[test]
fn a_stream_can_move_from_ipv4_to_ipv6() {
    run(async || {
        let (here, there) = (Host::on("[::]:0"), Host::on("[::]:0"));
        let on =
            |ip: &str, host: &Host| (ip.parse::<std::net::IpAddr>().unwrap(), host.addr().port());
        let mut a = here.stream(1, on("127.0.0.1", &there).into());
        let mut b = there.stream(1, on("127.0.0.1", &here).into());
        follow(&b, 1);
        a.write_frame(&data(1, MIB)).await.unwrap();
        until(|| a.stats().mtu > 1200).await;
        a.change_remote(&here.socket, 1, on("::1", &there).into()).unwrap();
        assert_same(&b.read_frame().await.unwrap().unwrap(), &data(1, MIB));
        swap(&mut a, &mut b, MIB).await;
        assert_eq!(b.remote_addr(), Some(on("::1", &here).into()));
    });
}

#[test]
fn a_stream_that_dies_during_a_move_fails_the_move_and_frees_both_sockets() {
    run(async || {
        let old = Host::new();
        let (new, peer) = (old.sibling(), RawPeer::facing(&old.socket).await);
        let mut stream = old.stream(1, peer.addr());
        stream.write_all(b"never acknowledged").await.unwrap();
        let moved = stream.change_remote(&new.socket, 1, peer.addr()).unwrap();
        stream.destroy();
        assert_is!(moved.await, Err(Error::Destroyed));
        tokio::join!(old.socket.close(), new.socket.close());
    });
}

#[test]
fn a_stream_can_leave_a_closing_socket_but_not_move_to_one() {
    run(async || {
        let (old, there) = (Host::new(), Host::new());
        let (new, closed) = (old.sibling(), old.sibling());
        let (mut a, mut b) = old.pair(&there, 1);
        follow(&b, 1);
        closed.socket.close().await;
        assert_is!(a.change_remote(&closed.socket, 1, there.addr()), Err(Error::SocketClosed));
        a.write_frame(b"in flight").await.unwrap();
        at_once(old.socket.close());
        a.change_remote(&new.socket, 1, there.addr()).unwrap();
        old.socket.closed().await;
        b.read_frame().await.unwrap();
        swap(&mut a, &mut b, MIB).await;
    });
}
