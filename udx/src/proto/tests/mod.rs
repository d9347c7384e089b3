//! Whole connections, against a script of packets or in the simulator.

mod abuse;
mod acks;
mod closing;
mod congestion;
mod flow_control;
mod hostile;
mod liveness;
mod memory;
mod moves;
mod mtu;
mod native;
mod orphans;
mod random;
mod reassembly;
mod recovery;
mod reuse;
mod script;
mod transfer;

use self::abuse::allowance;
use self::script::*;
use super::{Config, Failure, MIN_RECEIVE_LIMIT};
use crate::sim::flows::*;
use crate::wire::{Flags, Packet, Seq};

const SMALL_RECEIVER: Config = Config { receive_limit: MIN_RECEIVE_LIMIT, ..CONFIG };

/// 20 Mbit/s, with a round trip of 30 ms.
fn broadband() -> Link {
    Link::new(20, ms(30))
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
fn assert_flows_within(sim: &mut Sim, limit: std::time::Duration) {
    let target = sim[A].connection.written() + (1 << 20);
    sim.run_until(limit, |sim| sim[B].app.bytes_read() >= target);
}

/// Has both ends write `bytes` and finish, and checks that both close cleanly with all of them.
#[track_caller]
fn assert_exchanges(sim: &mut Sim, bytes: u64, limit: std::time::Duration) {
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
