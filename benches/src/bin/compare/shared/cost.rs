//! What one stream costs through network devices, where packets are at most 1500 bytes long.

use std::num::NonZeroU32;
use std::thread;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::hosts::Host;
use super::wire::Wire;
use super::{ENDLESS, FIRST_PORT, start_flow};
use crate::link::Shape;
use crate::scenario::{Route, Unit};
use crate::table::{Cell, Row};
use crate::transport::{Programs, Transport};

const BROADBAND: Shape = Shape {
    bits_per_second: 100_000_000,
    delay: Duration::from_millis(15),
    queue: Duration::from_millis(40),
    loss: 0.0,
};
const WARM_UP: Duration = Duration::from_secs(3);
const SPAN: Duration = Duration::from_secs(5);
const BYTES: u64 = 512 << 20;

type Trial = fn(Transport, &Programs, NonZeroU32) -> Result<f64>;

const ROWS: [(&str, Unit, Trial); 2] = [
    ("CPU of both ends at 100 Mbit/s", Unit::PercentOfCore, cpu),
    ("One stream over veth, no segmentation offload", Unit::MegabitsPerSecond, speed),
];

pub fn measure(
    transports: &[Transport],
    programs: &Programs,
    rounds: NonZeroU32,
    length: NonZeroU32,
) -> Vec<Row> {
    let row = |(title, unit, trial): (&str, Unit, Trial)| {
        let run = |transport| {
            let outcome = trial(transport, programs, length);
            eprintln!("{title}, {transport}: {outcome:.1?}");
            (transport, outcome.ok())
        };
        let runs = Vec::from_iter((0..rounds.get()).flat_map(|_| transports).copied().map(run));
        let cell = |transport| Cell::of(runs.iter().filter(|it| it.0 == transport).map(|it| it.1));
        Row { title: title.into(), unit, cells: transports.iter().map(|&t| (t, cell(t))).collect() }
    };
    ROWS.map(row).into()
}

fn cpu(transport: Transport, programs: &Programs, length: NonZeroU32) -> Result<f64> {
    let (hosts, devices) = Host::pair_with_tun()?;
    let (wire, span) = (Wire::start(BROADBAND, &devices)?, SPAN * length.get() / 100);
    let program = programs.endpoint(transport, Route::Link(BROADBAND))?;
    let (mut flow, _) = start_flow(&program, &hosts, FIRST_PORT, ENDLESS)?;
    thread::sleep(WARM_UP);
    let before = flow.cpu_time()?;
    let carried: u64 = wire.count_for(span).bytes_by_port.values().sum();
    let used = flow.cpu_time()? - before;
    flow.check()?;
    // Scaled, so that a transport gains nothing by leaving the link idle.
    let filled = carried as f64 * 8.0 / span.as_secs_f64() / BROADBAND.bits_per_second as f64;
    Ok(100.0 * used.div_duration_f64(span) / filled)
}

fn speed(transport: Transport, programs: &Programs, length: NonZeroU32) -> Result<f64> {
    let (hosts, bytes) = (Host::pair_with_veth()?, BYTES * u64::from(length.get()) / 100);
    let program = programs.endpoint(transport, Route::Loopback)?;
    let (mut flow, started) = start_flow(&program, &hosts, FIRST_PORT, bytes)?;
    let report = flow.report("receiver")?;
    let received = report.number("bytes")?;
    ensure!(received == bytes as f64, "{received} bytes arrived of {bytes}");
    Ok(received * 8.0 / 1e6 / (report.at - started).as_secs_f64())
}
