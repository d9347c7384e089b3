//! Whole connections, against a script of packets or in the simulator.

mod abuse;
mod acks;
mod background;
mod channel_abuse;
mod closing;
mod congestion;
mod first_flight;
mod flow_control;
mod hostile;
mod judged;
mod liveness;
mod memory;
mod moves;
mod mtu;
mod native;
mod orphans;
mod quota;
mod random;
mod reassembly;
mod recovery;
mod reuse;
mod script;
mod sharing;
mod slow_links;
mod transfer;

use std::time::Duration;

use self::abuse::allowance;
use self::script::*;
use super::{Config, Failure, MIN_RECEIVE_LIMIT};
use crate::sim::flows::*;
use crate::sim::for_percentile;
use crate::wire::{Flags, Packet, Seq};

const SMALL_RECEIVER: Config = Config { receive_limit: MIN_RECEIVE_LIMIT, ..CONFIG };

/// 20 Mbit/s, with a round trip of 30 ms.
fn broadband() -> Link {
    Link::new(20, ms(30))
}

/// A link whose queue is given in time.
fn link(mbit: u64, round_trip: Duration, queue: Duration) -> Link {
    Link::new(mbit, round_trip)
        .with(|link| link.queue = (link.bytes_per_second as f64 * queue.as_secs_f64()) as usize)
}

/// For a test of one link. `judged` has more seeds, and many links.
fn for_most_seeds(trial: impl Fn(u64)) {
    for_percentile(75, 8, trial);
}

/// For a crowd, whose shares vary widely from run to run.
fn for_median_seed(trial: impl Fn(u64)) {
    for_percentile(50, 16, trial);
}

/// Adds a flow that writes for ever.
fn add_bulk_flow(sim: &mut Sim) -> End {
    let end = sim.add_flow([CONFIG; 2]);
    sim[end].app.to_write = u64::MAX;
    end
}

/// Runs for `span`, and returns the share of the link that each sender and then each rival got.
/// The link's counters cover the same span.
fn contest(sim: &mut Sim, senders: &[End], span: Duration) -> Vec<f64> {
    let carried = |sim: &Sim| {
        let ours = senders.iter().map(|end| sim[end.peer()].app.bytes_read() * 1500 / 1452);
        Vec::from_iter(ours.chain(sim.rivals.iter().map(|rival| rival.delivered())))
    };
    let before = carried(sim);
    sim.link(A).counters = Default::default();
    sim.run_for(span);
    let capacity = sim.link(A).bytes_per_second as f64 * span.as_secs_f64();
    carried(sim)
        .iter()
        .zip(before)
        .map(|(after, before)| (after - before) as f64 / capacity)
        .collect()
}

fn overflow(sim: &mut Sim) -> f64 {
    let counters = sim.link(A).counters;
    counters.overflowed as f64 / counters.packets as f64
}

/// `A` is a second into an endless transfer.
fn mid_transfer(seed: u64, link: Link) -> Sim {
    let mut sim = Sim::new(seed, link);
    sim[A].app.to_write = u64::MAX;
    sim.run_for(secs(1));
    sim
}

/// Runs until `B` has read a megabyte more.
#[track_caller]
fn assert_flows_within(sim: &mut Sim, limit: Duration) {
    let target = sim[A].connection.written() + (1 << 20);
    sim.run_until(limit, |sim| sim[B].app.bytes_read() >= target);
}

/// Has both ends write `bytes` and finish, and checks that both close cleanly with all of them.
#[track_caller]
fn assert_exchanges(sim: &mut Sim, bytes: u64, limit: Duration) {
    let totals = [A, B].map(|end| {
        (sim[end].app.to_write, sim[end].app.finishes) = (bytes, true);
        (end, sim[end].connection.written() + bytes)
    });
    sim.run_until(limit, |sim| [A, B].iter().all(|&end| sim[end].connection.outcome().is_some()));
    for (end, total) in totals {
        assert_eq!(sim[end].connection.outcome(), Some(Ok(())));
        assert_eq!(sim[end.peer()].app.bytes_read(), total);
    }
}

fn has_timed_out(connection: &super::Connection) -> bool {
    matches!(connection.outcome(), Some(Err(Failure::TimedOut { .. })))
}

fn is_data(packet: &Packet) -> bool {
    packet.header.flags.has(Flags::DATA)
}
