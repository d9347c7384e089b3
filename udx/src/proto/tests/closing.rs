//! Clean closes, resets, and what a closed connection still answers.

use super::*;

/// We ended first, and have just acknowledged the peer's END: the ACK that nothing confirms.
fn closed_with_the_last_ack() -> Script {
    let mut s = Script::new();
    assert_eq!(s.finish(), ["END 0"]);
    s.wait(ms(10));
    s.take(data(0, b"bye").ack(1));
    assert_eq!(s.receive(end(1).ack(1)), ["ACK 2"]);
    assert_eq!(s.connection.outcome(), Some(Ok(())));
    s
}

#[test]
fn a_half_closed_stream_still_receives() {
    let mut s = Script::new();
    s.finish();
    s.receive(ack(1));
    assert!(s.connection.is_end_acked());
    assert_eq!(s.wait(secs(100)), NOTHING);
    assert_eq!(s.receive(data(0, b"late").ack(1)), ["ACK 1"]);
    assert_eq!((s.read(), s.connection.outcome()), (b"late".to_vec(), None));
}

#[test]
fn a_closed_stream_answers_a_repeated_end_until_it_expires() {
    let mut s = closed_with_the_last_ack();
    assert_eq!(s.wait(secs(14)), NOTHING);
    assert_eq!(s.receive(end(1).ack(1)), ["ACK 2"]);
    assert_eq!(s.receive(data(0, b"bye").ack(1)), ["ACK 2"]);
    assert_eq!(s.read(), b"bye");
    assert!(!s.connection.is_expired());
    s.wait(secs(1));
    assert!(s.connection.is_expired());
}

#[test]
fn a_closing_socket_repeats_the_last_ack_for_a_few_round_trips() {
    let mut s = closed_with_the_last_ack();
    s.connection.on_socket_closing(s.now);
    assert_eq!(s.wait(ms(100)), ["ACK 2"; 3]);
    assert!(s.connection.is_expired());
}

#[test]
fn nothing_is_repeated_when_the_peer_is_known_to_have_everything() {
    let mut s = Script::new();
    s.take(end(0));
    assert_eq!(s.finish(), ["END 0"]);
    s.receive(ack(1));
    s.connection.on_socket_closing(s.now);
    assert!(s.connection.is_expired());
    assert_eq!(s.sent(), NOTHING);
}

#[test]
fn the_last_repeats_on_a_slow_path_take_under_three_seconds() {
    let mut sim = Sim::new(1, Link::new(20, secs(2)));
    sim[A].app.finishes = true;
    sim.run_for(secs(3));
    sim[B].app.finishes = true;
    sim.run_until(secs(5), |sim| sim[A].connection.outcome().is_some());
    sim.run_for(secs(2));
    sim.control(A, |connection, now| connection.on_socket_closing(now));
    sim.run_until(secs(3), |sim| sim[A].is_gone);
}

#[test]
fn losing_the_last_acks_is_clean_even_if_the_process_closes_its_socket_and_exits() {
    for lost in 1..=3 {
        let mut sim = Sim::new(1, broadband());
        sim[A].app.finishes = true;
        sim.run_for(ms(100));
        sim[A].batching = ms(1);
        sim.link(A).drop_next(lost, |_| true);
        (sim[B].app.to_write, sim[B].app.finishes) = (10, true);
        sim.run_until(secs(1), |sim| sim[A].connection.outcome() == Some(Ok(())));
        sim.control(A, |connection, now| connection.on_socket_closing(now));
        sim.run_until(secs(1), |sim| sim[A].is_gone);
        sim.run_until(secs(1), |sim| sim[B].connection.outcome() == Some(Ok(())));
    }
}

#[test]
fn no_single_lost_packet_spoils_a_close() {
    for (end, nth) in [A, B].into_iter().flat_map(|end| (0..12).map(move |nth| (end, nth))) {
        let mut sim = Sim::new(nth, broadband());
        let mut numbers = 0..;
        sim.link(end).drop_if(move |_| numbers.next() == Some(nth));
        assert_exchanges(&mut sim, 4000, secs(1));
    }
}

#[test]
fn an_unanswered_end_is_resent_for_the_whole_timeout_before_the_close_counts_as_clean() {
    let mut s = Script::new();
    s.receive(end(0));
    s.finish();
    s.wait(secs(10));
    assert!(s.wait(secs(4)).iter().any(|sent| sent.starts_with("END 0")));
    assert_eq!(s.connection.outcome(), None);
    s.wait(secs(1));
    assert_eq!(s.connection.outcome(), Some(Ok(())));
}

