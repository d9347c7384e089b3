//! Bytes arrive whole and in order, whatever the network does short of failing.

use crate::proto::sim::*;

#[test]
fn bytes_survive_loss_reordering_and_duplication_both_ways() {
    for seed in 0..20 {
        let link = Link::new(20, ms(30)).with(|link| {
            (link.loss, link.duplication) = (0.05, 0.05);
            (link.jitter, link.reorders) = (ms(10), true);
        });
        let mut sim = Sim::new(seed, link);
        for end in [A, B] {
            (sim[end].app.to_write, sim[end].app.finishes) = (1 << 20, true);
        }
        sim.run_until(secs(30), |sim| sim[A].is_gone && sim[B].is_gone);
        for end in [A, B] {
            assert_eq!(sim[end].connection.outcome(), Some(Ok(())));
            assert_eq!(sim[end].app.bytes_read(), 1 << 20);
        }
    }
}
