//! Legs that pass packets on.

use tokio::io::AsyncWriteExt;
use udx::{Error, Verdict};

use crate::assert_is;
use crate::support::raw::{DATA, DESTROY, HEADER_LEN, Packet, RawPeer};
use crate::support::*;

#[test]
fn peers_talk_through_legs_on_one_socket_or_two() {
    run(async || {
        for has_two_sockets in [false, true] {
            let (one, two, left) = (Host::new(), Host::new(), Host::new());
            let sibling = left.sibling();
            let right = if has_two_sockets { &sibling } else { &left };
            let legs = [left.stream(1, one.addr()), right.stream(2, two.addr())];
            wire(&legs);
            let (mut a, mut b) = (one.stream(1, left.addr()), two.stream(2, right.addr()));
            a.send_message(b"hello").await.unwrap();
            assert_eq!(b.recv_message().await.unwrap().unwrap().0, "hello");
            swap(&mut a, &mut b, 4 * MIB).await;
            assert_eq!(left.udx.stats().receive_memory, 0);
            assert!(legs[0].stats().traffic.bytes_received > 4 * MIB as u64);
        }
    });
}

async fn raw_peers(relay: &Host) -> (RawPeer, RawPeer) {
    (RawPeer::facing(&relay.socket).await, RawPeer::facing(&relay.socket).await)
}

#[test]
fn a_relay_changes_only_the_id_and_answers_nothing() {
    run(async || {
        let relay = Host::new();
        let (one, two) = raw_peers(&relay).await;
        let mut legs = relay.relay(one.addr(), two.addr());
        let packet = Packet::new(DATA | 0x80, 77, b"payload").acking(99);
        one.send(packet.clone()).await;
        assert_eq!(one.settle().await, []);
        assert_eq!(two.settle().await, [packet.to(2)]);
        assert!(at_once(legs[0].read_chunk()).is_none());
    });
}

#[test]
fn the_firewall_runs_before_relaying() {
    run(async || {
        let relay = Host::new();
        let ((one, two), stranger) =
            (raw_peers(&relay).await, RawPeer::facing(&relay.socket).await);
        let legs = relay.relay(one.addr(), two.addr());
        for (verdict, forwarded) in [(Verdict::Refuse, 0), (Verdict::Accept, 1)] {
            legs[0].set_firewall(move |_, _| verdict);
            stranger.send(Packet::new(DATA, 0, b"x")).await;
            assert_eq!(stranger.settle().await, []);
            assert_eq!(two.settle().await.len(), forwarded);
        }
    });
}

#[test]
fn legs_can_learn_their_peers_in_the_firewall() {
    run(async || {
        let relay = Host::new();
        let legs = [1, 2].map(|id| relay.udx.stream(id).unwrap());
        wire(&legs);
        legs.iter().for_each(|leg| follow(leg, leg.id()));
        let [mut a, mut b] = [1, 2].map(|id| Host::new().stream(id, relay.addr()));
        // Messages are never resent, so this one can only have waited for the other leg.
        a.send_message(b"early").await.unwrap();
        legs[0].next_event().await;
        swap(&mut a, &mut b, MIB).await;
        assert_eq!(b.recv_message().await.unwrap().unwrap().0, "early");
    });
}

#[test]
fn only_64_kib_of_early_packets_wait_for_the_other_leg() {
    run(async || {
        let relay = Host::new();
        let (one, two) = raw_peers(&relay).await;
        let legs = [relay.stream(1, one.addr()), relay.udx.stream(2).unwrap()];
        wire(&legs);
        for seq in 0..100 {
            one.send(Packet::new(DATA, seq, &[0; KIB - HEADER_LEN])).await;
        }
        one.settle().await;
        legs[1].connect(&relay.socket, 2, two.addr()).unwrap();
        let waited = two.settle().await;
        assert_is!(waited.len(), 50..=64);
        assert!(waited.iter().zip(0..).all(|(packet, seq)| (packet.id, packet.seq) == (2, seq)));
        assert_eq!(legs[1].stats().dropped_packets, 100 - waited.len() as u64);
    });
}

#[test]
fn a_reset_is_forwarded_and_closes_both_legs() {
    run(async || {
        let relay = Host::new();
        let (one, two) = raw_peers(&relay).await;
        let legs = relay.relay(one.addr(), two.addr());
        one.send(Packet::new(DESTROY, 0, b"")).await;
        assert_is!(legs[0].closed().await, Err(Error::Reset));
        assert_is!(legs[1].closed().await, Err(Error::RelayClosed));
        assert_is!(&two.settle().await[..], [Packet { flags: DESTROY, id: 2, .. }]);
        assert_eq!(one.settle().await, []);
    });
}

