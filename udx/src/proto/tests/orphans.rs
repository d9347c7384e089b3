//! Connections whose application has gone.

use super::*;

#[test]
fn an_orphan_delivers_what_was_written_and_then_its_end() {
    let mut sim = Sim::new(1, broadband().with(|link| link.loss = 0.1));
    sim[A].app.to_write = 60_000;
    sim.run_for(ms(1));
    sim.control(A, |connection, now| connection.orphan(now, 0));
    sim.run_until(secs(5), |sim| sim[A].connection.outcome() == Some(Ok(())));
    assert_eq!((sim[B].app.bytes_read(), sim[B].connection.has_peer_ended()), (60_000, true));
}

#[test]
fn unread_data_turns_a_drop_into_a_reset() {
    for seq in [0, 1] {
        let mut s = Script::new();
        s.receive(data(seq, b"unread"));
        assert_eq!(s.orphan(), ["DESTROY"]);
        assert_eq!(s.connection.receive_memory(), 0);
    }
}

#[test]
fn an_orphan_refuses_more_data_and_does_not_acknowledge_it() {
    for is_end_acked in [false, true] {
        let mut s = Script::new();
        assert_eq!(s.orphan(), ["END 0"]);
        s.receive(ack(is_end_acked.into()).seq(1));
        assert_eq!(s.receive(packet(Flags::DATA | Flags::END, 0, b"unwanted")), ["DESTROY"]);
        assert_eq!((s.last.ack, s.connection.receive_memory()), (Seq(0), 0));
    }
}

#[test]
fn an_orphan_acknowledges_old_data_and_the_end() {
    for is_end_acked in [false, true] {
        let mut s = Script::new();
        s.receive(data(0, b"read"));
        s.read();
        s.orphan();
        s.receive(ack(is_end_acked.into()).seq(1));
        assert_eq!(s.receive(data(0, b"read")), ["ACK 1"]);
        assert_eq!(s.receive(end(1).ack(1)), ["ACK 2"]);
        assert_eq!(s.connection.outcome(), Some(Ok(())));
    }
}

#[test]
fn a_stalled_reader_cannot_hold_an_orphan_for_ever() {
    let mut sim = Sim::with_configs(1, broadband(), [SMALL_RECEIVER; 2]);
    (sim[A].app.to_write, sim[B].app.to_read) = (u64::MAX, 0);
    sim.run_for(secs(1));
    sim.control(A, |connection, now| connection.orphan(now, 0));
    sim.run_until(secs(31), |sim| sim[A].is_gone);
    assert_eq!(sim[B].connection.outcome(), Some(Err(Failure::Reset)));
}

#[test]
fn a_window_that_opens_and_closes_cannot_hold_an_orphan_for_ever() {
    let mut s = Script::new();
    s.write(1);
    s.orphan();
    for _ in 0..16 {
        s.receive(ack(0).window(0));
        s.receive(ack(0));
        s.wait(secs(1));
    }
    assert!(has_timed_out(&s.connection));
}

#[test]
fn an_orphan_that_never_connected_is_gone_at_once() {
    let mut connection = crate::proto::Connection::new(&CONFIG);
    connection.orphan(crate::proto::Time::ORIGIN, 0);
    assert!(connection.is_expired() && !connection.wants_transmit());
}

/// Shut down and dropped, with the END acknowledged.
fn signed_off() -> Script {
    let mut s = Script::new();
    s.connection.shut_down();
    s.sent();
    s.receive(ack(1));
    s.orphan();
    s
}

#[test]
fn a_closing_alert_before_the_end_is_no_cause_for_a_reset() {
    let mut s = signed_off();
    assert_eq!(s.receive(data(0, &[0; 24]).ack(1)), ["ACK 1"]);
    assert_eq!(s.receive(end(1).ack(1)), ["ACK 2"]);
    assert_eq!(s.wait(secs(10)), NOTHING);
}

#[test]
fn more_than_an_alert_is_reset_and_so_is_one_that_no_end_follows() {
    assert_eq!(signed_off().receive(data(0, &[0; 129]).ack(1)), ["DESTROY"]);
    let mut s = signed_off();
    assert_eq!(s.receive(data(0, &[0; 128]).ack(1)), ["ACK 1"]);
    assert_eq!(s.wait(secs(1)), ["DESTROY"]);
}

#[test]
fn moves_cannot_hold_an_orphan_for_ever() {
    let mut s = Script::new();
    s.orphan();
    for _ in 0..4 {
        s.move_to(1);
        s.wait(secs(4));
    }
    assert!(has_timed_out(&s.connection));
}

#[test]
fn an_orphan_says_that_it_is_going_only_if_the_peer_has_not_ended() {
    for (has_peer_ended, last) in [(false, "GONE 0"), (true, "ACK 1")] {
        let mut s = signed_off();
        if has_peer_ended {
            s.receive(end(0).ack(1));
        }
        s.connection.on_socket_closing(s.now);
        assert_eq!(s.wait(secs(3)), [last; 3]);
    }
}

#[test]
fn an_end_that_overtakes_the_alert_is_no_cause_for_a_reset() {
    let mut s = signed_off();
    assert_eq!(s.receive(end(1).ack(1)), ["ACK 0"]);
    assert_eq!(s.receive(data(0, &[0; 24]).ack(1)), ["ACK 1"]);
    assert_eq!(s.receive(end(1).ack(1)), ["ACK 2"]);
    assert_eq!(s.wait(secs(20)), NOTHING);
}
