//! Ids that are used again: by this host after a close, or by a peer that has restarted.

use super::*;

/// Follows a stream that sent three packets, its END included, and got two.
fn successor() -> Script {
    let mut old = Script::new();
    old.write_packets(0..2);
    old.finish();
    old.take(data(0, b"old").ack(3));
    old.receive(end(1).ack(3));
    Script::succeeding(&old)
}

#[test]
fn the_old_peers_ack_acknowledges_nothing_of_a_successor() {
    let mut s = successor();
    s.write_packets(0..2);
    assert_eq!(s.finish(), NOTHING, "the old peer's ack would cover a third packet");
    s.receive(ack(3).seq(2));
    assert_eq!(s.connection.acked(), 0);
    assert_eq!(s.receive(ack(2)), ["END 2"]);
    assert_eq!(s.connection.acked(), 2);
}

#[test]
fn the_old_peers_end_is_answered_and_does_not_end_a_successor() {
    let mut s = successor();
    assert_eq!(s.receive(end(1).ack(3)), ["ACK 2"]);
    assert_eq!(s.receive(data(0, b"new")), ["ACK 1"]);
    assert_eq!((s.read(), s.connection.has_peer_ended()), (b"new".to_vec(), false));
}

#[test]
fn a_last_ack_that_follows_the_new_peers_first_packet_is_still_the_old_peers() {
    let mut s = successor();
    s.receive(end(1).ack(3));
    let last_ack = ack(3).seq(2).window(s.last.window as usize);
    s.receive(data(0, b"new"));
    s.write_packets(0..4);
    s.receive(last_ack);
    assert_eq!(s.connection.acked(), 0);
    s.receive(ack(3).seq(2));
    assert_eq!(s.connection.acked(), 3);
}

#[test]
fn a_successor_takes_its_own_last_ack_from_its_peers_successor() {
    let mut s = successor();
    s.receive(end(1).ack(3));
    let last_ack = ack(1).seq(1).window(s.last.window as usize);
    s.receive(end(0));
    s.finish();
    s.receive(last_ack);
    assert_eq!(s.connection.outcome(), Some(Ok(())));
}

#[test]
fn a_lingering_stream_does_not_acknowledge_its_peers_successor() {
    let mut s = Script::new();
    s.receive(data(0, b"old"));
    s.receive(end(1));
    s.finish();
    s.receive(ack(1).seq(2));
    assert_eq!(s.receive(data(0, b"old")), NOTHING);
}

#[test]
fn a_first_packet_that_acknowledges_what_was_never_sent_is_for_a_former_stream() {
    let mut s = Script::new();
    assert_eq!(s.receive(end(0).ack(5)), NOTHING);
    assert!(!s.connection.has_peer_ended());
}

#[test]
fn a_number_that_comes_again_with_other_content_is_a_restart() {
    let mut s = Script::new();
    s.receive(data(0, b"one"));
    assert_eq!(s.receive(data(0, b"one")), ["ACK 1"]);
    assert_eq!(s.receive(data(0, b"two")), ["DESTROY"]);
    assert_eq!(s.connection.outcome(), Some(Err(Failure::Restarted)));
    assert_eq!(s.read(), b"one");
}

#[test]
fn an_ack_that_has_fallen_back_is_a_restart() {
    let mut s = Script::new();
    s.receive(data(0, b"same"));
    s.write(1);
    s.receive(ack(1).seq(1));
    // udx-native resends a packet with the ack that it first had.
    assert_eq!(s.receive(data(0, b"same")), ["ACK 1"]);
    assert_eq!(s.receive(data(1, b"next")), ["DESTROY"]);
    assert_eq!(s.connection.outcome(), Some(Err(Failure::Restarted)));
}

#[test]
fn a_peer_that_numbers_every_ack_zero_is_asked_before_it_is_accused() {
    for (answer, outcome) in [(1, None), (0, Some(Err(Failure::Restarted)))] {
        let mut s = Script::new();
        s.write(1);
        s.receive(ack(1));
        assert_eq!(s.receive(data(0, b"x")), ["HEARTBEAT"]);
        s.receive(ack(answer));
        assert_eq!(s.connection.outcome(), outcome);
    }
}
