//! Progress and results, for people and for programs.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use indicatif::{HumanBytes, ProgressBar, ProgressStyle};
use udx::StreamStats;

use crate::common::describe_limit;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Text,
    Json,
    Silent,
}

/// Counts the bytes of all streams, from the first.
pub struct Meter {
    bytes: AtomicU64,
    started: OnceLock<Instant>,
    /// Drawn only on a terminal.
    bar: ProgressBar,
    format: Format,
}

impl Meter {
    pub fn new(total: Option<u64>, format: Format) -> Arc<Self> {
        let (bar, template) = match total {
            _ if format != Format::Text => (ProgressBar::hidden(), ""),
            Some(total) => (ProgressBar::new(total), "{wide_bar} {bytes} at {bytes_per_sec}"),
            None => (ProgressBar::new_spinner(), "{spinner} {bytes} at {bytes_per_sec}"),
        };
        bar.set_style(ProgressStyle::with_template(template).expect("a valid template"));
        Arc::new(Self { bytes: AtomicU64::new(0), started: OnceLock::new(), bar, format })
    }

    pub fn add(&self, len: usize) {
        /// The bar reads the clock, which costs more than a small write.
        const BAR_STEP: u64 = 64 << 10;
        self.started.get_or_init(Instant::now);
        let before = self.bytes.fetch_add(len as u64, Relaxed);
        if before % BAR_STEP + len as u64 >= BAR_STEP {
            self.bar.set_position(before + len as u64);
        }
    }

    /// `senders` are the stats of the streams that sent the bytes, if those are on this side.
    pub fn report(&self, verb: &str, senders: &[StreamStats]) {
        self.bar.finish_and_clear();
        let bytes = self.bytes.load(Relaxed);
        let seconds = self.started.get().map_or(0.0, |started| started.elapsed().as_secs_f64());
        let mbit = bytes as f64 * 8.0 / seconds.max(1e-9) / 1e6;
        match self.format {
            Format::Json => println!(r#"{{"bytes":{bytes},"seconds":{seconds},"mbit":{mbit}}}"#),
            Format::Text => {
                println!("{verb} {} in {seconds:.2} s: {mbit:.1} Mbit/s", HumanBytes(bytes));
                describe_path(senders);
            }
            Format::Silent => {}
        }
    }
}

fn describe_path(senders: &[StreamStats]) {
    let Some(first) = senders.first() else { return };
    let sum = |count: fn(&StreamStats) -> u64| senders.iter().map(count).sum::<u64>();
    println!(
        "RTT {:.1?} (least {:.1?}), MTU {}; {} of {} packets resent, {} timeouts",
        first.rtt.unwrap_or_default(),
        first.min_rtt.unwrap_or_default(),
        first.mtu,
        sum(|stats| stats.retransmits),
        sum(|stats| stats.traffic.packets_sent),
        sum(|stats| stats.timeouts),
    );
    println!("{}", describe_limit(senders.iter().map(|stats| stats.limit_times).sum()));
}

pub fn report_round_trips(mut times: Vec<Duration>, size: usize, format: Format) {
    times.sort_unstable();
    let count = times.len();
    let [p50, p99] = [50, 99].map(|percent| times[count * percent / 100]);
    if format == Format::Json {
        let [p50, p99] = [p50, p99].map(|time| time.as_secs_f64() * 1e6);
        println!(r#"{{"count":{count},"p50_us":{p50:.1},"p99_us":{p99:.1}}}"#);
    } else {
        println!("{count} round trips of {size} bytes: median {p50:.1?}, p99 {p99:.1?}");
    }
}
