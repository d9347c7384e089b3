//! Putting packets back in order, and reporting the gaps.

use std::collections::BTreeSet;

use super::*;

/// What an ACK should say of the packets that have arrived.
fn expected_ack(first: Seq, arrived: &BTreeSet<u64>) -> String {
    let next = (0..).find(|number| !arrived.contains(number)).unwrap();
    let held = Vec::from_iter(arrived.range(next..).copied());
    let ranges = held
        .chunk_by(|a, b| a + 1 == *b)
        .map(|run| format!(" {}..{}", first.plus(run[0]).0, first.plus(run[run.len() - 1] + 1).0));
    let sack = if held.is_empty() { "" } else { " SACK" };
    format!("ACK {}{sack}{}", first.plus(next).0, String::from_iter(ranges))
}

#[test]
fn any_order_of_arrival_with_duplicates_gives_the_same_bytes_and_exact_acks() {
    for seed in 0..300 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let first = Seq(if rng.bool() { u32::MAX - rng.u32(..100) } else { rng.u32(..) });
        let payloads = Vec::from_iter((0..rng.u8(1..100)).map(|n| vec![n; rng.usize(..=1452)]));
        let last = payloads.len() - 1;
        let mut order = Vec::from_iter((0..=last).chain((0..last).map(|_| rng.usize(..=last))));
        rng.shuffle(&mut order);

        let mut s = Script::with(Config { ack: first, ..CONFIG });
        let (mut arrived, mut read) = (BTreeSet::new(), Vec::new());
        for number in order {
            let flags = if number == last { Flags::DATA | Flags::END } else { Flags::DATA };
            let sent = s.receive(packet(flags, first.plus(number as u64).0, &payloads[number]));
            arrived.insert(number as u64);
            assert_eq!(sent, [expected_ack(first, &arrived)], "seed {seed}");
            assert_eq!(s.connection.has_peer_ended(), arrived.len() > last, "seed {seed}");
            s.connection.read(rng.usize(..3000), |piece| read.extend_from_slice(piece));
        }
        read.extend(s.read());
        assert!(read == payloads.concat(), "seed {seed}");
    }
}

#[test]
fn of_more_than_fifty_ranges_the_latest_are_reported_in_ascending_order() {
    let mut s = Script::new();
    let odd = |numbers: std::ops::Range<u64>| numbers.filter(|number| number % 2 == 1);
    odd(0..200).for_each(|number| s.take(data(number as u32, b"x")));
    assert_eq!(s.sent(), [expected_ack(Seq(0), &odd(100..200).collect())]);
    // A duplicate shows that the sender has not heard of that range.
    let reported = odd(102..200).chain([7]).collect();
    assert_eq!(s.receive(data(7, b"x")), [expected_ack(Seq(0), &reported)]);
}

#[test]
fn the_first_number_can_be_set_only_until_a_packet_is_taken() {
    let mut s = Script::new();
    assert!(s.connection.set_initial_ack(Seq(50)));
    assert_eq!(s.receive(data(51, b"x")), ["ACK 50 SACK 51..52"]);
    assert!(s.connection.set_initial_ack(Seq(50)));
    assert!(!s.connection.set_initial_ack(Seq(51)));
}
