use crate::engine::memory::*;

const TOTAL: usize = 512 << 20;

#[test]
fn ten_thousand_stalled_readers_leave_a_newcomer_a_useful_window() {
    let mut held = 0;
    for _ in 0..10_000 {
        let allowance = receive_allowance(TOTAL, held);
        held += allowance.initial_window.min(4 << 20).min(allowance.most);
    }
    let newcomer = receive_allowance(TOTAL, held);
    assert!(newcomer.initial_window >= 16 << 10 && newcomer.most >= 256 << 10, "{newcomer:?}");
}

#[test]
fn readers_that_take_all_they_may_stay_within_the_total() {
    let held = (0..100_000).fold(0, |held, _| held + receive_allowance(TOTAL, held).most);
    assert!(held <= TOTAL);
}

#[test]
fn a_writer_always_gets_a_little_and_the_total_is_passed_only_by_that() {
    let held = (0..10_000).fold(0, |held, _| held + send_allowance(TOTAL, held));
    assert!(held <= TOTAL + 10_000 * (4 << 10));
    assert_eq!(send_allowance(TOTAL, 2 * TOTAL), 4 << 10);
}
