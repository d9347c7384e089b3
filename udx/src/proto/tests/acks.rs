//! When a receiver answers.

use super::*;

/// Takes a full packet, waits until the next is due at 100 Mbit/s, and counts the answers.
fn acks_for(s: &mut Script, seq: u32) -> usize {
    s.receive(data(seq, &[0; FULL])).len() + s.wait(ms(1) / 10).len()
}

/// Has had 200 full packets at 100 Mbit/s, and owes nothing. Returns the next number too.
fn in_steady_flow() -> (Script, u32) {
    let mut s = Script::new();
    let mut next = 0;
    while acks_for(&mut s, next) == 0 || next < 200 {
        next += 1;
    }
    (s, next + 1)
}

#[test]
fn a_steady_flow_gets_an_ack_for_several_packets() {
    let (mut s, next) = in_steady_flow();
    let acks: usize = (next..next + 400).map(|seq| acks_for(&mut s, seq)).sum();
    assert!((25..=100).contains(&acks), "{acks}");
}

#[test]
fn the_last_packet_waits_for_no_more_than_a_millisecond() {
    let (mut s, next) = in_steady_flow();
    assert_eq!(s.receive(data(next, &[0; FULL])), NOTHING);
    assert_eq!(s.wait(ms(1)), [format!("ACK {}", next + 1)]);
}

#[test]
fn no_packet_of_a_flow_waits_for_as_long_as_udx_native_allows() {
    let (mut s, next) = in_steady_flow();
    let take_and_wait = |seq| s.receive(data(seq, &[0; FULL])).len() + s.wait(ms(1) / 2).len();
    let acks = Vec::from_iter((next..next + 30).map(take_and_wait));
    assert!(!acks.windows(3).any(|three| three == [0; 3]), "{acks:?}");
}

#[test]
fn a_gap_a_short_packet_an_end_and_a_duplicate_are_answered_at_once() {
    let next = in_steady_flow().1;
    let full = |seq| data(seq, &[0; FULL]);
    for incoming in [full(next + 1), data(next, b"last"), end(next), full(next - 1)] {
        assert_eq!(in_steady_flow().0.receive(incoming).len(), 1);
    }
}

#[test]
fn a_flow_that_starts_or_resumes_is_acknowledged_packet_by_packet() {
    let (mut s, next) = in_steady_flow();
    s.wait(secs(1));
    (next..next + 30).for_each(|seq| assert_eq!(s.receive(data(seq, &[0; FULL])).len(), 1));
}
