//! Finding the path's MTU, and living with one that shrinks (RFC 8899).

use super::*;
use crate::proto::IpOverhead;

#[test]
fn the_mtu_goes_from_1200_to_1500_without_a_loss() {
    for (overhead, payload) in [(IpOverhead::V4, 1452), (IpOverhead::V6, 1432)] {
        let mut sim = Sim::new(1, broadband());
        let path = sim.add_path(Path { overhead, ..Path::new(broadband()) });
        sim.move_to(A, path);
        assert_eq!(sim[A].connection.mtu(), 1200);
        sim.transfer(A, 150_000, secs(1));
        let connection = &sim[A].connection;
        assert_eq!((connection.mtu(), connection.max_payload()), (1500, payload));
        assert_eq!(connection.metrics().retransmits, 0);
    }
}

#[test]
fn a_smaller_mtu_is_found_to_within_8_bytes_and_never_exceeded() {
    for mtu in [1200, 1207, 1280, 1400, 1454, 1455, 1492, 1499] {
        let mut sim = Sim::new(1, Link::new(5, ms(30)).with(|link| link.mtu = mtu));
        sim[A].app.to_write = u64::MAX;
        assert!(!sim.run_until_or(secs(5), |sim| sim[A].connection.mtu() > mtu));
        assert!(sim[A].connection.mtu() + 8 > mtu, "{mtu}");
    }
}

#[test]
fn a_lost_probe_is_resent_without_padding_and_is_not_congestion() {
    let mut s = Script::new();
    assert_eq!(s.write(4 * FULL), ["DATA 0 padded", "DATA 1", "DATA 2", "DATA 3"]);
    s.wait(ms(10));
    assert_eq!(s.receive(sack(0, [(1, 4)])), ["DATA 0"]);
    s.wait(ms(10));
    s.receive(ack(4));
    assert_eq!((s.connection.mtu(), s.connection.metrics().recoveries), (1200, 0));
}

#[test]
fn two_lost_probes_do_not_end_the_search() {
    let mut sim = Sim::new(1, broadband());
    sim.link(A).drop_next(2, |packet| packet.header.data_offset > 0);
    sim.transfer(A, 1 << 20, secs(1));
    assert_eq!(sim[A].connection.mtu(), 1500);
}

#[test]
fn a_run_of_lost_probes_is_not_taken_for_a_slowing_path() {
    let mut sim = Sim::new(1, broadband().with(|link| link.mtu = 1200));
    for _ in 0..100 {
        sim.transfer(A, FULL as u64, ms(250));
        sim.run_for(ms(20));
    }
}

#[test]
fn an_mtu_that_grows_is_found_later() {
    let mut sim = mid_transfer(1, Link::new(2, ms(10)).with(|link| link.mtu = 1300));
    sim.run_for(secs(4));
    sim.link(A).mtu = 1500;
    sim.run_until(secs(35), |sim| sim[A].connection.mtu() == 1500);
}

#[test]
fn when_the_mtu_shrinks_old_packets_are_fragmented_and_new_ones_fit() {
    for seed in 0..10 {
        let mut sim = mid_transfer(seed, broadband());
        sim.link(A).mtu = 1300;
        sim.run_until(secs(2), |sim| sim[A].connection.mtu() == 1200);
        assert_flows_within(&mut sim, secs(2));
        sim.link(A).carries_fragments = false;
        sim.run_until(secs(5), |sim| sim[A].connection.mtu() > 1292);
        assert_flows_within(&mut sim, secs(1));
    }
}

#[test]
fn a_shrunken_path_that_drops_fragments_times_out_and_names_the_size() {
    let mut sim = mid_transfer(1, broadband());
    (sim.link(A).mtu, sim.link(A).carries_fragments) = (1300, false);
    sim.run_until(secs(16), |sim| sim[A].connection.outcome().is_some());
    let outcome = sim[A].connection.outcome();
    assert!(matches!(outcome, Some(Err(Failure::TimedOut { oversized: Some(1500), .. }))));
}

#[test]
fn a_path_below_the_base_size_works_by_fragmenting() {
    let mut sim = Sim::new(1, broadband().with(|link| link.mtu = 1000));
    sim.transfer(A, 20_000, secs(60));
}
