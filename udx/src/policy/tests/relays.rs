use super::*;

fn leg(id: u32) -> Leg<u32> {
    Leg { key: Key(id.into()), id, exit: None, stream: id }
}

fn linked(links: &[(u32, u32)]) -> Relays<u32> {
    let mut relays = Relays::default();
    links.iter().for_each(|&(from, to)| relays.link(leg(from), leg(to)));
    relays
}

#[test]
fn two_legs_may_relay_to_each_other_and_no_other_ring_may_form() {
    let loops = |links, from, to| linked(links).would_link_loop(&leg(from), &leg(to), |_| false);
    assert!(!loops(&[(1, 2)], 2, 1));
    assert!(loops(&[], 1, 1));
    assert!(loops(&[(1, 2), (2, 3)], 3, 1));
}

#[test]
fn a_leg_may_not_send_to_the_local_leg_that_feeds_it() {
    let relays = linked(&[(1, 2)]);
    let loops = |port, id| relays.would_exit_loop(Key(2), (addr(port), id), |to| to == addr(1));
    assert_eq!([loops(1, 1), loops(1, 9), loops(2, 1)], [true, false, false]);
}

#[test]
fn removing_a_leg_removes_all_that_relay_to_it() {
    let mut relays = linked(&[(1, 2), (2, 3), (3, 4)]);
    assert_eq!(relays.remove(Key(3)), [3, 2, 1]);
    assert_eq!(relays.remove(Key(4)), [4]);
}
