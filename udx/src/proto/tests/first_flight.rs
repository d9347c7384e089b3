//! What a stream sends before it has measured its path, with and without a guess.

use super::*;
use crate::proto::PathEstimate;
use crate::proto::bandwidth::Bandwidth;

fn guess(rtt: Duration, bytes_per_second: usize) -> PathEstimate {
    PathEstimate { rtt, mtu: None, rate: Some(Bandwidth::new(bytes_per_second, secs(1))) }
}

fn starting_from(estimate: PathEstimate) -> Script {
    let mut s = Script::new();
    s.connection.start_from(estimate);
    s
}

#[test]
fn a_flight_is_unproven_until_an_ack_and_again_after_a_move() {
    let mut s = Script::new();
    s.write_packets(0..2);
    assert_eq!((s.connection.unproven_in_flight(), s.connection.path_estimate()), (2 * 49, None));
    s.wait(ms(10));
    s.receive(ack(1));
    assert_eq!((s.connection.unproven_in_flight(), s.connection.is_path_proven()), (0, true));
    assert_eq!(
        s.connection.path_estimate(),
        Some(PathEstimate { rtt: ms(10), mtu: None, rate: None })
    );
    s.move_to(2);
    assert!(!s.connection.is_path_proven());
}

#[test]
fn a_guess_may_shrink_the_first_flight_but_not_enlarge_it() {
    let first_flight = |mut s: Script| s.write(100 * FULL).len() + s.wait(ms(99)).len();
    assert_eq!(first_flight(Script::new()), 20);
    assert_eq!(first_flight(starting_from(guess(ms(100), 100_000_000))), 20);
    assert_eq!(first_flight(starting_from(guess(ms(100), 8000))), 5);
}

#[test]
fn a_guess_paces_the_first_flight() {
    let mut s = starting_from(guess(ms(100), 240_000));
    assert!(s.write(100 * FULL).len() <= 2);
    assert!((9..=11).contains(&s.wait(ms(25)).len()));
}

#[test]
fn a_short_guess_hastens_only_the_first_probe() {
    let mut s = starting_from(guess(ms(10), 1_000_000));
    s.write(1);
    assert_eq!(s.wait(ms(30)), ["DATA 0"]);
    assert_eq!(s.wait(ms(399)), NOTHING);
}

#[test]
fn a_slow_peers_estimate_costs_a_quick_one_little() {
    let transfer = |estimate: Option<PathEstimate>| {
        let mut sim = Sim::new(1, broadband());
        estimate.into_iter().for_each(|estimate| sim[A].connection.start_from(estimate));
        sim.transfer(A, 1 << 20, secs(2))
    };
    assert!(transfer(Some(guess(secs(3), 1000))) <= transfer(None) + ms(150));
}

#[test]
fn a_known_mtu_is_probed_first_and_a_wrong_one_does_no_harm() {
    let narrow = broadband().with(|link| (link.mtu, link.carries_fragments) = (1400, false));
    for (mtu, found) in [(1400, 1400), (1500, 1200)] {
        let mut sim = Sim::new(1, narrow.clone());
        sim[A].connection.start_from(PathEstimate { rtt: ms(30), mtu: Some(mtu), rate: None });
        sim.transfer(A, 10_000, ms(100));
        sim.run_for(ms(30));
        assert_eq!(sim[A].connection.mtu(), found);
    }
}
