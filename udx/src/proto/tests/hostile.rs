//! Packets that no honest peer sends.

use super::*;

const HALF: u32 = 1 << 31;

#[test]
fn an_ack_of_what_was_never_sent_is_ignored_with_its_window_but_its_data_is_kept() {
    for next in [3, 1000, HALF - 1, HALF, u32::MAX] {
        let mut s = Script::new();
        s.write_packets(0..2);
        s.receive(ack(0));
        assert_eq!(s.receive(data(0, b"kept").ack(next).window(0)), ["ACK 1"]);
        assert_eq!((s.connection.acked(), s.read()), (0, b"kept".to_vec()));
        assert_eq!(s.write(1), ["DATA 2"]);
    }
}

#[test]
fn a_stale_ack_takes_nothing_back() {
    let mut s = Script::new();
    s.write_packets(0..8);
    s.receive(ack(3));
    assert_eq!(s.receive(sack(1, [(4, 8)]).window(0)), NOTHING);
    assert_eq!(s.connection.acked(), 3);
    assert_eq!(s.write(1), ["DATA 8"]);
}

#[test]
fn impossible_sack_ranges_are_ignored_and_the_rest_are_read() {
    let mut s = Script::new();
    s.write_packets(0..8);
    let in_flight = s.connection.metrics().in_flight;
    let impossible =
        [(5, 5), (6, 2), (0, 8), (2, 9), (1, HALF), (1, u32::MAX), (u32::MAX, 4), (HALF, HALF + 4)];
    assert_eq!(s.receive(sack(0, impossible)), NOTHING);
    assert_eq!(s.connection.metrics().in_flight, in_flight);
    let overlapping = [(3, 8), (1, 5), (1, 8)];
    assert_eq!(s.receive(sack(0, impossible.into_iter().chain(overlapping))), ["DATA 0"]);
    assert_eq!(s.connection.acked(), 0);
}

#[test]
fn data_half_the_number_space_away_is_not_kept() {
    let mut s = Script::new();
    for seq in [HALF - 1, HALF, HALF + 1, u32::MAX, 1 << 20] {
        assert_eq!(s.receive(data(seq, b"far")), ["ACK 0"]);
        assert_eq!(s.receive(end(seq)), ["ACK 0"]);
    }
    assert_eq!((s.connection.receive_memory(), s.connection.has_peer_ended()), (0, false));
}

#[test]
fn data_after_the_end_is_not_read_whichever_came_first() {
    let mut s = Script::new();
    s.receive(data(2, b"after"));
    s.receive(end(1));
    assert_eq!(s.receive(data(0, b"before")), ["ACK 2"]);
    assert_eq!(s.receive(data(2, b"after")), ["ACK 2"]);
    assert_eq!(s.read(), b"before");
    assert_eq!(s.connection.receive_memory(), 0);
}

#[test]
fn of_conflicting_ends_the_lowest_counts() {
    let mut s = Script::new();
    for incoming in [end(4), end(1), data(2, b"c"), data(3, b"d"), data(0, b"a"), end(7)] {
        s.take(incoming);
    }
    assert_eq!((s.sent(), s.read()), (vec!["ACK 2".into()], b"a".to_vec()));
}

#[test]
fn a_second_version_of_a_packet_does_not_replace_the_first() {
    let mut s = Script::new();
    (0..40).for_each(|seq| s.take(data(seq, b".")));
    s.read();
    for incoming in [data(41, b"b"), data(41, b"XX"), end(41), data(40, b"a"), data(40, b"YY")] {
        s.take(incoming);
    }
    assert_eq!((s.read(), s.connection.has_peer_ended()), (b"ab".to_vec(), false));
}

#[test]
fn a_destroy_from_the_past_is_ignored_but_for_its_ack() {
    let mut s = Script::new();
    s.receive(end(0));
    s.finish();
    s.receive(packet(Flags::DESTROY, 0, b""));
    assert_eq!(s.connection.outcome(), None);
    s.receive(packet(Flags::DESTROY, 0, b"").ack(1));
    assert_eq!(s.connection.outcome(), Some(Ok(())));
}

#[test]
fn unknown_flags_are_ignored() {
    let mut s = Script::new();
    assert_eq!(s.receive(packet(Flags(0xc0) | Flags::DATA, 0, b"x")), ["ACK 1"]);
    assert_eq!(s.receive(packet(Flags(0xc0), 1, b"y")), NOTHING);
    assert_eq!(s.read(), b"x");
}

#[test]
fn a_peer_that_talks_and_never_acknowledges_times_out() {
    let mut s = Script::new();
    s.write(1);
    for seq in 0..16 {
        s.receive(data(seq, b"chatter"));
        s.receive(packet(Flags::HEARTBEAT, seq + 1, b""));
        s.wait(secs(1));
    }
    assert!(has_timed_out(&s.connection));
}

#[test]
fn a_window_that_opens_and_closes_does_not_draw_a_flight_each_time() {
    let mut s = Script::new();
    s.write(30 * FULL);
    s.wait(secs(1));
    let flap = |_| s.receive(ack(0).window(0)).len() + s.receive(ack(0)).len();
    assert!((0..100).map(flap).sum::<usize>() <= 2);
}

#[test]
fn random_abuse_breaks_no_promise() {
    for seed in 0..2000 {
        let mut input = [0; 1000];
        fastrand::Rng::with_seed(seed).fill(&mut input);
        assert!(std::panic::catch_unwind(|| abuse::abuse(&input)).is_ok(), "seed {seed}");
    }
}

#[test]
fn random_abuse_of_channels_breaks_no_bound() {
    for seed in 0..4000 {
        let mut input = [0; 1000];
        fastrand::Rng::with_seed(seed).fill(&mut input);
        assert!(std::panic::catch_unwind(|| channel_abuse::abuse(&input)).is_ok(), "seed {seed}");
    }
}
