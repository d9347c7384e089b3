//! The hook that decides on packets from outside a stream's path.

use std::sync::{Arc, mpsc};

use tokio::io::AsyncWriteExt;
use udx::{Error, Event, Verdict};

use crate::assert_is;
use crate::support::raw::{DATA, MESSAGE, Packet, RawPeer};
use crate::support::*;

#[test]
fn the_hook_sees_the_socket_and_source_of_each_packet_from_outside_the_path() {
    run(async || {
        let host = Host::new();
        let other = host.sibling();
        let [peer, stranger] =
            [RawPeer::facing(&host.socket).await, RawPeer::facing(&other.socket).await];
        let (stream, (seen, paths)) = (host.udx.stream(1).unwrap(), mpsc::channel());
        stream.set_firewall(move |_, path| {
            seen.send((path.socket().clone(), path.remote_addr())).unwrap();
            Verdict::Refuse
        });
        let knock = async |peer: &RawPeer| {
            peer.send(Packet::new(MESSAGE, 0, b"")).await;
            peer.send(Packet::new(MESSAGE, 0, b"")).await;
            peer.settle().await;
            paths.try_iter().collect::<Vec<_>>()
        };
        assert_eq!(knock(&peer).await, vec![(host.socket.clone(), peer.addr()); 2]);
        stream.connect(&host.socket, 1, peer.addr()).unwrap();
        assert_eq!(knock(&peer).await, []);
        assert_eq!(knock(&stranger).await, vec![(other.socket.clone(), stranger.addr()); 2]);
        assert_eq!(stream.stats().refused_packets, 4);
    });
}

#[test]
fn the_peers_address_on_another_socket_is_outside_the_path() {
    run(async || {
        let host = Host::new();
        let peer = RawPeer::facing(&host.sibling().socket).await;
        let stream = host.stream(1, peer.addr());
        peer.send(Packet::new(DATA, 0, b"x")).await;
        assert_eq!(peer.settle().await, []);
        assert_eq!(stream.stats().refused_packets, 1);
    });
}

#[test]
fn a_hook_can_connect_and_that_packet_is_processed() {
    run(async || {
        let host = Host::new();
        let (peer, mut stream) = (RawPeer::facing(&host.socket).await, host.udx.stream(1).unwrap());
        follow(&stream, 8);
        peer.send(Packet::new(DATA, 0, b"once")).await;
        assert_eq!(stream.read_chunk().await.unwrap().unwrap(), "once");
        assert_is!(peer.recv().await, Packet { id: 8, ack: 1, .. });
        assert_is!(&events(&stream)[..], [Event::Connected(a), Event::PathAccepted(b)] if a == b);
    });
}

#[test]
fn a_hook_can_move_the_stream_and_that_packet_is_processed() {
    run(async || {
        let host = Host::new();
        let (old, new) = (RawPeer::facing(&host.socket).await, RawPeer::facing(&host.socket).await);
        let mut stream = host.stream(1, old.addr());
        follow(&stream, 8);
        new.send(Packet::new(DATA, 0, b"once")).await;
        assert_eq!(stream.read_chunk().await.unwrap().unwrap(), "once");
        assert_is!(new.recv().await, Packet { id: 8, ack: 1, .. });
        assert_eq!(old.settle().await, []);
    });
}

#[test]
fn data_accepted_before_connect_is_kept_and_acknowledged_on_connect() {
    run(async || {
        let host = Host::new();
        let (peer, mut stream) = (RawPeer::facing(&host.socket).await, host.udx.stream(1).unwrap());
        stream.set_firewall(|_, _| Verdict::Accept);
        peer.send(Packet::new(DATA, 1, b"ly")).await;
        peer.send(Packet::new(DATA, 0, b"ear")).await;
        assert_eq!(peer.settle().await, []);
        assert_is!(&events(&stream)[..], [Event::PathAccepted(_)]);

        let renumbered = stream.connect_with_ack(&host.socket, 1, peer.addr(), 5);
        assert_is!(renumbered, Err(Error::InvalidInput(_)));
        stream.connect(&host.socket, 1, peer.addr()).unwrap();
        assert_is!(peer.recv().await, Packet { ack: 2, .. });
        assert_eq!(stream.read_chunk().await.unwrap().unwrap(), "early");
    });
}

