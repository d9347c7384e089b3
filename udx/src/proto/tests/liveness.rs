//! What ends in a timeout, and what must not.

use super::*;

#[test]
fn a_silent_peer_times_out_after_15_seconds_of_tries() {
    let mut s = Script::new();
    s.write(1);
    let tries = s.wait(secs(15) - ms(1)).len();
    assert!((15..=20).contains(&tries), "{tries} tries");
    assert_eq!(s.connection.outcome(), None);
    s.wait(ms(1));
    let failure = Failure::TimedOut { after: secs(15), oversized: None };
    assert_eq!(s.connection.outcome(), Some(Err(failure)));
}

#[test]
fn an_idle_stream_sends_nothing_and_sets_no_timer() {
    let mut s = Script::new();
    s.write(1);
    s.receive(data(0, b"x").ack(1));
    assert_eq!(s.wait(secs(2)), NOTHING);
    assert_eq!(s.connection.poll_timeout(), None);
}

#[test]
fn one_packet_that_never_gets_through_times_out() {
    for config in [CONFIG, SMALL_RECEIVER] {
        let mut sim = Sim::with_configs(1, broadband(), [config; 2]);
        sim.link(A).drop_if(|packet| is_data(packet) && packet.header.seq == Seq(100));
        (sim[A].app.to_write, sim[B].app.to_write) = (u64::MAX, u64::MAX);
        let took = sim.run_until(secs(17), |sim| has_timed_out(&sim[A].connection));
        assert!(took >= secs(15));
    }
}

#[test]
fn a_burst_of_retransmissions_on_a_short_path_is_no_timeout() {
    let mut sim = Sim::new(1, Link::new(100, ms(1) / 10));
    sim.link(A).drop_next(100, |packet| is_data(packet) && packet.header.seq == Seq(100));
    sim.transfer(A, 8 << 20, secs(1));
    assert!(sim[A].connection.metrics().retransmits >= 100);
}

#[test]
fn a_keepalive_finds_that_an_idle_peer_has_gone() {
    let mut sim = Sim::new(1, broadband().with(|link| link.loss = 0.2));
    sim.control(A, |connection, _| connection.set_keepalive(Some(secs(1))));
    sim.run_for(secs(100));
    assert_eq!(sim[A].connection.outcome(), None);
    sim[B].is_gone = true;
    sim.run_until(secs(17), |sim| has_timed_out(&sim[A].connection));
}

#[test]
fn a_lost_keepalive_does_not_stop_the_probing_of_a_closed_window() {
    let mut s = Script::new();
    s.connection.set_keepalive(Some(secs(1)));
    s.receive(ack(0).window(0));
    assert_eq!(s.wait(secs(1)), ["HEARTBEAT"]);
    assert_eq!(s.write(1), NOTHING);
    assert_eq!(s.wait(s.connection.pto()), [format!("HEARTBEAT as DATA {}", u32::MAX)]);
}

#[track_caller]
fn assert_recovers_with_a_sane_rtt(sim: &mut Sim) {
    let target = sim[A].connection.written() + (1 << 20);
    sim.run_until(secs(3), |sim| {
        assert!(sim[A].connection.metrics().rtt < Some(ms(100)));
        sim[B].app.bytes_read() >= target
    });
}

#[test]
fn a_five_second_outage_is_survived_and_does_not_poison_the_rtt() {
    for seed in 0..10 {
        let mut sim = mid_transfer(seed, broadband());
        sim.run_outage(secs(5));
        assert_recovers_with_a_sane_rtt(&mut sim);
    }
}

#[test]
fn a_suspension_of_either_end_is_survived_and_does_not_poison_the_rtt() {
    for end in [A, B] {
        let mut sim = mid_transfer(1, broadband());
        sim.suspend(end, secs(5));
        sim.run_for(secs(5) - ms(1));
        assert_recovers_with_a_sane_rtt(&mut sim);
    }
}

#[test]
fn a_sender_that_sleeps_through_its_timeout_carries_on() {
    for seed in 0..20 {
        let mut sim = mid_transfer(seed, broadband().with(|link| link.loss = 0.05));
        let pause = ms(14_000 + 500 * seed);
        sim.suspend(A, pause);
        sim.run_for(pause - ms(1));
        assert_recovers_with_a_sane_rtt(&mut sim);
    }
}

