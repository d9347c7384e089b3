//! Who sends next, and how much may be sent.

use std::num::NonZeroU64;

use super::*;
use crate::engine::timers::Timers;
use crate::engine::uplink::first_flights::*;
use crate::engine::uplink::peer_queue::PeerQueue;
use crate::engine::uplink::peers::Peers;
use crate::engine::uplink::rate_cap::RateCap;

fn normal(bytes: usize) -> Demand {
    Demand { bytes, is_background: false }
}

/// The bytes that streams get in 10,000 turns, if each always has its demand to send.
fn shares<const N: usize>(demands: [Demand; N]) -> [usize; N] {
    let (mut queue, mut sent) = (FairQueue::default(), [0; N]);
    (0..N).for_each(|stream| queue.push(stream, Tag::default(), demands[stream]));
    for _ in 0..10_000 {
        let (stream, start) = queue.pop().unwrap();
        sent[stream] += demands[stream].bytes;
        queue.push(stream, start.after(demands[stream]), demands[stream]);
    }
    sent
}

#[test]
fn streams_share_by_bytes_whatever_the_size_of_their_batches() {
    let [small, middling, large] = shares([500, 5000, 60_000].map(normal));
    assert!(
        small.abs_diff(large) <= 60_000 && middling.abs_diff(large) <= 60_000,
        "{small} {middling} {large}"
    );
}

#[test]
fn a_background_stream_gets_a_sliver_but_is_not_starved() {
    let [usual, background] = shares([normal(1000), Demand { bytes: 1000, is_background: true }]);
    assert!((15..=17).contains(&(usual / background)));
}

#[test]
fn a_newcomer_goes_later_the_more_it_sends() {
    let place = |bytes| {
        let mut queue = FairQueue::default();
        (1..=64).for_each(|kilobytes| queue.push(false, Tag::default(), normal(kilobytes << 10)));
        queue.push(true, Tag::default(), normal(bytes));
        std::iter::from_fn(|| queue.pop()).position(|(is_newcomer, _)| is_newcomer).unwrap()
    };
    assert_eq!([20, 4 << 10, 5 << 10, 60 << 10].map(place), [0, 4, 5, 60]);
}

#[test]
fn a_run_of_newcomers_does_not_keep_a_bulk_stream_out() {
    let mut queue = FairQueue::default();
    queue.push(true, Tag::default(), normal(60_000));
    let is_bulk_served = |_| {
        queue.push(false, Tag::default(), normal(100));
        queue.pop().unwrap().0
    };
    assert!((0..2000).any(is_bulk_served));
}

#[test]
fn what_a_stream_sent_while_nobody_waited_does_not_put_it_behind_newcomers() {
    let (mut queue, mut served_until) = (FairQueue::default(), Tag::default());
    for _ in 0..5000 {
        queue.push(true, served_until, normal(10));
        // A turn takes more than was asked for, by its headers.
        served_until = queue.pop().unwrap().1.after(normal(30));
    }
    queue.push(false, Tag::default(), normal(1200));
    queue.push(true, served_until, normal(10));
    assert!(queue.pop().unwrap().0);
}

#[test]
fn a_cap_lets_its_rate_through_and_saves_up_little() {
    let (mut cap, begin) = (RateCap::default(), START + secs(100));
    cap.set_rate(START, NonZeroU64::new(1_000_000));
    cap.waiting.push((), Tag::default(), normal(1500));
    let mut sent = 0;
    for now in (0..1000).map(|tick| begin + ms(tick)) {
        while let Some(((), start)) = cap.pop_due(now) {
            cap.on_sent(now, 1500);
            sent += 1500;
            cap.waiting.push((), start, normal(1500));
        }
    }
    assert!((1_000_000..1_025_000).contains(&sent), "{sent}");
}

