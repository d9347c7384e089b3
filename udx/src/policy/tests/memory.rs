use crate::policy::memory::*;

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

#[test]
fn large_frames_leave_room_for_smaller_ones() {
    let mostly = TOTAL / 8 * 7;
    assert!(has_room_for_frame(TOTAL, mostly - (2 << 20), 2 << 20));
    assert!(!has_room_for_frame(TOTAL, mostly, 2 << 20));
    assert!(has_room_for_frame(TOTAL, mostly, 1 << 20));
    assert!(!has_room_for_frame(TOTAL, TOTAL, SMALL_FRAME + 1));
    assert!(has_room_for_frame(TOTAL, TOTAL, SMALL_FRAME));
}

#[test]
fn reads_that_grow_in_any_order_can_all_finish_within_the_total() {
    const TOTAL: usize = 4 << 20;
    crate::sim::for_seeds(300, |seed| {
        let mut rng = fastrand::Rng::with_seed(seed);
        let new_read = |_| match (rng.usize(1..=TOTAL / 4), rng.usize(1..=TOTAL / 8 * 7)) {
            (end, _) if rng.bool() => (0, end, Extent::AtMost(usize::MAX)),
            (_, end) => (0, end, Extent::Exactly(end)),
        };
        let mut reads = Vec::from_iter((0..30).map(new_read));
        let counted = |len: usize| if len > SMALL_FRAME { len } else { 0 };
        while !reads.is_empty() {
            rng.shuffle(&mut reads);
            let held: usize = reads.iter().map(|&(len, ..)| counted(len)).sum();
            assert!(held <= TOTAL);
            let grow = |(len, end, extent): &mut (usize, usize, Extent)| {
                let growth = frame_growth(TOTAL, *len, (*len + 16_000).min(*end), *extent);
                has_room_for_frame(TOTAL, held - counted(*len), growth.room)
                    .then(|| *len = growth.capacity)
            };
            reads.iter_mut().find_map(grow).expect("all wait for each other");
            reads.retain(|(len, end, _)| len < end);
        }
    });
}

#[test]
fn lines_without_a_limit_are_not_read_one_at_a_time() {
    let growth = frame_growth(TOTAL, SMALL_FRAME, SMALL_FRAME + 1, Extent::AtMost(usize::MAX));
    assert!(has_room_for_frame(TOTAL, TOTAL / 2, growth.room));
}
