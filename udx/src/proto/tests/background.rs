//! A background stream fills an idle link, and gives way on a busy one.

use super::*;

fn bloated() -> Link {
    link(20, ms(30), ms(400))
}

/// `A` is two seconds into an endless background transfer.
fn in_background(seed: u64, link: Link) -> Sim {
    let mut sim = Sim::new(seed, link);
    sim[A].connection.set_background(true);
    sim[A].app.to_write = u64::MAX;
    sim.run_for(secs(2));
    sim
}

#[test]
fn background_streams_fill_an_idle_link_with_almost_no_queue() {
    let jittery = bloated().with(|link| (link.jitter, link.reorders) = (ms(5), true));
    let grid = [
        (bloated(), 3),
        (link(2, ms(30), secs(1)), 0),
        (link(50, ms(80), ms(100)), 0),
        (jittery, 0),
    ];
    for (link, others) in grid {
        for_median_seed(|seed| {
            let mut sim = in_background(seed, link.clone());
            let mut senders = vec![A];
            for _ in 0..others {
                let end = add_bulk_flow(&mut sim);
                sim[end].connection.set_background(true);
                senders.push(end);
                sim.run_for(secs(1));
            }
            let shares = contest(&mut sim, &senders, secs(10));
            assert!(shares.iter().sum::<f64>() >= 0.85, "{shares:.2?}");
            let queue = sim.link(A).counters.mean_queueing_delay();
            assert!(queue < ms(8), "{queue:?} with {others} others");
        });
    }
}

#[test]
fn a_background_stream_gives_way_to_tcp() {
    for queue in [20, 400] {
        for_most_seeds(|seed| {
            let mut sim = in_background(seed, link(20, ms(30), ms(queue)));
            sim.add_rival(Kind::Cubic, A);
            sim.run_for(secs(3));
            let shares = contest(&mut sim, &[A], secs(15));
            assert!(shares[0] <= 0.1, "{shares:.2?}");
        });
    }
}

#[test]
fn a_background_stream_gives_way_to_a_normal_one_and_comes_back() {
    for_most_seeds(|seed| {
        let mut sim = in_background(seed, bloated());
        let normal = add_bulk_flow(&mut sim);
        sim.run_for(secs(3));
        let shares = contest(&mut sim, &[A, normal], secs(10));
        assert!(shares[0] <= 0.1 && shares[1] >= 0.85, "{shares:.2?}");

        sim[normal].app.to_write = 0;
        sim.run_for(secs(3));
        assert!(contest(&mut sim, &[A], secs(2))[0] >= 0.85);
    });
}

#[test]
fn the_priority_of_a_live_stream_can_change_both_ways() {
    for_most_seeds(|seed| {
        let mut sim = mid_transfer(seed, link(20, ms(30), ms(30)));
        sim.add_rival(Kind::Cubic, A);
        for (is_background, expected) in [(true, 0.0..0.1), (false, 0.2..0.8)] {
            sim[A].connection.set_background(is_background);
            sim.run_for(secs(5));
            let shares = contest(&mut sim, &[A], secs(10));
            assert!(expected.contains(&shares[0]), "{shares:.2?}");
        }
    });
}

#[test]
fn a_host_that_stalls_is_not_taken_for_a_queue() {
    for_most_seeds(|seed| {
        let mut sim = in_background(seed, bloated());
        let mut share = 0.0;
        for step in 0..100 {
            sim.suspend([A, B][step % 2], ms(step as u64 % 15));
            share += contest(&mut sim, &[A], ms(100))[0] / 100.0;
        }
        assert!(share >= 0.8, "{share:.2}");
    });
}

#[test]
fn the_priority_survives_a_move() {
    let mut sim = in_background(1, bloated());
    let path = sim.add_path(Path::new(bloated()));
    sim.move_to(A, path);
    assert!(sim[A].connection.is_background());
}
