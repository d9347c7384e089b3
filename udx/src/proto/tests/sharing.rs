//! Many flows on one bottleneck, and a flow beside TCP, over a grid of links.

use super::*;

/// Jain's index: 1 if all are equal, and 1/n if one takes everything.
fn evenness(shares: &[f64]) -> f64 {
    let squares: f64 = shares.iter().map(|share| share * share).sum();
    shares.iter().sum::<f64>().powi(2) / (shares.len() as f64 * squares)
}

/// Returns the flows' shares and the overflow, once they have settled.
fn swarm(seed: u64, link: Link, count: usize) -> (Vec<f64>, f64) {
    let mut sim = Sim::new(seed, link);
    let join = |flow| {
        let end = add_bulk_flow(&mut sim);
        // Every other receiver acknowledges several packets at once.
        sim[end.peer()].batching = ms(flow as u64 % 2);
        sim.run_for(ms(80));
        end
    };
    let senders = Vec::from_iter((0..count).map(join));
    sim.run_for(secs(8));
    (contest(&mut sim, &senders, secs(12)), overflow(&mut sim))
}

fn overflow_of_tcp(seed: u64, link: Link, count: usize) -> f64 {
    let mut sim = Sim::new(seed, link);
    for _ in 0..count {
        sim.add_rival(Kind::Cubic, A);
        sim.run_for(ms(80));
    }
    sim.run_for(secs(8));
    contest(&mut sim, &[], secs(12));
    overflow(&mut sim)
}

#[test]
fn many_flows_fill_a_link_evenly_and_lose_about_what_tcp_would() {
    // Mbit/s, round trip, queue, flows. The first two leave each flow five packets and three.
    let grid = [
        (10, 50, 50, 16),
        (2, 80, 100, 10),
        (30, 60, 20, 4),
        (20, 80, 10, 16),
        (20, 5, 20, 8),
        (5, 200, 200, 6),
        (10, 20, 150, 24),
    ];
    for case @ (mbit, round_trip, queue, count) in grid {
        for_median_seed(|seed| {
            let link = link(mbit, ms(round_trip), ms(queue));
            let most = (1.5 * overflow_of_tcp(seed, link.clone(), count)).max(0.03);
            let (shares, overflow) = swarm(seed, link, count);
            assert!(overflow <= most, "{case:?} lost {overflow:.3}, not {most:.3}");
            assert!(shares.iter().sum::<f64>() >= 0.9, "{case:?} {shares:.2?}");
            assert!(evenness(&shares) >= 0.85, "{case:?} {shares:.2?}");
        });
    }
}

#[test]
fn many_flows_back_off_where_no_delay_shows() {
    let policed = Link::new(10, ms(40)).with(|link| link.is_policed = true);
    for link in [policed, link(20, ms(40), ms(3))] {
        for_median_seed(|seed| {
            let (shares, overflow) = swarm(seed, link.clone(), 8);
            assert!(overflow <= 0.08, "lost {overflow:.3}");
            assert!(shares.iter().sum::<f64>() >= 0.9 && evenness(&shares) >= 0.8, "{shares:.2?}");
        });
    }
}

#[test]
fn a_flow_and_tcp_each_keep_a_fifth_at_any_depth_of_queue() {
    let grid =
        [(20, 40, 12), (20, 40, 40), (20, 40, 150), (20, 40, 400), (5, 80, 80), (40, 20, 10)];
    for case @ (mbit, round_trip, queue) in grid {
        for_most_seeds(|seed| {
            let mut sim = Sim::new(seed, link(mbit, ms(round_trip), ms(queue)));
            sim.add_rival(Kind::Cubic, A);
            sim.run_for(secs(1));
            sim[A].app.to_write = u64::MAX;
            sim.run_for(secs(7));
            let shares = contest(&mut sim, &[A], secs(20));
            assert!(shares.iter().all(|&share| share >= 0.2), "{case:?} {shares:.2?}");
        });
    }
}

#[test]
fn a_flow_that_joins_tcp_on_a_bloated_link_gets_a_fifth() {
    for head_start in [ms(2500), ms(4000)] {
        for_most_seeds(|seed| {
            let mut sim = Sim::new(seed, link(20, ms(40), ms(400)));
            sim.add_rival(Kind::Cubic, A);
            sim.run_for(head_start);
            sim[A].app.to_write = u64::MAX;
            sim.run_for(secs(7));
            let shares = contest(&mut sim, &[A], secs(20));
            assert!(shares.iter().all(|&share| share >= 0.2), "{shares:.2?}");
        });
    }
}

#[test]
fn a_flow_keeps_an_eighth_beside_udx_native_in_a_queue_that_barely_overflows() {
    for_percentile(85, 40, |seed| {
        let mut sim = Sim::new(seed, link(50, ms(40), ms(54)));
        sim.control(A, |connection, now| connection.set_system_time(now, ms(seed * 125)));
        sim[A].app.to_write = u64::MAX;
        sim.add_rival(Kind::Native, A);
        sim.run_for(secs(1));
        let shares = contest(&mut sim, &[A], secs(11));
        assert!(shares[0] >= 0.125, "{shares:.2?}");
    });
}

#[test]
fn a_spike_of_delay_does_not_make_later_overflows_pass_for_random_loss() {
    for_median_seed(|seed| {
        let mut sim = Sim::new(seed, link(10, ms(50), ms(50)));
        let senders = Vec::from_iter((0..16).map(|_| add_bulk_flow(&mut sim)));
        sim.run_for(secs(4));
        sim.link(B).delay += ms(80);
        sim.run_for(ms(150));
        sim.link(B).delay -= ms(80);
        sim.run_for(secs(4));
        let shares = contest(&mut sim, &senders, secs(12));
        assert!(overflow(&mut sim) <= 0.045 && evenness(&shares) >= 0.85, "{shares:.2?}");
    });
}

#[test]
fn the_last_of_many_flows_takes_the_link_back() {
    for_most_seeds(|seed| {
        let mut sim = Sim::new(seed, link(10, ms(50), ms(50)));
        let others = Vec::from_iter((0..15).map(|_| add_bulk_flow(&mut sim)));
        sim[A].app.to_write = u64::MAX;
        sim.run_for(secs(8));
        others.iter().for_each(|&end| sim[end].app.to_write = 0);
        sim.run_for(secs(6));
        let shares = contest(&mut sim, &[A], secs(2));
        assert!(shares[0] >= 0.9, "{shares:.2?}");
    });
}
