use crate::engine::frames::{Extent, FrameCharge, FrameMemory, SMALL_FRAME};

const MIB: usize = 1 << 20;
const TOTAL: usize = 512 * MIB;
const MOSTLY: usize = TOTAL / 8 * 7;
const LINE: Extent = Extent::AtMost(usize::MAX);

/// Whether a read can grow to `len` bytes while other frames hold `others`.
fn fits(others: usize, len: usize, extent: Extent) -> bool {
    let mut memory = FrameMemory::new(TOTAL);
    memory.set(&mut FrameCharge::default(), others);
    memory.grow(&mut FrameCharge::default(), len - 1, len, extent).is_some()
}

#[test]
fn large_frames_leave_room_for_smaller_ones() {
    let fits = |others, len| fits(others, len, Extent::Exactly(len));
    assert!(fits(MOSTLY - 2 * MIB, 2 * MIB));
    assert!(!fits(MOSTLY, 2 * MIB));
    assert!(fits(MOSTLY, MIB));
    assert!(!fits(TOTAL, SMALL_FRAME + 1));
    assert!(fits(TOTAL, SMALL_FRAME));
}

#[test]
fn large_frames_leave_room_for_shorter_lines_whatever_their_limit() {
    assert!(fits(MOSTLY, MIB, LINE));
    assert!(!fits(MOSTLY, MIB + 1, LINE));
    assert!(!fits(TOTAL, SMALL_FRAME + 1, LINE));
    assert!(fits(TOTAL, SMALL_FRAME, LINE));
}

#[test]
fn lines_without_a_limit_are_not_read_one_at_a_time() {
    assert!(fits(TOTAL / 2, 2 * MIB, LINE));
}

#[test]
fn reads_that_grow_in_any_order_can_all_finish_within_the_total() {
    crate::sim::for_seeds(300, |seed| {
        let mut rng = fastrand::Rng::with_seed(seed);
        let total = MIB << rng.usize(..6);
        let new_read = |_| {
            let longest = [total / 4, total / 8 * 7, MIB];
            let kind = rng.usize(..longest.len());
            let end = rng.usize(1..=longest[kind]);
            (FrameCharge::default(), 0, end, if kind == 0 { LINE } else { Extent::Exactly(end) })
        };
        let (mut memory, mut reads) =
            (FrameMemory::new(total), Vec::from_iter((0..30).map(new_read)));
        while !reads.is_empty() {
            rng.shuffle(&mut reads);
            let grow = |(charge, len, end, extent): &mut (_, usize, usize, _)| {
                *len = memory.grow(charge, *len, (*len + 16_000).min(*end), *extent)?;
                Some(())
            };
            reads.iter_mut().find_map(grow).expect("all wait for each other");
            assert!(memory.held() <= total);
            for (mut charge, ..) in reads.extract_if(.., |(_, len, end, _)| len >= end) {
                memory.set(&mut charge, 0);
            }
        }
        assert_eq!(memory.held(), 0);
    });
}
