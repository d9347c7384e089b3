//! Congestion control fills a link, keeps its queue short, and shares it.

use fastrand::Rng;

use super::*;
use crate::sim::weather::{self, Capacity, Schedule};

/// One flow that writes for ever, `warm_up` after it began.
fn bulk(seed: u64, link: Link, warm_up: Duration) -> Sim {
    let mut sim = Sim::new(seed, link);
    sim[A].app.to_write = u64::MAX;
    sim.run_for(warm_up);
    sim
}

/// Runs for `span`, and returns each sender's share of the payload that the link could carry.
fn shares<const N: usize>(sim: &mut Sim, senders: [End; N], span: Duration) -> [f64; N] {
    let read = |sim: &Sim| senders.map(|end| sim[end.peer()].app.bytes_read() as f64);
    let before = read(sim);
    sim.run_for(span);
    let capacity = sim.link(A).bytes_per_second as f64 * span.as_secs_f64() * 1452.0 / 1500.0;
    std::array::from_fn(|flow| (read(sim)[flow] - before[flow]) / capacity)
}

#[track_caller]
fn assert_fills(sim: &mut Sim, span: Duration, least: f64) {
    let [share] = shares(sim, [A], span);
    assert!(share >= least, "the flow got {share:.2} of the link");
}

#[track_caller]
fn assert_overflows_at_most(sim: &mut Sim, most: f64) {
    let share = overflow(sim);
    assert!(share <= most, "{share:.3} of the packets overflowed the queue");
}

#[test]
fn a_flow_fills_a_link_of_any_size_and_seldom_overflows_it() {
    for (mbit, round_trip, span) in [(2, 100, 20_000), (100, 40, 2000), (1000, 1, 300)] {
        for_most_seeds(|seed| {
            let mut sim = bulk(seed, Link::new(mbit, ms(round_trip)), ms(15 * round_trip));
            assert_fills(&mut sim, ms(span), 0.95);
            assert_overflows_at_most(&mut sim, 0.02);
        });
    }
}

#[test]
fn random_loss_is_not_taken_for_congestion() {
    for loss in [0.02, 0.1] {
        for_most_seeds(|seed| {
            let lossy = link(20, ms(100), ms(100)).with(|link| link.loss = loss);
            assert_fills(&mut bulk(seed, lossy, secs(2)), secs(15), 0.92 * (1.0 - loss));
        });
    }
}

#[test]
fn reordering_costs_neither_speed_nor_many_retransmissions() {
    for_most_seeds(|seed| {
        let jittery =
            link(50, ms(40), ms(40)).with(|link| (link.jitter, link.reorders) = (ms(10), true));
        let mut sim = bulk(seed, jittery, secs(1));
        assert_fills(&mut sim, secs(3), 0.95);
        assert!(sim[A].connection.metrics().retransmits < sim.link(A).counters.packets / 40);
    });
}

#[test]
fn a_bloated_queue_stays_nearly_empty() {
    for_most_seeds(|seed| {
        let mut sim = bulk(seed, link(20, ms(30), secs(1)), secs(1));
        assert_fills(&mut sim, secs(12), 0.95);
        assert!(sim.link(A).counters.mean_queueing_delay() < ms(8));
    });
}

#[test]
fn a_shallow_queue_is_not_overflowed_again_and_again() {
    let tiny = Duration::from_micros(300);
    for (link, span) in [(link(100, ms(40), ms(3)), secs(4)), (link(1000, tiny, tiny), ms(400))] {
        for_most_seeds(|seed| {
            let mut sim = bulk(seed, link.clone(), span / 4);
            assert_fills(&mut sim, span, 0.95);
            assert_overflows_at_most(&mut sim, 0.03);
        });
    }
}

#[test]
fn a_sender_that_stalls_does_not_flood_a_shallow_queue_each_time() {
    for_most_seeds(|seed| {
        let mut sim = bulk(seed, link(100, ms(40), ms(3)), secs(1));
        let mut share = 0.0;
        for step in 0..40 {
            sim.suspend(A, ms(step % 10));
            share += shares(&mut sim, [A], ms(100))[0] / 40.0;
        }
        assert!(share >= 0.85, "{share:.2}");
    });
}

