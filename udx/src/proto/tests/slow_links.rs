//! Downloads on links whose queue takes seconds.

use super::*;

const SIZE: u64 = 40_000;

/// Completes `count` downloads at once, and returns the duplicates for each packet of data.
fn download(seed: u64, kbit: u64, queue: usize, count: u64) -> f64 {
    let link =
        Link::new(1, ms(50)).with(|link| (link.bytes_per_second, link.queue) = (kbit * 125, queue));
    let mut sim = Sim::new(seed, link);
    let senders = Vec::from_iter((0..count).map(|_| sim.add_flow([CONFIG; 2])));
    senders.iter().for_each(|&end| sim[end].app.to_write = SIZE);
    let ideal = ms(count * SIZE * 8 / kbit);
    sim.run_until(ideal * 3 / 2, |sim| {
        senders.iter().all(|&end| sim[end].connection.acked() == SIZE)
    });
    let resent: u64 = senders.iter().map(|&end| sim[end].connection.metrics().retransmits).sum();
    (resent as f64 - sim.link(A).counters.overflowed as f64) / (count * SIZE / FULL as u64) as f64
}

#[test]
fn a_few_downloads_share_64_kbit_with_few_duplicates() {
    for (count, most) in [(1, 0.06), (3, 0.15)] {
        let duplicates = download(1, 64, 1 << 20, count);
        assert!(duplicates <= most, "{duplicates:.2} with {count} downloads");
    }
}

#[test]
fn a_hundred_downloads_all_get_through_a_megabit() {
    for seed in 0..3 {
        let duplicates = download(seed, 1000, 250_000, 100);
        assert!(duplicates <= 0.1, "{duplicates:.2}");
    }
}
