use super::*;
use crate::proto::Time;
use crate::sim::{ms, secs};

const START: Time = Time::ORIGIN;

fn addr(port: u16) -> SocketAddr {
    ([192, 0, 2, 1], port).into()
}

fn path(port: u16) -> Path {
    Path { socket: SocketKey(port.into()), addr: addr(port), local_ip: None }
}

fn trust(paths: &mut Paths, now: Time, port: u16) -> Trust {
    paths.trust(now, &path(port))
}

/// Has moved from path 1 to path 2, after writing 100 bytes.
fn moved() -> Paths {
    let mut paths = Paths::default();
    paths.switch_to(path(1), 0, Cause::Chosen, true);
    paths.switch_to(path(2), 100, Cause::Chosen, true);
    paths
}

#[test]
fn a_former_path_is_trusted_until_nothing_can_be_under_way_on_it() {
    let mut paths = moved();
    let all = [1, 2, 3].map(|port| trust(&mut paths, START + secs(99), port));
    assert_eq!(all, [Trust::Former, Trust::Current, Trust::Stranger]);
    paths.on_heard(START, || secs(100));
    assert!(paths.complete_move(99).is_none());
    assert_eq!(trust(&mut paths, START + secs(100), 1), Trust::Former);
    assert_eq!(
        paths.complete_move(100).map(|(left, to)| (left, to.addr)),
        Some((SocketKey(1), addr(2)))
    );
    assert_eq!(trust(&mut paths, START + secs(100), 1), Trust::Stranger);
}

#[test]
fn only_so_many_former_paths_are_kept() {
    let mut paths = moved();
    let released = Vec::from_iter(
        (3..8).filter_map(|port| paths.switch_to(path(port), 100, Cause::Chosen, true)),
    );
    assert_eq!(released, [1, 2].map(SocketKey));
    assert_eq!(paths.abandon_moves(), [3, 4, 5, 6].map(SocketKey));
}

#[test]
fn a_peer_that_has_yet_to_follow_is_not_taken_to_have_gone_back() {
    let mut paths = moved();
    assert!(paths.challenge(START, path(1), Trust::Former, 20, ms(100)).is_none());
    paths.on_heard(START, || secs(15));
    assert!(paths.challenge(START, path(1), Trust::Former, 20, ms(100)).is_some());
}

#[test]
fn a_challenge_wins_only_if_the_current_path_misses_six_heartbeats_however_late_they_leave() {
    for is_answered in [false, true] {
        let mut paths = moved();
        assert!(paths.challenge(START, path(3), Trust::Stranger, 20, ms(120)).unwrap().1);
        assert!(!paths.challenge(START, path(3), Trust::Stranger, 30, ms(120)).unwrap().1);
        for now in (1..=5).map(|late| START + secs(late)) {
            assert!(paths.take_unanswered(now).is_none());
            assert!(paths.take_challenge_probe(now) && !paths.take_challenge_probe(now + ms(19)));
        }
        assert!(paths.take_unanswered(START + ms(5119)).is_none());
        if is_answered {
            paths.on_heard(START, || secs(15));
        }
        let won = paths.take_unanswered(START + ms(5120)).map(|it| (it.path.addr, it.received));
        assert_eq!(won, (!is_answered).then_some((addr(3), 50)));
    }
}

fn follow(paths: &mut Paths, port: u16, is_left_validated: bool) {
    let cause = Cause::Followed { now: START, timeout: secs(15), remote_id: 7 };
    paths.switch_to(path(port), 0, cause, is_left_validated);
    while paths.complete_move(100).is_some() {}
}

#[test]
fn a_claim_outlasts_any_number_of_moves_and_winning_it_revokes_them_all() {
    let mut paths = moved();
    (3..20).for_each(|port| follow(&mut paths, port, true));
    assert_eq!(paths.claimant_id(&path(2)), Some(7));
    follow(&mut paths, 2, true);
    assert!((3..20).all(|port| trust(&mut paths, START, port) == Trust::Stranger));
    assert!(paths.previous().is_none() && paths.deadline().is_none());
}

#[test]
fn a_claim_ends_after_two_timeouts_and_an_unvalidated_path_has_none() {
    let mut paths = moved();
    follow(&mut paths, 3, true);
    follow(&mut paths, 4, false);
    assert!(trust(&mut paths, START, 3) == Trust::Stranger && paths.previous().is_none());
    paths.on_heard(START, || secs(15));
    let later = [29, 30].map(|after| trust(&mut paths, START + secs(after), 2));
    assert_eq!(later, [Trust::Claimant, Trust::Stranger]);
}

#[test]
fn an_unanswered_stream_leaves_half_of_its_sends_to_the_systems_choice_of_source() {
    let mut paths = moved();
    paths.on_sent_to(START, Some(addr(0).ip()), false);
    assert_eq!((0..16).filter_map(|_| paths.next_source(Time::ORIGIN, false)).count(), 16);
    assert_eq!((0..15).filter_map(|_| paths.next_source(Time::ORIGIN, true)).count(), 7);
}

#[test]
fn an_unconfirmed_address_is_sent_three_times_what_came_from_it() {
    let mut validation = Validation::new(7, 100);
    assert!(!validation.may_send_data() && !validation.spend(200, false));
    assert_eq!((0..100).filter(|_| validation.spend(30, true)).count(), 10);
    validation.on_received(1000);
    assert!(validation.may_send_data() && !validation.is_proved_by(50));
    validation.on_data_sent(1200, 50);
    assert!(!validation.is_proved_by(50) && validation.is_proved_by(51));
}
