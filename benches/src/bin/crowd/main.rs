//! Measures the CPU that a server with many peers spends on each piece of work, beside a rival.

mod relay;
mod requests;

use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::thread;
use std::time::Duration;

use anyhow::{Result, anyhow};
use clap::{Parser, ValueEnum};
use cpu_time::ThreadTime;
use requests::{Pattern, Tcp};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::oneshot;

const LOOPBACK: &str = "127.0.0.1:0";

#[derive(Parser)]
#[command(about = "Measures a server's CPU time for a crowd of peers, on loopback.")]
struct Args {
    /// What to measure; everything if nothing is named
    jobs: Vec<Job>,
    /// How many runs each median is taken from
    #[arg(long, default_value = "5")]
    rounds: NonZeroUsize,
}

#[derive(Clone, Copy, ValueEnum)]
enum Job {
    Visits,
    Blocks,
    Requests,
    Relay,
}

impl Job {
    /// Its title, its rival, and the pattern of its requests unless it is the relay.
    fn describe(self) -> (&'static str, &'static str, Option<Pattern>) {
        let pattern = |peers, reply, period_ms, is_reconnecting| {
            Some(Pattern {
                peers,
                reply,
                period: Duration::from_millis(period_ms),
                is_reconnecting,
            })
        };
        match self {
            Self::Visits => ("A visit: dial, 10 kB, close", "TCP", pattern(200, 10_000, 100, true)),
            Self::Blocks => {
                ("64 KiB to one of 400 peers", "TCP", pattern(400, 64 << 10, 200, false))
            }
            Self::Requests => ("A small request and reply", "TCP", pattern(400, 200, 50, false)),
            Self::Relay => ("Relaying a packet among 200 pairs", "a bare UDP loop", None),
        }
    }
}

fn main() -> Result<()> {
    let Args { jobs, rounds } = Args::parse();
    rlimit::increase_nofile_limit(4096)?;
    println!("| The server's CPU for | udx, µs | Beside | Its µs | Ratio |\n|---|--:|---|--:|--:|");
    for job in if jobs.is_empty() { Job::value_variants() } else { &jobs } {
        let (title, rival, pattern) = job.describe();
        let round = |_| match pattern {
            Some(pattern) => Ok([pattern.cost::<udx::Socket>()?, pattern.cost::<Tcp>()?]),
            None => Ok([relay::cost(relay::with_udx)?, relay::cost(relay::bare)?]),
        };
        let mut figures = (0..rounds.get()).map(round).collect::<Result<Vec<_>>>()?;
        let [ours, theirs] = [0, 1].map(|side| {
            figures.sort_by_key(|pair| pair[side]);
            figures[figures.len() / 2][side].as_secs_f64() * 1e6
        });
        println!("| {title} | {ours:.1} | {rival} | {theirs:.1} | {:.2} |", ours / theirs);
    }
    Ok(())
}

fn runtime() -> Result<Runtime> {
    Ok(Builder::new_current_thread().enable_all().build()?)
}

/// Runs `server` on a thread of its own for as long as `crowd` works. That returns how many pieces
/// of work it asked for, and the result is the thread's CPU time for each.
fn server_time(
    server: impl AsyncFnOnce(oneshot::Sender<SocketAddr>) -> Result<()> + Send,
    crowd: impl AsyncFnOnce(SocketAddr) -> Result<u32>,
) -> Result<Duration> {
    let ((bound, address), (mut is_done, done)) = (oneshot::channel(), oneshot::channel::<()>());
    thread::scope(|scope| {
        let serving = scope.spawn(move || {
            let (runtime, started) = (runtime()?, ThreadTime::now());
            runtime.block_on(async {
                tokio::select! {
                    outcome = server(bound) => outcome.and(Err(anyhow!("the server stopped"))),
                    () = is_done.closed() => Ok(started.elapsed()),
                }
            })
        });
        let count = runtime().and_then(|it| it.block_on(async { crowd(address.await?).await }));
        drop(done);
        Ok(serving.join().expect("the server panicked")? / count?)
    })
}