#[test]
fn accepting_a_packet_does_not_move_the_stream_and_clearing_the_hook_refuses_again() {
    run(async || {
        let host = Host::new();
        let (peer, guest) =
            (RawPeer::facing(&host.socket).await, RawPeer::facing(&host.socket).await);
        let mut stream = host.stream(1, peer.addr());
        stream.set_firewall(|_, _| Verdict::Accept);
        guest.send(Packet::new(DATA, 0, b"in")).await;
        assert_is!(peer.recv().await, Packet { ack: 1, .. });

        stream.clear_firewall();
        guest.send(Packet::new(DATA, 1, b"out")).await;
        assert_eq!(guest.settle().await, []);
        assert_eq!(stream.read_chunk().await.unwrap().unwrap(), "in");
    });
}

#[test]
fn a_hook_can_use_everything_without_deadlock() {
    run(async || {
        let host = Host::new();
        let (peer, stream) = (RawPeer::facing(&host.socket).await, host.udx.stream(1).unwrap());
        let udx = host.udx.clone();
        stream.set_firewall(move |stream, path| {
            let socket = path.socket();
            stream.connect(socket, 1, path.remote_addr()).unwrap();
            stream.try_send_message(b"from the hook").unwrap();
            socket.try_send_to_with_ttl(b"", path.remote_addr(), 5).unwrap();
            assert_eq!(socket.streams(), [stream.handle()]);
            assert_eq!(stream.stats().refused_packets + socket.stats().send_errors, 0);
            stream.clear_firewall();
            udx.shutdown();
            Verdict::Accept
        });
        peer.send(Packet::new(DATA, 0, b"x")).await;
        assert_is!(stream.closed().await, Err(Error::Shutdown));
        assert_eq!(peer.recv().await.body, b"from the hook");
    });
}

#[test]
fn a_panic_in_a_hook_fails_that_stream_only() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let ((doomed, doomed_peer), (mut a, mut b)) = (here.pair(&there, 1), here.pair(&there, 2));
        doomed.set_firewall(|_, _| panic!("on purpose"));
        RawPeer::facing(&here.socket).await.send(Packet::new(DATA, 0, b"x")).await;
        assert_is!(doomed.closed().await, Err(Error::FirewallPanicked));
        assert_is!(doomed_peer.closed().await, Err(Error::Reset));
        swap(&mut a, &mut b, MIB).await;
    });
}

#[test]
fn a_hook_is_dropped_when_its_stream_closes_and_may_own_it() {
    run(async || {
        let (host, token) = (Host::new(), Arc::new(()));
        let stream = host.udx.stream(1).unwrap();
        let (handle, owned) = (stream.handle(), (stream, token.clone()));
        handle.set_firewall(move |_, _| {
            let _owned = &owned;
            Verdict::Refuse
        });
        assert_eq!(Arc::strong_count(&token), 2);
        handle.destroy();
        assert_eq!(Arc::strong_count(&token), 1);
    });
}

#[test]
fn a_timeout_after_refusals_names_the_refused_address() {
    run(async || {
        let host = Host::impatient();
        let (peer, moved) =
            (RawPeer::facing(&host.socket).await, RawPeer::facing(&host.socket).await);
        let mut stream = host.stream(1, peer.addr());
        stream.write_all(b"x").await.unwrap();
        peer.recv().await;
        moved.send(Packet::new(DATA, 0, b"y").acking(1)).await;
        let error = stream.acked().await.unwrap_err().to_string();
        assert!(error.ends_with(&format!("refused packets from {}", moved.addr())), "{error}");
    });
}