#[test]
fn unacknowledged_data_is_never_a_clean_close() {
    let mut s = Script::new();
    s.receive(end(0));
    s.write_packets(0..2);
    s.finish();
    s.receive(sack(1, [(2, 3)]));
    s.wait(secs(16));
    assert!(has_timed_out(&s.connection));
    assert_eq!((s.connection.acked(), s.connection.is_end_acked()), (1, false));
}

#[test]
fn an_unanswered_end_is_a_timeout_if_the_peer_has_not_ended() {
    let mut s = Script::new();
    s.finish();
    s.wait(secs(16));
    assert!(has_timed_out(&s.connection));
}

#[test]
fn an_end_that_overtakes_data_waits_for_it() {
    let mut s = Script::new();
    assert_eq!(s.receive(end(1)), ["ACK 0 SACK 1..2"]);
    assert!(!s.connection.has_peer_ended());
    assert_eq!(s.receive(data(0, b"last")), ["ACK 2"]);
    assert_eq!((s.read(), s.connection.has_peer_ended()), (b"last".to_vec(), true));
}

#[test]
fn an_unconfirmed_reset_is_repeated_a_few_times_whatever_the_peer_sends() {
    let mut s = Script::new();
    s.write(10);
    s.receive(data(0, b"unread"));
    s.connection.destroy(s.now);
    assert_eq!(s.sent(), ["DESTROY"]);
    assert_eq!(s.connection.outcome(), Some(Err(Failure::Destroyed)));
    assert_eq!(s.receive(data(1, b"more").ack(1)), NOTHING);
    let repeats = s.wait(secs(15));
    assert!((4..=8).contains(&repeats.len()) && repeats.iter().all(|sent| sent == "DESTROY"));
    assert_eq!((s.connection.acked(), s.connection.readable()), (0, 0));
    assert!(s.connection.is_expired());
}

#[test]
fn a_reset_gets_through_an_outage_and_stops_once_it_is_confirmed() {
    let mut sim = Sim::new(1, broadband());
    sim.transfer(A, 1000, secs(1));
    sim.run_for(secs(1));
    sim.link(A).is_down = true;
    sim.control(A, |connection, now| connection.destroy(now));
    sim.run_for(secs(8));
    sim.link(A).is_down = false;
    sim.run_until(secs(4), |sim| sim[B].connection.outcome() == Some(Err(Failure::Reset)));
    sim.run_until(ms(100), |sim| !sim[A].connection.is_repeating_reset());
}

#[test]
fn a_reset_leaves_the_prefix_readable_and_is_not_an_end() {
    let mut s = Script::new();
    s.receive(data(0, b"prefix"));
    s.receive(end(2));
    let confirmation = format!("ACK {}", (3_u32 << 30) + 3);
    assert_eq!(s.receive(packet(Flags::DESTROY, 3, b"")), [confirmation]);
    assert_eq!(s.connection.outcome(), Some(Err(Failure::Reset)));
    assert_eq!(s.receive(data(1, b"too late")), NOTHING);
    assert_eq!((s.read(), s.connection.has_peer_ended()), (b"prefix".to_vec(), false));
}

#[test]
fn destroying_either_end_of_a_transfer_resets_the_other_promptly() {
    for end in [A, B] {
        let mut sim = mid_transfer(1, broadband());
        sim.control(end, |connection, now| connection.destroy(now));
        sim.run_until(ms(100), |sim| {
            sim[end.peer()].connection.outcome() == Some(Err(Failure::Reset))
        });
    }
}

#[test]
fn a_timeout_tells_the_peer() {
    let mut s = Script::new();
    s.write(1);
    assert_eq!(s.wait(secs(20)).last().unwrap(), "DESTROY");
}

#[test]
fn an_end_that_was_given_up_on_is_still_resent_until_it_is_acknowledged() {
    let mut s = Script::new();
    s.receive(end(0));
    s.finish();
    s.wait(secs(16));
    assert_eq!(s.connection.outcome(), Some(Ok(())));
    assert_eq!(s.wait(secs(2)), ["END 0"; 2]);
    s.receive(ack(1).seq(1));
    assert_eq!(s.wait(secs(20)), NOTHING);
}

#[test]
fn the_resets_of_streams_that_were_destroyed_together_fall_out_of_step() {
    let deadlines = (0..100).map(|id| {
        let mut s = Script::new();
        s.connection.correct_remote_id(id);
        s.connection.destroy(s.now);
        s.connection.poll_timeout()
    });
    assert!(std::collections::BTreeSet::from_iter(deadlines).len() > 30);
}