#[test]
fn raising_a_cap_takes_effect_at_once() {
    let mut cap = RateCap::default();
    cap.set_rate(START, NonZeroU64::new(1000));
    cap.on_sent(START, 1500);
    cap.waiting.push((), Tag::default(), normal(1));
    assert_eq!(cap.deadline(), Some(START + ms(1500)));
    cap.set_rate(START, NonZeroU64::new(1_500_000));
    assert_eq!(cap.deadline(), Some(START + ms(1)));
}

#[test]
fn lowering_a_cap_does_not_charge_again_for_what_has_left() {
    let mut cap = RateCap::default();
    cap.set_rate(START, NonZeroU64::new(50_000_000));
    cap.on_sent(START, 50_000);
    cap.waiting.push((), Tag::default(), normal(1));
    cap.set_rate(START, NonZeroU64::new(1000));
    assert_eq!(cap.deadline(), Some(START + ms(1)));
}

#[test]
fn neither_an_absent_peer_nor_many_strangers_keep_a_live_peer_waiting() {
    let place = |absent: fn(u16) -> u16, is_heard| {
        let mut queue = PeerQueue::default();
        (0..1000).for_each(|number| queue.push(false, addr(absent(number)), false, normal(1000)));
        queue.push(true, addr(5000), is_heard, normal(5000));
        std::iter::from_fn(|| queue.pop()).position(|is_live| is_live).unwrap()
    };
    assert_eq!([place(|_| 1, false), place(|number| number, true)], [1, 0]);
}

/// Leases full flights to known peers until the budget is spent, and queues one stream more.
fn exhausted() -> (FirstFlights<()>, Vec<Lease>) {
    let (mut flights, mut leases) = (FirstFlights::default(), Vec::new());
    while flights.is_open(START) {
        leases.push(flights.lease(START, StreamKey(leases.len() as u64), 1 << 20, Some(ms(50))));
    }
    flights.waiting.push((), addr(1), true, normal(1));
    (flights, leases)
}

#[test]
fn a_waiting_stream_starts_when_a_first_flight_is_answered_or_overdue() {
    let (mut flights, leases) = exhausted();
    assert_eq!((leases.len(), flights.pop_due(START + ms(50))), (3, None));
    flights.on_answered(START + ms(50), leases[0], 0, ms(50));
    assert_eq!(flights.pop_due(START + ms(50)), Some(()));

    let (mut flights, _) = exhausted();
    assert_eq!(flights.deadline(), Some(START + ms(100)));
    assert_eq!(flights.pop_due(START + ms(100)), Some(()));
}

#[test]
fn peers_that_may_be_absent_are_sent_less_than_a_socket_holds() {
    let mut flights = FirstFlights::<()>::default();
    let leases =
        Vec::from_iter((0..16).map(|key| flights.lease(START, StreamKey(key), 1 << 20, None)));
    assert!(leases.iter().map(|lease| lease.bytes).sum::<usize>() < 100 << 10);
    leases.into_iter().for_each(|lease| assert!(flights.give_back(lease)));
    assert_eq!(flights.lease(START, StreamKey(16), 30_000, None).bytes, 30_000);
}

#[test]
fn what_is_known_of_peers_is_bounded_in_age_and_number() {
    let mut peers = Peers::default();
    (0..5000).for_each(|port| peers.set(START, addr(port), port));
    let known = (0..5000).filter_map(|port| peers.get(START + secs(59), addr(port))).count();
    assert!((512..=1024).contains(&known));
    assert_eq!(peers.get(START + secs(60), addr(4999)), None);
}

#[test]
fn timers_fire_in_order_and_not_early() {
    let mut timers = Timers::default();
    [3, 1, 2].into_iter().for_each(|at| timers.insert(START + ms(at), StreamKey(at), at));
    timers.remove(START + ms(1), StreamKey(1));
    assert_eq!([(); 2].map(|()| timers.pop_due(START + ms(2))), [Some((StreamKey(2), 2)), None]);
    assert_eq!(timers.next(), Some(START + ms(3)));
}
