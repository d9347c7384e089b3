//! Finding and repairing losses (RFC 8985, RFC 6298).

use super::*;

/// Has measured a round trip of 40 ms with packet 0, and has `1..next` in flight since 40 ms.
fn in_flight(next: u32) -> Script {
    let mut s = Script::new();
    s.write_packets(0..1);
    s.wait(ms(40));
    s.receive(ack(1));
    s.write_packets(1..next);
    s.wait(ms(40));
    s
}

#[test]
fn a_gap_that_three_packets_have_passed_is_resent_at_once() {
    assert_eq!(in_flight(5).receive(sack(1, [(2, 5)])), ["DATA 1"]);
}

#[test]
fn a_smaller_gap_gets_a_quarter_of_a_round_trip_to_fill() {
    let mut s = in_flight(3);
    assert_eq!(s.receive(sack(1, [(2, 3)])), NOTHING);
    assert_eq!(s.wait(ms(9)), NOTHING);
    assert_eq!(s.wait(ms(1)), ["DATA 1"]);
}

#[test]
fn reordering_once_seen_is_waited_for() {
    let mut s = in_flight(3);
    s.receive(sack(1, [(2, 3)]));
    s.wait(ms(5));
    s.receive(ack(3));
    s.write_packets(3..8);
    s.wait(ms(40));
    assert_eq!(s.receive(sack(3, [(4, 8)])), NOTHING);
    assert_eq!(s.wait(ms(10)), ["DATA 3"]);
}

#[test]
fn a_lost_retransmission_is_found_without_a_timeout() {
    let mut s = in_flight(5);
    assert_eq!(s.receive(sack(1, [(2, 5)])), ["DATA 1"]);
    s.write_packets(5..6);
    s.wait(ms(40));
    assert_eq!(s.receive(sack(1, [(2, 6)])), ["DATA 1"]);
}

#[test]
fn a_resent_packet_that_is_acknowledged_late_shows_no_other_loss() {
    let mut s = in_flight(7);
    assert_eq!(s.receive(sack(1, [(2, 5)])), ["DATA 1"]);
    s.now = s.now + ms(130);
    assert_eq!(s.receive(ack(5)), NOTHING);
    assert_eq!(s.wait(ms(50)), NOTHING);
}

#[test]
fn a_probe_of_the_last_packet_uncovers_a_lost_tail() {
    let mut s = in_flight(4);
    assert_eq!(s.wait(ms(82)), ["DATA 3"]);
    s.wait(ms(40));
    assert_eq!(s.receive(sack(1, [(3, 4)])), ["DATA 1", "DATA 2"]);
    assert_eq!(s.connection.metrics().timeouts, 0);
}

#[test]
fn a_lost_tail_is_repaired_although_the_path_has_become_faster_than_its_minimum() {
    let mut sim = Sim::new(1, Link::new(100, ms(100)));
    sim.transfer(A, 100, secs(1));
    sim.run_for(secs(1));
    sim.path(0).change(|link| link.delay = ms(1));
    sim.link(A).drop_next(18, is_data);
    sim.transfer(A, 18 * FULL as u64, secs(2));
}

#[test]
fn timeouts_double_up_to_a_second() {
    let mut s = in_flight(2);
    assert_eq!(s.wait(ms(82)).len(), 1);
    for pause in [244, 488, 976, 1000, 1000] {
        assert_eq!(s.wait(ms(pause - 1)), NOTHING);
        assert_eq!(s.wait(ms(1)).len(), 1);
    }
}

#[test]
fn a_flight_is_resent_from_the_front_if_the_peer_will_not_take_its_last_packet() {
    let (mut s, mut next) = (in_flight(1), 1);
    (1..16).for_each(|_| drop((s.write(1000), s.wait(ms(2)))));
    let last = s.connection.unacked_packets() as u32;
    assert!(last > 10);
    for _ in 0..60 {
        let mut sent = s.wait(ms(40));
        while sent.contains(&format!("DATA {next}")) && next < last {
            next += 1;
            sent.extend(s.receive(ack(next)));
        }
    }
    assert_eq!(next, last);
}

#[test]
fn a_packet_that_is_reported_only_after_an_outage_does_not_time_the_path() {
    for acked in [1, 2] {
        let mut s = Script::new();
        assert_eq!(s.write(6 * 1152).len(), 6);
        s.wait(secs(4));
        s.take(data(0, b"from the peer").ack(acked));
        s.receive(sack(acked, [(3, 4)]).seq(1));
        assert_eq!(s.connection.metrics().rtt, None);
    }
}

#[test]
fn a_first_flight_that_loses_its_first_packet_is_timed_by_a_sack() {
    let mut s = Script::new();
    s.write(6 * 1152);
    s.wait(ms(40));
    s.receive(sack(0, [(1, 5)]));
    assert_eq!(s.connection.metrics().rtt, Some(ms(40)));
}

#[test]
fn a_packet_sent_after_a_timeout_times_the_path_while_the_gap_is_still_open() {
    let mut s = Script::new();
    s.write_packets(0..2);
    s.wait(secs(1));
    s.receive(sack(0, [(1, 2)]));
    s.write_packets(2..3);
    s.wait(ms(40));
    s.receive(sack(0, [(1, 3)]));
    assert_eq!(s.connection.metrics().rtt, Some(ms(40)));
}

