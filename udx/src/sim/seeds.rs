//! What the random tests share.

use std::ops::{Range, RangeInclusive};
use std::panic::{AssertUnwindSafe, RefUnwindSafe, catch_unwind};

use fastrand::Rng;

/// The first `count` seeds, or those that the environment names: `UDX_SEEDS` of them from
/// `UDX_FIRST_SEED` on, or `UDX_SEED` alone.
pub(super) fn seeds(count: u64) -> Range<u64> {
    let setting = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().expect(name));
    let first = setting("UDX_FIRST_SEED").unwrap_or(0);
    let all = first..first + setting("UDX_SEEDS").unwrap_or(count);
    setting("UDX_SEED").map_or(all, |seed| seed..seed + 1)
}

/// Runs `trial` with each of those.
pub fn for_seeds(count: u64, trial: impl Fn(u64) + RefUnwindSafe) {
    let has_failed = |&seed: &u64| catch_unwind(|| trial(seed)).is_err();
    let failed = seeds(count).filter(has_failed).inspect(|seed| eprintln!("seed {seed} failed"));
    let failed = Vec::from_iter(failed.take(10));
    assert!(failed.is_empty(), "run these again with UDX_SEED: {failed:?}");
}

/// As `for_seeds`, for what depends on chance: `trial` must pass with `percent` of the seeds.
pub fn for_percentile(percent: usize, count: u64, trial: impl Fn(u64)) {
    let has_failed = |&seed: &u64| catch_unwind(AssertUnwindSafe(|| trial(seed))).is_err();
    let failed = Vec::from_iter(seeds(count).filter(has_failed));
    let most = seeds(count).count() * (100 - percent) / 100;
    assert!(failed.len() <= most, "too many seeds failed: {failed:?}");
}

/// Every order of magnitude is as likely as any other.
pub fn spread(rng: &mut Rng, range: RangeInclusive<u64>) -> u64 {
    let (least, most) = (*range.start() as f64, *range.end() as f64);
    (least * (most / least).powf(rng.f64())) as u64
}
