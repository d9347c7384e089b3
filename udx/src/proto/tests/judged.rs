//! Congestion control on each class of link in `sim::judge::classes`, by percentiles. To see them:
//!
//! `cargo test -p udx --lib judged -- --nocapture --test-threads 1`

use crate::sim::judge::{Class, Figures, Results, classes};

type Figure = fn(&Figures) -> f64;

/// The pairs are for the worst tenth and the median, and for loss the other way round.
struct Limits {
    goodput: [f64; 2],
    queue: f64,
    loss: [f64; 2],
    share: [f64; 2],
    others: [f64; 2],
}

/// The worst tenth of 40 runs is four of them, which chance moves a long way. So a class that misses
/// a limit is run on more seeds, those 40 among them, and judged by all.
const SEEDS: [u64; 2] = [40, 240];

fn judge(class: Class, limits: Limits) {
    let judge_on = |seeds| check(&Results::of(class, seeds), &limits);
    judge_on(SEEDS[0]).or_else(|_| judge_on(SEEDS[1])).unwrap();
}

fn check(results: &Results, limits: &Limits) -> Result<(), String> {
    println!("{results}");
    let at_least: [(_, Figure, _); 3] = [
        ("goodput", |it| it.goodput, limits.goodput),
        ("share", |it| it.share, limits.share),
        ("others", |it| it.others, limits.others),
    ];
    for (name, figure, least) in at_least {
        let found = [10, 50].map(|percent| results.percentile(percent, figure));
        if !(found[0] >= least[0] && found[1] >= least[1]) {
            return Err(format!("{name} is under {least:?}"));
        }
    }
    let loss = [50, 90].map(|percent| results.percentile(percent, |it| it.loss));
    let is_loss_low = loss[0] <= limits.loss[0] && loss[1] <= limits.loss[1];
    let is_queue_short = results.percentile(50, |it| it.queue) <= limits.queue;
    is_loss_low.then_some(()).ok_or("loss is over its limit")?;
    Ok(is_queue_short.then_some(()).ok_or("the queue is over its limit")?)
}

macro_rules! judged {
    ($($class:ident: $goodput:tt $queue:literal $loss:tt $share:tt $others:tt)*) => {$(
        #[test]
        fn $class() {
            let (goodput, share, others) = (pair!($goodput), pair!($share), pair!($others));
            let (queue, loss) = (f64::from($queue), pair!($loss));
            judge(classes::$class, Limits { goodput, queue, loss, share, others });
        }
    )*};
}

macro_rules! pair {
    ([$first:literal, $second:literal]) => {
        [f64::from($first), f64::from($second)]
    };
}

// Goodput, queue, loss, share and others. The limits leave room for the spread between one set of
// 40 seeds and another. Those that are poor mark the hard cases, and keep them from getting worse.
judged! {
    steady: [95, 98] 10 [0.1, 0.5] [0, 0] [0, 0]
    slow: [85, 95] 120 [0.5, 15] [0, 0] [0, 0]
    fast: [98, 99] 3 [0.1, 1] [0, 0] [0, 0]
    shallow: [75, 96] 2 [1, 2] [0, 0] [0, 0]
    shallow_and_bunched: [45, 88] 2 [2.5, 5] [0, 0] [0, 0]
    policer: [92, 96] 1 [6, 9] [0, 0] [0, 0]
    policer_and_wandering_delay: [80, 88] 1 [8, 18] [0, 0] [0, 0]
    codel: [90, 96] 8 [1, 3] [0, 0] [0, 0]
    random_loss: [85, 97] 10 [0.1, 1] [0, 0] [0, 0]
    bursty_loss: [75, 96] 10 [0.1, 1.5] [0, 0] [0, 0]
    jitter_and_loss: [82, 93] 16 [0.1, 1] [0, 0] [0, 0]
    shallow_and_lossy: [60, 86] 2 [1.5, 18] [0, 0] [0, 0]
    fast_and_lossy: [93, 97] 2 [0.1, 0.5] [0, 0] [0, 0]
    fades: [80, 94] 14 [1, 2] [0, 0] [0, 0]
    stalls: [94, 97] 28 [1.2, 3] [0, 0] [0, 0]
    wifi: [88, 95] 50 [0.1, 1] [0, 0] [0, 0]
    wifi_and_fades: [50, 75] 30 [0.1, 1] [0, 0] [0, 0]
    cellular: [85, 93] 180 [0.6, 4] [0, 0] [0, 0]
    swinging: [80, 93] 55 [3.5, 9] [0, 0] [0, 0]
    longer_route: [86, 94] 10 [0.1, 0.5] [0, 0] [0, 0]
    wandering_delay: [90, 96] 32 [1, 2] [0, 0] [0, 0]
    swelling_delay: [91, 96] 18 [0.8, 2] [0, 0] [0, 0]
    own_crowd: [92, 98] 28 [2, 7] [0, 0] [78, 93]
    own_crowd_bloated: [97, 99] 240 [0.5, 4] [0, 0] [50, 80]
    own_crowd_unqueued: [86, 93] 2 [8, 16] [0, 0] [60, 93]
    own_crowd_lossy: [90, 96] 30 [1, 14] [0, 0] [45, 88]
    own_crowd_after_spike: [92, 98] 28 [2, 7] [0, 0] [68, 91]
    own_crowd_after_native: [90, 95] 26 [2.5, 12] [0, 0] [45, 86]
    own_crowd_some_wrong_clocks: [93, 98] 28 [3, 45] [0, 0] [40, 88]
    own_crowd_wrong_clocks: [93, 98] 32 [35, 48] [0, 0] [35, 75]
    beside_cubic: [96, 99] 60 [0.8, 3] [45, 70] [55, 85]
    beside_cubic_crowd: [98, 99] 75 [2.5, 12] [40, 80] [65, 88]
    beside_cubic_codel: [92, 98] 10 [1, 3] [60, 85] [12, 70]
    beside_cubic_cellular: [90, 99] 500 [3, 11] [20, 65] [40, 85]
    beside_native: [96, 98] 55 [30, 38] [1, 30] [95, 120]
    beside_native_just_full: [96, 98] 55 [5, 28] [12, 28] [120, 150]
    own_crowd_beside_native: [96, 98] 40 [36, 45] [3, 25] [100, 200]
    background_steady: [92, 95] 5 [0.1, 0.5] [0, 0] [55, 90]
    background_wandering: [5, 55] 18 [1, 3] [0, 0] [0, 0]
    background_swelling: [2, 15] 8 [0.5, 3] [0, 0] [0, 0]
    background_longer_route: [38, 65] 10 [0.1, 0.5] [0, 0] [0, 0]
    background_lossy: [75, 91] 9 [0.3, 3] [0, 0] [0, 0]
    background_cellular: [55, 75] 50 [0.3, 3] [0, 0] [0, 0]
    background_wifi: [30, 82] 45 [0.1, 0.5] [0, 0] [0, 0]
    background_gives_way: [95, 98] 55 [1, 22] [0, 0] [170, 188]
    background_gives_way_on_radio: [88, 97] 110 [1, 24] [0, 0] [100, 175]
}
