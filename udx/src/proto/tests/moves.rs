//! A stream that changes its path in mid-transfer.

use super::*;

fn move_both(sim: &mut Sim, link: Link) {
    let path = sim.add_path(Path::new(link));
    sim.move_to(A, path);
    sim.move_to(B, path);
}

#[test]
fn a_move_tells_the_peer_under_its_new_id_and_assumes_nothing_of_the_path() {
    let mut s = Script::new();
    s.write(FULL);
    s.wait(ms(10));
    s.receive(ack(1));
    assert_eq!(s.connection.mtu(), 1455);
    s.move_to(9);
    assert_eq!((s.sent(), s.last.id), (vec!["ACK 0".into()], 9));
    assert_eq!((s.connection.mtu(), s.connection.metrics().rtt), (1200, None));
}

#[test]
fn what_was_in_flight_on_a_dead_path_is_resent_on_the_new_one() {
    for seed in 0..10 {
        let mut sim = mid_transfer(seed, broadband());
        sim.path(0).change(|link| link.is_down = true);
        sim.run_for(ms(500 * seed));
        move_both(&mut sim, broadband());
        assert_flows_within(&mut sim, ms(1500));
    }
}

#[test]
fn packets_too_big_for_the_new_path_are_fragmented_if_the_old_one_is_dead() {
    let mut sim = mid_transfer(1, broadband());
    sim.run_outage(ms(100));
    sim.path(0).change(|link| link.is_down = true);
    move_both(&mut sim, broadband().with(|link| link.mtu = 1280));
    assert_flows_within(&mut sim, secs(2));
}

#[test]
fn packets_too_big_for_the_new_path_take_the_old_one_if_fragments_are_dropped() {
    let mut sim = mid_transfer(1, broadband());
    sim.run_outage(ms(100));
    move_both(
        &mut sim,
        broadband().with(|link| (link.mtu, link.carries_fragments) = (1280, false)),
    );
    assert_flows_within(&mut sim, secs(3));
}

#[test]
fn a_packet_from_before_a_move_can_show_that_the_new_path_has_shrunk() {
    let mut s = Script::new();
    s.write(FULL);
    s.receive(ack(1));
    assert_eq!(s.write(FULL + 200), ["DATA 1"]);
    s.move_to(9);
    assert_eq!(s.write(FULL), ["DATA 2 padded", "ACK 0"]);
    s.wait(ms(10));
    s.receive(sack(1, [(2, 3)]));
    assert_eq!(s.connection.mtu(), 1455);
    s.wait(secs(1));
    assert_eq!(s.connection.mtu(), 1200);
}

#[test]
fn the_old_path_does_not_time_the_new_one() {
    let mut sim = mid_transfer(1, Link::new(20, ms(200)));
    move_both(&mut sim, Link::new(20, ms(4)).with(|link| link.queue = 10_000));
    let is_poisoned = |sim: &Sim| sim[A].connection.metrics().rtt > Some(ms(20));
    assert!(!sim.run_until_or(secs(1), is_poisoned));
    assert_flows_within(&mut sim, secs(1));
}

#[test]
fn two_way_traffic_survives_each_end_moving_in_its_own_time() {
    for seed in 0..10 {
        let lossy = |round_trip| Link::new(10, round_trip).with(|link| link.loss = 0.02);
        let mut sim = Sim::new(seed, lossy(ms(60)));
        (sim[A].app.to_write, sim[B].app.to_write) = (u64::MAX, u64::MAX);
        for (round_trip, mtu) in [(ms(5), 1280), (ms(150), 1500), (ms(20), 1400)] {
            let path = sim.add_path(Path::new(lossy(round_trip).with(|link| link.mtu = mtu)));
            for end in [A, B] {
                sim.run_for(ms(100 + 30 * seed));
                sim.move_to(end, path);
            }
        }
        assert_exchanges(&mut sim, 100_000, secs(5));
    }
}

#[test]
fn one_outage_does_not_make_heartbeats_seem_slow() {
    let mut s = Script::new();
    s.connection.set_keepalive(Some(secs(5)));
    for (answered_after, pto) in [(400, 400), (8000, 800), (300, 300)] {
        s.wait(secs(5) + ms(answered_after));
        s.receive(ack(0));
        s.connection.request_heartbeat();
        s.sent();
        assert_eq!(s.connection.heartbeat_pto(), ms(pto));
    }
}