#[test]
fn a_hop_that_stalls_before_a_shallow_queue_costs_little_loss_or_speed() {
    // The mean time between stalls, and how far a busy receiver lets the round trip swell.
    for (gap, swell, least) in [(ms(25), ms(6), 0.85), (ms(14), ms(3), 0.8)] {
        for_most_seeds(|seed| {
            let stalls = weather::stalling(Rng::with_seed(seed), gap, ms(2));
            let stalling = link(100, ms(40), ms(3)).with(|link| link.hold_up = stalls);
            let mut sim = bulk(seed, stalling, Duration::ZERO);
            let mut is_busy = weather::two_states(Rng::with_seed(!seed), [ms(300), ms(25)]);
            sim.link(B).extra_delay = Schedule::new(|now| swell * u32::from(is_busy(now)));
            sim.link(B).jitter = ms(1);
            assert_fills(&mut sim, secs(6), least);
            assert_overflows_at_most(&mut sim, 0.07);
        });
    }
}

#[test]
fn a_long_fat_path_is_filled_without_a_flood_at_the_end_of_startup() {
    for_most_seeds(|seed| {
        let mut sim = bulk(seed, link(200, ms(300), ms(100)), ms(4500));
        assert_fills(&mut sim, secs(4), 0.95);
        assert_overflows_at_most(&mut sim, 0.02);
    });
}

#[test]
fn a_latecomer_gets_its_share() {
    for_most_seeds(|seed| {
        let mut sim = bulk(seed, link(20, ms(40), ms(60)), secs(2));
        let latecomer = sim.add_flow([CONFIG; 2]);
        sim[latecomer].app.to_write = u64::MAX;
        sim.run_for(secs(10));
        let shares = shares(&mut sim, [A, latecomer], secs(10));
        assert!(shares.iter().all(|share| (0.35..0.65).contains(share)), "{shares:?}");
    });
}

#[test]
fn a_flow_follows_the_bandwidth_up_and_down() {
    for_most_seeds(|seed| {
        let mut sim = bulk(seed, link(10, ms(40), ms(100)), secs(2));
        sim.link(A).bytes_per_second *= 10;
        sim.run_for(ms(1500));
        assert_fills(&mut sim, secs(1), 0.9);

        sim.link(A).bytes_per_second /= 10;
        sim.run_for(secs(3));
        sim.link(A).counters = Default::default();
        assert_fills(&mut sim, secs(3), 0.95);
        assert_overflows_at_most(&mut sim, 0.01);
    });
}

#[test]
fn a_collapse_of_bandwidth_behind_a_long_queue_is_recovered_from() {
    for_most_seeds(|seed| {
        let mut sim = bulk(seed, link(10, ms(80), ms(200)), secs(2));
        sim.link(A).bytes_per_second /= 40;
        sim.run_for(secs(60));
        assert_fills(&mut sim, secs(30), 0.9);
    });
}

#[test]
fn a_path_that_gets_ten_times_longer_is_filled_again() {
    for_most_seeds(|seed| {
        let mut sim = bulk(seed, link(50, ms(10), ms(100)), secs(1));
        sim.path(0).change(|link| link.delay *= 10);
        sim.run_for(secs(4));
        assert_fills(&mut sim, secs(1), 0.9);
    });
}

#[test]
fn a_bulk_write_after_a_trickle_regains_the_rate() {
    for_most_seeds(|seed| {
        let mut sim = Sim::new(seed, link(100, ms(40), ms(40)));
        for _ in 0..2 {
            sim[A].app.to_write = 0;
            for _ in 0..300 {
                sim[A].app.to_write += 500;
                sim.run_for(ms(100));
            }
            sim[A].app.to_write = u64::MAX;
            sim.run_for(ms(400));
            assert_fills(&mut sim, ms(500), 0.9);
        }
    });
}

#[test]
fn late_timers_and_a_busy_thread_do_not_collapse_throughput() {
    for (round_trip, busy) in [(2, 0), (40, 0), (2, 10), (40, 10), (40, 30)] {
        for_most_seeds(|seed| {
            let mut sim = bulk(seed, link(100, ms(round_trip), ms(40)), Duration::ZERO);
            sim[A].batching = ms(busy);
            for end in [A, B] {
                sim[end].lateness = ms(busy.max(15))..ms(busy.max(16));
            }
            sim.run_for(ms(1500));
            assert_fills(&mut sim, secs(1), 0.85);
        });
    }
}