#[test]
fn a_leg_that_is_closed_here_closes_the_other_and_sends_nothing() {
    run(async || {
        for is_dropped in [false, true] {
            let relay = Host::new();
            let (one, two) = raw_peers(&relay).await;
            let [left, right] = relay.relay(one.addr(), two.addr());
            if is_dropped {
                drop(left)
            } else {
                left.destroy()
            }
            assert_is!(right.closed().await, Err(Error::RelayClosed));
            one.send(Packet::new(DATA, 0, b"late")).await;
            assert_eq!((one.settle().await, two.settle().await), (vec![], vec![]));
            relay.socket.close().await;
        }
    });
}

#[test]
fn a_ring_of_legs_is_refused() {
    let udx = udx::Udx::new();
    let [a, b, c] = [1, 2, 3].map(|id| udx.stream(id).unwrap());
    assert_is!(a.relay_to(&a), Err(Error::RelayCycle(1)));
    a.relay_to(&b).unwrap();
    b.relay_to(&c).unwrap();
    assert_is!(c.relay_to(&a), Err(Error::RelayCycle(3)));
    assert_is!(a.relay_to(&c), Err(Error::InvalidInput(_)));
}

#[test]
fn a_long_ring_is_refused_and_a_long_chain_closes_without_recursion() {
    let udx = udx::Udx::new();
    let legs: Vec<_> = (0..20_000).map(|id| udx.stream(id).unwrap()).collect();
    legs.windows(2).for_each(|pair| pair[0].relay_to(&pair[1]).unwrap());
    let last = legs.last().unwrap();
    assert_is!(last.relay_to(&legs[0]), Err(Error::RelayCycle(_)));
    last.destroy();
    assert_eq!(udx.stats().streams, 0);
}

#[test]
fn a_loop_through_the_relays_own_socket_is_refused_in_either_order() {
    run(async || {
        let relay = Host::new();
        let [a, b, c, d] = [1, 2, 3, 4].map(|id| relay.udx.stream(id).unwrap());
        a.relay_to(&b).unwrap();
        assert_is!(b.connect(&relay.socket, 1, relay.addr()), Err(Error::RelayCycle(_)));
        d.connect(&relay.socket, 3, relay.addr()).unwrap();
        assert_is!(c.relay_to(&d), Err(Error::RelayCycle(_)));
    });
}

#[test]
fn a_stream_either_relays_or_carries_data() {
    run(async || {
        let (relay, peer) = (Host::new(), Host::new());
        let [mut leg, _other] = relay.relay(peer.addr(), peer.addr());
        assert_is!(typed(leg.write(b"x").await), Err(Error::RelayConflict(1)));
        assert_is!(leg.try_send_message(b"x"), Err(Error::RelayConflict(1)));

        let [mut used, mut unused] = [3, 4].map(|id| relay.stream(id, peer.addr()));
        used.write_all(b"x").await.unwrap();
        assert_is!(used.relay_to(&unused), Err(Error::RelayConflict(3)));
        assert_is!(unused.relay_to(&used), Err(Error::RelayConflict(3)));
        unused.write_all(b"still no leg").await.unwrap();
    });
}

#[test]
fn a_leg_can_follow_its_peer_to_another_address() {
    run(async || {
        let (one, two, relay) = (Host::new(), Host::new(), Host::impatient());
        let legs = relay.relay(one.addr(), two.addr());
        follow(&legs[0], 1);
        let (mut a, mut b) = (one.stream(1, relay.addr()), two.stream(2, relay.addr()));
        a.change_remote(&one.sibling().socket, 1, relay.addr()).unwrap();
        transfer(&mut a, &mut b, KIB).await;
        // A leg has no timeout of its own.
        tokio::time::sleep(2 * SHORT_TIMEOUT).await;
        swap(&mut a, &mut b, MIB).await;
    });
}

#[test]
fn a_shutdown_is_the_reason_that_both_legs_give() {
    run(async || {
        let (host, peer) = (Host::new(), Host::new());
        let legs = host.relay(peer.addr(), peer.addr());
        host.udx.shutdown();
        for leg in legs {
            assert!(matches!(leg.closed().await, Err(udx::Error::Shutdown)));
        }
    });
}
