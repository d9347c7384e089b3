//! One run of one transport in one scenario.

use std::net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use crate::link::Link;
use crate::process::{Group, Report};
use crate::scenario::{Route, Scenario, Statistic, Unit, Work};
use crate::transport::{Programs, Transport};

/// Far above the usual length of a run; it only ends one that hangs.
const TIME_LIMIT: Duration = Duration::from_secs(120);

/// Returns the figure in the scenario's unit. `seed` decides the link's random losses.
pub fn run(
    scenario: &Scenario,
    transport: Transport,
    programs: &Programs,
    seed: u64,
) -> Result<f64> {
    let [caller, listener, relay] = free_addresses()?;
    let mut group = Group::new(TIME_LIMIT);
    let link;
    let (callers_peer, listeners_peer) = match scenario.route {
        Route::Loopback => (listener, caller),
        Route::Link(shape) => {
            link = Link::start(shape, caller, listener, seed)?;
            (link.left_entrance, link.right_entrance)
        }
        Route::Relay => {
            let args = format!("--bind {relay} --left {caller} --right {listener}");
            group.start("relay", programs.relay(transport)?.args(args.split(' ')))?;
            (relay, relay)
        }
    };

    let mut start = |name, role: &str, bind, remote| {
        let args = format!("{role} --bind {bind} --remote {remote} --json");
        group.start(name, programs.endpoint(transport, scenario.route)?.args(args.split(' ')))
    };
    let (callers_role, listeners_role) = roles(scenario);
    start("listener", &listeners_role, listener, listeners_peer)?;
    let started = start("caller", &callers_role, caller, callers_peer)?;

    match scenario.work {
        // The runner holds the clock, so that every transport is timed alike: from the sender
        // being connected to the receiver having the last byte.
        Work::Transfer { streams, bytes, .. } => {
            let report = group.report("listener")?;
            let (sent, received) = ((streams * bytes) as f64, report.number("bytes")?);
            ensure!(received == sent, "{received} bytes arrived of {sent}");
            Ok(received * 8.0 / 1e6 / (report.at - started).as_secs_f64())
        }
        Work::RoundTrips { statistic, .. } => {
            round_trip(&group.report("caller")?, statistic, scenario.unit())
        }
    }
}

/// The arguments that say what the calling end and the listening end do.
fn roles(scenario: &Scenario) -> (String, String) {
    let first_id = if let Route::Relay = scenario.route { " --first-id 2" } else { "" };
    match scenario.work {
        Work::Transfer { streams, bytes, write_size } => (
            format!("send --streams {streams} --bytes {bytes} --size {write_size}"),
            format!("recv --streams {streams}{first_id}"),
        ),
        Work::RoundTrips { count, .. } => {
            (format!("ping --count {count} --size 64"), format!("echo{first_id}"))
        }
    }
}

fn round_trip(report: &Report, statistic: Statistic, unit: Unit) -> Result<f64> {
    let micros = report.number(match statistic {
        Statistic::Median => "p50_us",
        Statistic::P99 => "p99_us",
    })?;
    Ok(if unit == Unit::Milliseconds { micros / 1000.0 } else { micros })
}

/// Distinct loopback addresses that are free for both UDP and TCP. UDX has no handshake, so each
/// end must be told the other's port before either has bound it.
fn free_addresses<const N: usize>() -> Result<[SocketAddr; N]> {
    let mut held = Vec::new();
    let mut addresses = Vec::new();
    for _ in 0..100 {
        let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).context("cannot bind loopback")?;
        addresses.extend(TcpListener::bind(socket.local_addr()?).and_then(|tcp| tcp.local_addr()));
        held.push(socket);
        if let Ok(enough) = addresses.as_slice().try_into() {
            return Ok(enough);
        }
    }
    bail!("found no loopback port that is free for both UDP and TCP")
}