#[test]
fn a_suspension_is_excused_even_if_packets_are_handled_before_the_timer() {
    for (timeout, pause) in [(secs(15), ms(15_500)), (secs(15), secs(60)), (ms(500), ms(900))] {
        let mut s = Script::with(Config { timeout, ..CONFIG });
        s.write_packets(0..2);
        s.now = s.now + pause;
        s.take(sack(0, [(1, 2)]));
        s.wait(timeout / 2);
        assert_eq!(s.connection.outcome(), None, "after {pause:?}");
        s.wait(timeout * 4);
        assert!(has_timed_out(&s.connection));
    }
}

#[test]
fn a_path_slower_than_the_first_timeout_is_learned() {
    for (round_trip, bytes) in [(ms(700), 100), (secs(3), 100), (secs(3), 20_000), (secs(9), 100)] {
        let mut sim = Sim::new(1, Link::new(20, round_trip));
        let mut exchange = |times| {
            for _ in 0..times {
                sim.transfer(A, bytes, round_trip);
                sim.run_for(round_trip);
            }
            sim[A].connection.metrics().retransmits
        };
        assert_eq!(exchange(4), exchange(10), "duplicates go on at {round_trip:?}");
    }
}

#[test]
fn a_path_that_turns_slow_is_learned() {
    let mut sim = mid_transfer(1, Link::new(2, ms(10)));
    sim.path(0).change(|link| link.delay = secs(1));
    sim.run_for(secs(20));
    assert!(sim[A].connection.metrics().rtt > Some(secs(1)));
    let timeouts = sim[A].connection.metrics().timeouts;
    assert_flows_within(&mut sim, secs(60));
    assert_eq!(sim[A].connection.metrics().timeouts, timeouts);
}

/// The round trip grows a hundredfold, so ACKs of first copies pass for those of later ones.
#[test]
fn a_link_that_slows_to_a_crawl_is_not_choked_with_duplicates() {
    let links = [(2, ms(10), 16_000), (10, ms(2), 32_000), (10, ms(50), 4000)];
    for (megabits, round_trip, queue) in links {
        for seed in 0..10 {
            let link = Link::new(megabits, round_trip).with(|link| link.queue = queue);
            let mut sim = mid_transfer(seed, link);
            let rate = (queue as u64 / 4).max(4000) + 2000 * seed;
            sim.link(A).bytes_per_second = rate;
            sim.run_for(secs(30));
            let before = sim[B].app.bytes_read();
            sim.run_for(secs(60));
            assert!(sim[B].app.bytes_read() - before > rate * 60 * 2 / 3, "queue {queue}");
        }
    }
}

#[test]
fn the_timeout_stretches_on_a_very_slow_path() {
    let mut sim = Sim::new(1, Link::new(20, secs(4)));
    for _ in 0..6 {
        sim.transfer(A, 1, secs(4));
        sim.run_for(secs(4));
    }
    sim[B].is_gone = true;
    sim[A].app.to_write = 1;
    assert!(sim.run_until(secs(61), |sim| has_timed_out(&sim[A].connection)) > secs(32));
}

#[test]
fn an_erratic_round_trip_leaves_room_for_enough_tries() {
    let mut s = Script::new();
    for next in 1..=5 {
        s.write(1);
        s.now = s.connection.poll_timeout().unwrap() - ms(1);
        s.receive(ack(next));
    }
    s.write(1);
    let tries = s.wait(secs(60)).iter().filter(|sent| sent.starts_with("DATA")).count();
    assert!(has_timed_out(&s.connection) && tries >= 7, "{tries} tries");
}

#[test]
fn repairs_that_give_no_rtt_sample_do_not_slow_the_tries_for_ever() {
    let mut s = Script::new();
    s.write_packets(0..41);
    s.wait(ms(50));
    s.receive(sack(0, [(40, 41)]));
    for next in 1..40 {
        let third_try = (0..310).filter(|_| !s.wait(ms(10)).is_empty()).nth(2);
        assert!(third_try.is_some(), "packet {next} got no three tries in 3 s");
        s.receive(ack(next));
    }
}