#[test]
fn random_loss_is_told_from_congestion_through_runs_jitter_and_bunching() {
    let changes: [fn(&mut Link); 4] = [
        |link| link.loss_run = 5.0,
        |link| (link.jitter, link.reorders) = (ms(10), true),
        |link| link.gather = ms(10),
        |link| link.queue = 10_000,
    ];
    for change in changes {
        for_most_seeds(|seed| {
            let lossy = link(30, ms(37), ms(60)).with(|link| link.loss = 0.02).with(change);
            assert_fills(&mut bulk(seed, lossy, secs(1)), secs(8), 0.85);
        });
    }
}

#[test]
fn random_loss_that_sets_in_later_is_not_taken_for_congestion_for_long() {
    for loss in [0.01, 0.1] {
        for_most_seeds(|seed| {
            let mut sim = bulk(seed, link(20, ms(40), ms(60)), secs(2));
            sim.link(A).loss = loss;
            sim.run_for(secs(3));
            assert_fills(&mut sim, secs(5), 0.9 * (1.0 - loss));
        });
    }
}

#[test]
fn a_policer_is_filled_and_drops_little() {
    for (mbit, round_trip, bucket) in [(10, 40, 256 << 10), (10, 40, 32 << 10), (30, 15, 512 << 10)]
    {
        for_most_seeds(|seed| {
            let policed = Link::new(mbit, ms(round_trip))
                .with(|link| (link.queue, link.is_policed) = (bucket, true));
            let mut sim = bulk(seed, policed, Duration::ZERO);
            assert_fills(&mut sim, secs(10), 0.95);
            assert_overflows_at_most(&mut sim, 0.08);
        });
    }
}

#[test]
fn a_host_that_is_always_late_fills_a_policer() {
    for_most_seeds(|seed| {
        let policed = link(20, ms(40), ms(100)).with(|link| link.is_policed = true);
        let mut sim = bulk(seed, policed, Duration::ZERO);
        (sim[A].batching, sim[A].lateness) = (ms(10), ms(15)..ms(16));
        assert_fills(&mut sim, secs(10), 0.8);
    });
}

#[test]
fn a_link_that_fades_is_filled_as_soon_as_it_is_back() {
    for (period, least) in [(ms(1500), 0.92), (secs(4), 0.75)] {
        for_most_seeds(|seed| {
            let is_faded = |now: Duration| now.as_millis() / period.as_millis() % 2 == 1;
            let capacity = Capacity::new(|now| if is_faded(now) { 5e5 } else { 5e6 });
            let swinging = link(40, ms(50), ms(600)).with(|link| link.capacity = Some(capacity));
            assert_fills(&mut bulk(seed, swinging, period * 2), period * 4, least * 0.55);
        });
    }
}

#[test]
fn a_fade_that_overflows_the_queue_does_not_idle_the_link_afterwards() {
    // A probe may fall due at any point of the fade.
    for clock in (0..2500).step_by(250) {
        let is_faded = |now: Duration| now.as_millis() / 1500 % 2 == 1;
        let capacity = Capacity::new(|now| if is_faded(now) { 5e5 } else { 5e6 });
        let swinging = link(40, ms(50), ms(600))
            .with(|link| (link.capacity, link.max_wait) = (Some(capacity), ms(600)));
        let mut sim = bulk(clock, swinging, Duration::ZERO);
        sim.control(A, |connection, now| connection.set_system_time(now, ms(clock)));
        sim.run_for(secs(1));
        assert_fills(&mut sim, secs(6), 0.985 * 0.55);
    }
}

#[test]
fn a_download_starts_up_although_an_upload_bloats_the_way_back() {
    for head_start in [secs(1), secs(8)] {
        for_most_seeds(|seed| {
            let mut sim = Sim::new(seed, link(50, ms(30), ms(200)));
            *sim.link(B) = link(5, ms(30), ms(200));
            sim.add_rival(Kind::Cubic, B);
            sim.run_for(head_start);
            // 30 Mbit/s.
            sim.transfer(A, 24 << 20, ms(6700));
        });
    }
}
