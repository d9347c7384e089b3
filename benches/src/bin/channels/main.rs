//! Measures channels on loopback, beside a plain stream and beside quinn's streams.

mod connection;
mod jobs;
#[path = "../rival/endpoint.rs"]
mod quic;
mod trial;

use std::num::{NonZeroU32, NonZeroUsize};
use std::time::Duration;

use anyhow::Result;
use clap::{Parser, Subcommand};

use trial::Transport::{Channels, QuicBbr, QuicCubic, Stream};
use trial::{Job, Transport, Trial};

#[derive(Parser)]
#[command(about = "Measures channels on loopback. Each end is a process with one thread at work.")]
struct Args {
    /// What to measure; everything if nothing is named
    jobs: Vec<Job>,
    /// How many times to take each timing
    #[arg(long, default_value = "5")]
    rounds: NonZeroUsize,
    /// How long each timing runs
    #[arg(long, default_value_t = 1000)]
    millis: u64,
    /// How many idle channels to weigh
    #[arg(long, default_value = "100000")]
    idle: NonZeroU32,
    #[command(subcommand)]
    role: Option<Role>,
}

#[derive(Subcommand)]
enum Role {
    #[command(hide = true)]
    Serve(Trial),
}

fn main() -> Result<()> {
    let args = Args::parse();
    if let Some(Role::Serve(trial)) = args.role {
        return trial.serve();
    }
    let wanted = |job| args.jobs.is_empty() || args.jobs.contains(&job);
    println!("| Measure | Channels | Beside | Its figure | Ratio |\n|---|--:|---|--:|--:|");
    if wanted(Job::Bulk) {
        let [ours, plain, cubic, bbr] =
            medians(&args, [Channels, Stream, QuicCubic, QuicBbr], Job::Bulk, 1)?;
        row("One channel, Mbit/s", ours, ("a plain stream", plain));
        row("One channel, Mbit/s", ours, faster(cubic, bbr));
    }
    if wanted(Job::Requests) {
        for count in [1, 64, 512] {
            let [ours, cubic, bbr] =
                medians(&args, [Channels, QuicCubic, QuicBbr], Job::Requests, count)?;
            let title = format!("Opened, used and closed per second, {count} at once");
            row(&title, ours, faster(cubic, bbr));
        }
    }
    if wanted(Job::Idle) {
        // A count of bytes does not vary as a timing does, so one round is enough.
        let count = args.idle.get();
        let weigh = |transport| Trial { transport, job: Job::Idle, count }.run(Duration::ZERO);
        let title = format!("Heap bytes for each of {count} idle, at the end that uses more");
        row(&title, weigh(Channels)?, ("quinn", weigh(QuicCubic)?));
    }
    Ok(())
}

/// The transports take turns, so that each meets the same machine.
fn medians<const N: usize>(
    args: &Args,
    transports: [Transport; N],
    job: Job,
    count: u32,
) -> Result<[f64; N]> {
    let mut figures = transports.map(|_| Vec::new());
    for _ in 0..args.rounds.get() {
        for (transport, figures) in transports.into_iter().zip(&mut figures) {
            figures.push(Trial { transport, job, count }.run(Duration::from_millis(args.millis))?);
        }
    }
    Ok(figures.map(|mut figures| {
        figures.sort_by(f64::total_cmp);
        figures[figures.len() / 2]
    }))
}

fn faster(cubic: f64, bbr: f64) -> (&'static str, f64) {
    if cubic >= bbr { ("quinn, CUBIC", cubic) } else { ("quinn, BBR", bbr) }
}

fn row(title: &str, ours: f64, (rival, theirs): (&str, f64)) {
    println!("| {title} | {ours:.0} | {rival} | {theirs:.0} | {:.2} |", ours / theirs);
}