#[test]
fn a_resent_packet_does_not_time_the_path() {
    let mut s = in_flight(2);
    assert_eq!(s.wait(ms(200)), ["DATA 1"]);
    s.receive(ack(2));
    assert_eq!(s.connection.metrics().rtt, Some(ms(40)));
}

#[test]
fn an_ack_that_a_retransmission_drew_does_not_time_an_earlier_packet() {
    let mut s = Script::new();
    s.write_packets(0..3);
    s.wait(secs(3));
    s.receive(ack(2));
    assert_eq!(s.connection.metrics().rtt, None);
}

#[test]
fn a_trickle_does_not_put_off_the_probe_for_ever() {
    let mut s = in_flight(2);
    for _ in 0..25 {
        s.write(1);
        s.wait(ms(10));
    }
    assert!(s.connection.metrics().retransmits > 0);
}

#[test]
fn a_needless_timeout_does_not_resend_the_whole_flight() {
    let mut sim = mid_transfer(1, broadband());
    let before = sim[A].connection.metrics();
    sim.suspend(B, ms(300));
    assert_flows_within(&mut sim, secs(2));
    let after = sim[A].connection.metrics();
    assert!(after.timeouts > before.timeouts);
    assert!(after.retransmits - before.retransmits <= 8);
}

#[test]
fn a_tail_loss_on_a_lan_is_repaired_in_milliseconds() {
    for lost in 1..=5 {
        let mut sim = Sim::new(1, Link::new(1000, ms(1) / 5));
        sim.transfer(A, 100_000, secs(1));
        sim.run_for(ms(10));
        sim.link(A).drop_next(lost, is_data);
        sim.transfer(A, 1452 * lost as u64, ms(6));
    }
}

#[test]
fn a_packet_that_was_sacked_and_is_then_asked_for_is_resent() {
    let mut s = in_flight(4);
    s.receive(sack(1, [(2, 4)]));
    assert_eq!(s.receive(ack(2)), NOTHING);
    assert_eq!(s.wait(ms(150)), ["DATA 2"]);
    s.receive(ack(4));
    assert_eq!((s.connection.acked(), s.connection.metrics().in_flight), (4, 0));
}

#[test]
fn hundreds_of_gaps_cost_one_retransmission_each() {
    let mut sim = mid_transfer(1, Link::new(100, ms(100)).with(|link| link.queue = 8 << 20));
    sim.run_for(secs(1));
    let (before, mut numbers) = (sim[A].connection.metrics(), 0..600);
    sim.link(A).drop_if(move |_| numbers.next().is_some_and(|number| number % 2 == 0));
    sim.run_for(secs(1));
    let after = sim[A].connection.metrics();
    assert_eq!((after.retransmits - before.retransmits, after.timeouts), (300, before.timeouts));
    assert_flows_within(&mut sim, secs(1));
}

#[test]
fn a_ping_on_a_lossy_path_seldom_takes_four_round_trips() {
    let mut sim = Sim::new(1, Link::new(100, ms(20)).with(|link| link.loss = 0.1));
    let ping = |_| sim.transfer(A, 64, secs(2)) + sim.transfer(B, 64, secs(2));
    let slow = (0..2000).map(ping).filter(|&took| took > ms(80)).count();
    assert!(slow < 20, "{slow} pings in 2,000");
}

#[test]
fn only_a_tiny_flight_is_probed_repeatedly_after_a_loss() {
    for (len, probes) in [(64, 4), (1000, 1)] {
        let mut s = in_flight(5);
        s.receive(sack(1, [(2, 5)]));
        s.wait(ms(40));
        s.receive(ack(5));
        s.write(len);
        assert_eq!(s.wait(ms(270)).len(), probes);
    }
}

#[test]
fn a_lossy_path_that_gets_longer_is_not_probed_needlessly_for_ever() {
    let mut sim = Sim::new(1, Link::new(100, ms(20)).with(|link| link.loss = 0.1));
    let pings = |sim: &mut Sim| {
        for _ in 0..30 {
            sim.transfer(A, 64, secs(2));
            sim.run_for(ms(200));
        }
        sim[A].connection.metrics().retransmits
    };
    pings(&mut sim);
    sim.path(0).change(|link| (link.loss, link.delay) = (0.0, ms(25)));
    assert_eq!(pings(&mut sim), pings(&mut sim));
}

#[test]
fn a_repair_that_makes_the_quickest_round_trip_is_not_taken_for_reordering() {
    let mut s = Script::new();
    s.write_packets(0..4);
    s.wait(ms(20));
    assert_eq!(s.receive(sack(0, [(1, 4)])), ["DATA 0"]);
    s.wait(ms(20) - ms(1) / 10);
    s.receive(ack(4));
    s.write_packets(4..8);
    s.wait(ms(20));
    assert_eq!(s.receive(sack(4, [(5, 8)])), ["DATA 4"]);
}
