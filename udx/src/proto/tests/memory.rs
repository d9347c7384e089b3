//! The limits on what a connection holds.

use super::*;

const LIMIT: usize = 256 << 10;

/// Sends `len` bytes under each number with no regard for the window, and checks the limit.
fn flood(numbers: impl Iterator<Item = u32>, len: usize) -> Script {
    let mut s = Script::with(Config { receive_limit: LIMIT, ..CONFIG });
    for seq in numbers {
        s.take(data(seq, &vec![0; len]));
        assert!(s.connection.receive_memory() <= LIMIT, "at packet {seq}");
    }
    s
}

#[test]
fn a_sender_that_ignores_the_window_has_its_packets_dropped_and_counted() {
    for len in [1452, 2000] {
        let mut s = flood(0..1000, len);
        s.sent();
        let taken = s.last.ack.0 as usize;
        assert_eq!((s.last.window, s.connection.readable()), (0, taken * len));
        assert_eq!(s.connection.metrics().dropped, 1000 - taken as u64);
    }
}

#[test]
fn one_byte_packets_in_order_cost_a_byte_each() {
    let s = flood(0..300_000, 1);
    assert!(s.connection.readable() > LIMIT * 3 / 4);
}

#[test]
fn one_byte_packets_out_of_order_are_charged_in_full() {
    let mut s = flood(1..100_000, 1);
    s.receive(data(0, b"x"));
    assert!((100..LIMIT / 1472).contains(&s.connection.readable()));
}

#[test]
fn a_full_receiver_has_room_to_fill_every_gap() {
    let mut s = flood((1..1000).step_by(2), 1452);
    let held = 500 - s.connection.metrics().dropped as u32;
    (0..held).for_each(|gap| s.take(data(2 * gap, &[0; 1452])));
    assert!(s.connection.receive_memory() <= LIMIT && s.connection.readable() > LIMIT / 2);
    assert_eq!(s.sent(), [format!("ACK {}", 2 * held)]);
}

#[test]
fn a_packet_beyond_the_window_costs_nothing() {
    let mut s = Script::new();
    s.receive(data(0, b"x"));
    s.read();
    let beyond = s.last.window / 1000;
    assert_eq!(s.receive(data(beyond, b"x")), ["ACK 1"]);
    assert_eq!(s.connection.receive_memory(), 0);
}

#[test]
fn with_no_allowance_a_stream_still_moves_a_packet_at_a_time() {
    let mut sim = Sim::new(1, broadband());
    sim[B].connection.set_receive_allowance(allowance(0));
    (sim[A].app.to_write, sim[B].app.to_read) = (100_000, 0);
    sim.run_for(secs(60));
    assert!((1..=1472).contains(&sim[B].connection.receive_memory()));
    sim[B].app.to_read = u64::MAX;
    sim.transfer(A, 0, secs(10));
}

#[test]
fn a_lowered_allowance_keeps_what_was_promised_and_takes_no_more() {
    let mut s = flood(1..100, 1000);
    s.connection.set_receive_allowance(allowance(0));
    assert_eq!(s.receive(data(100, b"x")), ["ACK 0 SACK 1..100"]);
    assert_eq!((s.receive(data(0, b"x")), s.last.window), (vec!["ACK 100".into()], 0));
}

#[test]
fn reading_gives_the_memory_back() {
    let mut s = flood((0..100).rev(), 1000);
    assert_eq!(s.read().len(), 100_000);
    assert_eq!(s.connection.receive_memory(), 0);
}

#[test]
fn a_writer_gets_no_room_past_the_send_limit() {
    let mut sim = Sim::with_configs(1, broadband(), [Config { send_limit: 20_000, ..CONFIG }; 2]);
    sim[A].app.to_write = u64::MAX;
    sim.run_outage(secs(1));
    assert_eq!(sim[A].connection.written(), 20_000);
    assert_flows_within(&mut sim, secs(5));
}

#[test]
fn one_byte_writes_cannot_make_a_packet_record_for_every_byte() {
    let mut s = Script::with(Config { send_limit: 64 << 10, ..CONFIG });
    assert!((0..10_000).map(|_| s.write(1).len()).sum::<usize>() <= 129);
}
