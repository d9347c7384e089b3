//! Windows, their updates, and the probing of a closed one.

use super::*;

/// `B` has stopped reading, and its window has closed on `A`'s endless transfer.
fn stalled(seed: u64, config: Config) -> Sim {
    let mut sim = Sim::with_configs(seed, broadband(), [config; 2]);
    (sim[A].app.to_write, sim[B].app.to_read) = (u64::MAX, 0);
    sim.run_for(secs(5));
    sim
}

#[test]
fn a_sender_stays_within_the_window() {
    let mut s = Script::new();
    s.receive(ack(0).window(2 * FULL + 100));
    assert_eq!(s.write(10 * FULL), ["DATA 0 padded", "DATA 1"]);
    assert_eq!(s.receive(ack(1).window(FULL + 100)), NOTHING);
    // With nothing in flight, a short packet uses up the rest.
    assert_eq!(s.receive(ack(2).window(100)), ["DATA 2"]);
    assert_eq!(s.receive(ack(3).window(0)), NOTHING);
    assert_eq!(s.connection.acked(), 2 * FULL as u64 + 100);
}

#[test]
fn a_window_from_an_older_packet_is_not_taken() {
    let mut s = Script::new();
    s.write_packets(0..1);
    s.receive(ack(1).seq(5).window(0));
    s.write(1);
    assert_eq!(s.receive(ack(1).seq(4)), NOTHING);
    assert_eq!(s.receive(ack(0).seq(5)), NOTHING);
    assert_eq!(s.receive(ack(1).seq(5)), ["DATA 1"]);
}

#[test]
fn a_window_is_taken_from_a_peer_whose_acks_all_have_seq_0() {
    let mut s = Script::new();
    s.receive(data(1, b"x").window(0));
    s.write(1);
    assert_eq!(s.receive(ack(0).seq(0)), ["DATA 0"]);
}

#[test]
fn retransmissions_and_the_end_pass_a_closed_window() {
    let mut s = Script::new();
    s.write(1);
    s.receive(ack(0).window(0));
    assert_eq!(s.wait(ms(200)), ["DATA 0"]);
    assert_eq!(s.finish(), ["END 1"]);
}

#[test]
fn a_closed_window_is_probed_with_backoff() {
    let mut s = Script::new();
    s.receive(ack(0).window(0));
    s.write(1);
    for pause in [200, 400, 800, 1000, 1000] {
        assert_eq!(s.wait(ms(pause - 1)), NOTHING);
        assert_eq!(s.wait(ms(1)), ["HEARTBEAT"]);
        s.receive(ack(0).window(0));
    }
    assert_eq!(s.receive(ack(0)), ["DATA 0"]);
}

#[test]
fn what_a_full_receiver_dropped_is_resent_as_soon_as_it_has_room() {
    let mut s = Script::new();
    s.write(1);
    s.receive(ack(0).window(0));
    s.wait(secs(1));
    assert_eq!(s.receive(ack(0)), ["DATA 0"]);
}

#[test]
fn the_window_counts_unread_and_out_of_order_bytes() {
    let mut s = Script::new();
    s.receive(data(0, &[0; 1000]));
    s.receive(data(2, &[0; 500]));
    assert_eq!(s.last.window, (4 << 20) - 1500);
}

#[test]
fn a_window_reopens_with_one_update_and_not_byte_by_byte() {
    let mut s = Script::with(SMALL_RECEIVER);
    (0..9).for_each(|seq| s.take(data(seq, &[0; FULL])));
    assert_eq!((s.sent(), s.last.window), (vec!["ACK 9".into()], 0));
    let mut windows = Vec::new();
    while s.connection.read(1, |_| {}) == 1 {
        windows.extend(s.sent().first().map(|_| s.last.window));
    }
    assert!((1..=3).contains(&windows.len()) && windows[0] >= 1452, "{windows:?}");
}

#[test]
fn a_stalled_reader_stops_the_writer_without_a_drop_or_a_timeout() {
    let mut sim = stalled(1, CONFIG);
    sim.run_for(secs(600));
    assert_eq!(sim[A].connection.outcome(), None);
    assert!(sim[A].connection.written() < 5 << 20);
    assert!(((4 << 20) - 1452..=4 << 20).contains(&sim[B].connection.readable()));
    assert_eq!(sim[B].connection.metrics().dropped, 0);
    sim[B].app.to_read = u64::MAX;
    let acked = sim[A].connection.acked();
    sim.run_until(ms(50), |sim| sim[A].connection.acked() > acked);
}

#[test]
fn a_receiver_smaller_than_the_first_flight_can_stall_too() {
    let mut sim = stalled(1, SMALL_RECEIVER);
    sim.run_for(secs(600));
    sim[B].app.to_read = u64::MAX;
    assert_flows_within(&mut sim, secs(6));
}

#[test]
fn a_peer_that_vanishes_at_zero_window_times_out() {
    for config in [CONFIG, SMALL_RECEIVER] {
        let mut sim = stalled(1, config);
        sim[B].is_gone = true;
        assert!(sim.run_until(secs(16), |sim| has_timed_out(&sim[A].connection)) > secs(13));
    }
}

#[test]
fn lost_window_updates_and_probes_do_not_stall() {
    let mut sim = stalled(1, CONFIG);
    sim.link(B).drop_next(3, |_| true);
    sim.link(A).drop_next(2, |_| true);
    sim[B].app.to_read = u64::MAX;
    assert_flows_within(&mut sim, secs(7));
}

#[test]
fn the_window_grows_past_4_mib_for_a_reader_that_keeps_up() {
    let mut sim = Sim::new(1, Link::new(400, ms(200)));
    sim[A].app.to_write = u64::MAX;
    sim.run_until(secs(5), |sim| sim[A].connection.metrics().in_flight > 8 << 20);
}

#[test]
fn an_ack_does_not_depend_on_a_packet_that_may_be_too_big() {
    let mut s = Script::new();
    s.take(data(0, b"request"));
    assert_eq!(s.write(FULL), ["DATA 0 padded", "ACK 1"]);
}

#[test]
fn a_window_update_does_not_ride_on_a_retransmission_which_looks_old() {
    let mut s = Script::with(SMALL_RECEIVER);
    s.write(1);
    (0..9).for_each(|seq| s.take(data(seq, &[0; FULL])));
    s.sent();
    s.now = s.now + ms(200);
    s.connection.handle_timeout(s.now);
    s.read();
    assert_eq!(s.sent(), ["DATA 0", "ACK 9"]);
}
