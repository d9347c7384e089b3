//! Measures what needs no rival: memory, allocations, runtimes, threads, neighbours, peers, offload
//! and buffers.

mod ends;
mod footprint;
mod speed;
mod threads;

use anyhow::Result;
use clap::{Parser, ValueEnum};

use ends::Setup;

#[derive(Parser)]
#[command(about = "Measures udx by itself, with both ends in this process on their own threads.")]
struct Args {
    /// What to measure; everything if nothing is named
    topics: Vec<Topic>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Topic {
    Idle,
    Allocations,
    Runtimes,
    Threads,
    Neighbours,
    Peers,
    Offload,
    Buffers,
}

fn main() -> Result<()> {
    let topics = Args::parse().topics;
    println!("| Measure | Median of {ROUNDS} |\n|---|--:|");
    let wanted = Topic::value_variants().iter().filter(|t| topics.is_empty() || topics.contains(t));
    wanted.copied().try_for_each(measure)
}

fn measure(topic: Topic) -> Result<()> {
    let usual = Setup::USUAL;
    let bulk = |title, setup| report([(title, "Mbit/s")], || Ok([speed::bulk(setup)?]));
    match topic {
        Topic::Idle => report(
            [
                ("Heap per idle connected stream", "bytes"),
                ("CPU for 100,000 idle streams", "µs per second"),
            ],
            footprint::idle,
        ),
        Topic::Allocations => report(
            [("Allocations in a bulk transfer, both ends", "per million packets")],
            footprint::allocations,
        ),
        Topic::Runtimes => report(
            [
                ("One stream, single-threaded runtimes", "Mbit/s"),
                ("One stream, multi-threaded runtimes", "Mbit/s"),
            ],
            || Ok([speed::bulk(usual)?, speed::bulk(Setup { is_multi_threaded: true, ..usual })?]),
        ),
        Topic::Threads => {
            let bulk = ["Two threads, a stream each, one `Udx`", "The same with a `Udx` for each"];
            report(bulk.map(|title| (title, "Mbit/s")), threads::bulk)?;
            let small = ["Two threads trading 64 bytes, one `Udx`", "The same with a `Udx` for each"];
            report(small.map(|title| (title, "round trips per second")), threads::exchanges)
        }
        Topic::Neighbours => report(
            [
                ("64-byte round trip beside a bulk stream, median", "µs"),
                ("64-byte round trip beside a bulk stream, p99", "µs"),
            ],
            || speed::round_trips_beside_bulk(usual),
        ),
        Topic::Peers => {
            let setup = Setup { peers: 200, ..usual };
            bulk("One socket sending to 200 peers", setup)?;
            let title = ("One socket trading 1 KiB with 200 peers", "round trips per second");
            report([title], || Ok([speed::exchanges(setup)?]))
        }
        Topic::Offload => bulk("One stream, offload off", Setup { offload: false, ..usual }),
        Topic::Buffers => {
            let stock = Setup { buffer: Some(208 << 10), ..usual };
            bulk("One stream, socket buffers capped at 208 KiB", stock)?;
            let title = ("Trading 1 KiB with 200 peers, the same cap", "round trips per second");
            report([title], || Ok([speed::exchanges(Setup { peers: 200, ..stock })?]))
        }
    }
}

const ROUNDS: usize = 5;

/// Prints the median of each figure that `run` gives, with its title and unit.
fn report<const N: usize>(
    rows: [(&str, &str); N],
    run: impl Fn() -> Result<[f64; N]>,
) -> Result<()> {
    let mut rounds = (0..ROUNDS).map(|_| run()).collect::<Result<Vec<_>>>()?;
    for (index, (title, unit)) in rows.into_iter().enumerate() {
        rounds.sort_by(|a, b| a[index].total_cmp(&b[index]));
        println!("| {title} | {:.0} {unit} |", rounds[ROUNDS / 2][index]);
    }
    Ok(())
}
