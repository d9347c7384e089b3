//! Firewalls, relays and migration.

use std::cell::Cell;
use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::time::sleep;
use udx::Event;

use crate::support::process::{Process, pump};
use crate::support::{
    Host, KIB, MIB, assert_same, at_once, data, exchange, follow, read_all, swap,
};
use crate::with_each_version;

#[test]
fn we_connect_from_our_firewall() {
    with_each_version(async |native| {
        let host = Host::new();
        let mut stream = host.udx.stream(1).unwrap();
        follow(&stream, 1);
        let peer = Process::start(native.peer(), &format!("pipe --remote {}", host.addr())).await;
        let (ours, theirs) = (data(1, MIB), data(2, MIB));
        let talk = async {
            assert!(matches!(stream.next_event().await, Some(Event::Connected(_))));
            exchange(&mut stream, &ours, &theirs).await;
        };
        assert_same(&tokio::join!(peer.finish(&theirs), talk).0, &ours);
    });
}

#[test]
fn it_connects_from_its_firewall() {
    with_each_version(async |native| {
        let peer = Process::start(native.peer(), "pipe").await;
        let mut stream = Host::new().stream(1, peer.addr());
        let (ours, theirs) = (data(1, MIB), data(2, MIB));
        let (got, ()) = tokio::join!(peer.finish(&theirs), exchange(&mut stream, &ours, &theirs));
        assert_same(&got, &ours);
    });
}

#[test]
fn our_relay_joins_its_peers() {
    with_each_version(async |native| {
        let relay = Host::new();
        let arguments = |id| format!("pipe --remote {} --id {id} --remote-id {id}", relay.addr());
        let one = Process::start(native.peer(), &arguments(1)).await;
        let two = Process::start(native.peer(), &arguments(2)).await;
        let _legs = relay.relay(one.addr(), two.addr());

        let (from_one, from_two) = (data(1, 2 * MIB), data(2, 2 * MIB));
        let (at_one, at_two) = tokio::join!(one.finish(&from_one), two.finish(&from_two));
        assert_same(&at_one, &from_two);
        assert_same(&at_two, &from_one);
    });
}

#[test]
fn its_relay_joins_our_peers() {
    with_each_version(async |native| {
        let (one, two) = (Host::new(), Host::new());
        let arguments = format!("relay --left {} --right {}", one.addr(), two.addr());
        let relay = Process::start(native.peer(), &arguments).await;
        let (mut a, mut b) = (one.stream(1, relay.addr()), two.stream(2, relay.addr()));
        a.send_message(b"first").await.unwrap();
        assert_eq!(b.recv_message().await.unwrap().unwrap().0, "first");
        swap(&mut a, &mut b, 2 * MIB).await;
    });
}

#[derive(Clone, Copy, PartialEq)]
enum First {
    Ours,
    Theirs,
}

/// Both sides leave a relay during two-way traffic, the relay stops, and the traffic goes on.
fn migrate(first: First) {
    with_each_version(async move |native| {
        let (host, relay) = (Host::new(), Host::new());
        let mut arguments =
            format!("pipe --remote {} --id 2 --remote-id 2 --direct-id 1", relay.addr());
        if first == First::Theirs {
            arguments += &format!(" --direct {}", host.addr());
        }
        let mut peer = Process::start(native.peer(), &arguments).await;
        let legs = relay.relay(host.addr(), peer.addr());
        let (mut reader, mut writer) = host.stream(1, relay.addr()).into_split();
        let direct = peer.addrs[1];
        // What udx-native numbered before its move still goes to the relay, but from its new socket.
        legs[1].set_firewall(move |_, path| match path.remote_addr() == direct {
            true => udx::Verdict::Accept,
            false => udx::Verdict::Refuse,
        });

        let (ours, theirs) = (data(1, 2 * MIB), data(2, 4 * MIB));
        let write = async {
            if first == First::Theirs {
                follow(&writer, 2);
            }
            writer.write_all(&ours[..512 * KIB]).await.unwrap();
            if first == First::Ours {
                writer.change_remote(&host.socket, 2, direct).unwrap();
            }
            writer.write_all(&ours[512 * KIB..MIB]).await.unwrap();
            while !matches!(writer.next_event().await.unwrap(), Event::RemoteChanged(_)) {}
            assert_eq!(peer.log.next_line().await.unwrap().unwrap(), "moved");
            drop(legs);
            writer.write_all(&ours[MIB..]).await.unwrap();
            writer.acked().await.unwrap();
            writer.shutdown().await.unwrap();
        };
        let (at_peer, here, ()) =
            tokio::join!(pump(&mut peer.child, &theirs), read_all(&mut reader), write);
        assert_same(&at_peer, &ours);
        assert_same(&here, &theirs);
        assert_eq!(reader.remote_addr(), Some(direct));
        assert!(relay.udx.stats().traffic.packets_sent > 0);
        peer.succeed().await;
    });
}

#[test]
fn we_leave_a_relay_first_and_it_follows() {
    migrate(First::Ours);
}

#[test]
fn it_leaves_a_relay_first_and_we_follow() {
    migrate(First::Theirs);
}

#[test]
fn the_relay_can_go_once_the_path_is_confirmed_though_a_writing_peer_follows_late() {
    with_each_version(async |native| {
        let (host, relay) = (Host::new(), Host::new());
        let arguments =
            format!("pipe --remote {} --id 2 --remote-id 2 --direct-id 1 --late 500", relay.addr());
        let mut peer = Process::start(native.peer(), &arguments).await;
        let legs = relay.relay(host.addr(), peer.addr());
        legs[1].set_firewall(|_, _| udx::Verdict::Accept);
        let (mut stream, direct) = (host.stream(1, relay.addr()), peer.addrs[1]);
        let (handle, theirs) = (stream.handle(), data(2, 2 * MIB));

        let (mut input, has_relay) = (peer.child.stdin.take().unwrap(), Cell::new(true));
        let write = async {
            let mut pieces = theirs.chunks(4 * KIB);
            while has_relay.get() {
                input.write_all(pieces.next().expect("the path is not confirmed")).await.unwrap();
                sleep(Duration::from_millis(20)).await;
            }
            input.write_all(&pieces.collect::<Vec<_>>().concat()).await.unwrap();
            drop(input);
        };
        let leave_relay = async {
            handle.change_remote(&host.socket, 2, direct).unwrap().await.unwrap();
            assert!(at_once(handle.path_confirmed()).is_none());
            handle.path_confirmed().await.unwrap();
            legs.iter().for_each(|leg| leg.destroy());
            has_relay.set(false);
        };
        tokio::join!(write, leave_relay, exchange(&mut stream, b"", &theirs));
        assert!(legs[1].stats().traffic.packets_received > 10);
        peer.succeed().await;
    });
}
