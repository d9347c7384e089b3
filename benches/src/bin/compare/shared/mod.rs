//! Many endless flows on one bottleneck. Each end is in a network namespace, so that the kernel's
//! TCP can cross the emulated link too.

pub mod cost;
mod hosts;
mod wire;

use std::num::NonZeroU32;
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;

use self::hosts::Host;
use self::wire::{Counts, Wire};
use crate::link::Shape;
use crate::process::Group;
use crate::scenario::{Route, Unit};
use crate::table::{Cell, Row};
use crate::transport::{Programs, Transport};

/// Flows start this far apart, and one beside TCP after `TCP_HEAD_START`.
const STAGGER: Duration = Duration::from_millis(20);
const TCP_HEAD_START: Duration = Duration::from_secs(1);
/// From the start of the last flow until counting begins, and how long that lasts.
const WARM_UP: Duration = Duration::from_secs(8);
const SPAN: Duration = Duration::from_secs(16);
/// For a process to say that it is ready, or to report.
const TIME_LIMIT: Duration = Duration::from_secs(60);
const FIRST_PORT: u16 = 5000;
const ENDLESS: u64 = 1 << 40;

#[derive(Clone, Copy)]
enum Flows {
    /// So many of the transport's.
    Alike(usize),
    /// One of TCP's, then one of the transport's.
    BesideTcp,
}

struct Contest {
    flows: Flows,
    shape: Shape,
}

const CONTESTS: [Contest; 5] = [
    contest(Flows::Alike(16), 10, 50, 50),
    contest(Flows::Alike(4), 50, 60, 20),
    contest(Flows::BesideTcp, 20, 40, 12),
    contest(Flows::BesideTcp, 20, 40, 40),
    contest(Flows::BesideTcp, 20, 40, 400),
];

const fn contest(flows: Flows, megabits: u64, round_trip_ms: u64, queue_ms: u64) -> Contest {
    let shape = Shape {
        bits_per_second: megabits * 1_000_000,
        delay: Duration::from_micros(round_trip_ms * 500),
        queue: Duration::from_millis(queue_ms),
        loss: 0.0,
    };
    Contest { flows, shape }
}

/// What one run showed, in percent.
#[derive(Debug, PartialEq)]
struct Outcome {
    lost: f64,
    /// Of the link, for each flow.
    shares: Vec<f64>,
}

impl Outcome {
    fn of(counts: &Counts, flows: usize, capacity_bytes: f64) -> Self {
        let carried = |port| counts.bytes_by_port.get(&port).map_or(0.0, |&bytes| bytes as f64);
        let shares = (FIRST_PORT..).take(flows).map(|port| 100.0 * carried(port) / capacity_bytes);
        let lost = 100.0 * counts.dropped as f64 / counts.offered.max(1) as f64;
        Self { lost, shares: shares.collect() }
    }

    fn used(&self) -> f64 {
        self.shares.iter().sum()
    }

    /// Jain's index: 100 if all are equal, and 100/n if one takes everything.
    fn evenness(&self) -> f64 {
        let squares: f64 = self.shares.iter().map(|share| share * share).sum();
        100.0 * self.used().powi(2) / (self.shares.len() as f64 * squares).max(f64::MIN_POSITIVE)
    }
}

type Figure = (&'static str, Unit, fn(&Outcome) -> f64);

const OF_ALIKE: [Figure; 3] = [
    ("packets lost", Unit::PercentLost, |outcome| outcome.lost),
    ("link used", Unit::Percent, Outcome::used),
    ("evenness", Unit::Percent, Outcome::evenness),
];
const BESIDE_TCP: [Figure; 1] = [("TCP's share", Unit::Percent, |outcome| outcome.shares[0])];

/// Runs every contest, with the transports' runs interleaved.
pub fn measure(
    transports: &[Transport],
    programs: &Programs,
    rounds: NonZeroU32,
    length: NonZeroU32,
) -> Vec<Row> {
    let span = SPAN * length.get() / 100;
    let rows = |contest: &Contest| {
        let runs = (0..rounds.get()).flat_map(|_| transports.iter().copied());
        let runs = Vec::from_iter(runs.map(|t| (t, contest.logged_run(t, programs, span))));
        contest.rows(transports, &runs)
    };
    CONTESTS.iter().flat_map(rows).collect()
}

impl Contest {
    fn title(&self) -> String {
        let Shape { bits_per_second, delay, queue, .. } = self.shape;
        let flows = match self.flows {
            Flows::Alike(count) => format!("{count} flows"),
            Flows::BesideTcp => "Beside TCP".to_owned(),
        };
        let (megabits, round_trip) = (bits_per_second / 1_000_000, (delay * 2).as_millis());
        format!("{flows}, {megabits} Mbit/s, {round_trip} ms, {} ms queue", queue.as_millis())
    }

    fn rows(&self, transports: &[Transport], runs: &[(Transport, Option<Outcome>)]) -> Vec<Row> {
        let figures = match self.flows {
            Flows::Alike(_) => OF_ALIKE.as_slice(),
            Flows::BesideTcp => BESIDE_TCP.as_slice(),
        };
        let row = |&(name, unit, figure): &Figure| {
            let cell = |transport| {
                let own = runs.iter().filter(|run| run.0 == transport);
                (transport, Cell::of(own.map(|run| run.1.as_ref().map(figure))))
            };
            let cells = transports.iter().copied().map(cell).collect();
            Row { title: format!("{}: {name}", self.title()), unit, cells }
        };
        figures.iter().map(row).collect()
    }

    fn logged_run(
        &self,
        transport: Transport,
        programs: &Programs,
        span: Duration,
    ) -> Option<Outcome> {
        let outcome = self.run(transport, programs, span);
        let text = match &outcome {
            Ok(Outcome { lost, shares }) => format!("{lost:.1}% lost, shares {shares:.0?}"),
            Err(error) => format!("failed: {error:#}"),
        };
        eprintln!("{}, {transport}: {text}", self.title());
        outcome.ok()
    }

    fn run(&self, transport: Transport, programs: &Programs, span: Duration) -> Result<Outcome> {
        let (hosts, devices) = Host::pair_with_tun()?;
        let wire = Wire::start(self.shape, &devices)?;
        let (entrants, pause) = match self.flows {
            Flows::Alike(count) => (vec![transport; count], STAGGER),
            Flows::BesideTcp => (vec![Transport::Tcp, transport], TCP_HEAD_START),
        };
        let mut flows = Vec::new();
        for (port, &entrant) in (FIRST_PORT..).zip(&entrants) {
            let program = programs.endpoint(entrant, Route::Link(self.shape))?;
            flows.push(start_flow(&program, &hosts, port, ENDLESS)?.0);
            thread::sleep(pause);
        }
        thread::sleep(WARM_UP - pause);
        let counts = wire.count_for(span);
        flows.iter_mut().try_for_each(Group::check)?;
        let capacity = self.shape.bits_per_second as f64 / 8.0 * span.as_secs_f64();
        Ok(Outcome::of(&counts, entrants.len(), capacity))
    }
}

/// Also returns when the sender was ready.
fn start_flow(
    program: &Command,
    [from, to]: &[Host; 2],
    port: u16,
    bytes: u64,
) -> Result<(Group, Instant)> {
    let mut group = Group::new(TIME_LIMIT);
    let mut start = |name, role: &str, host: &Host, peer: &Host| {
        let (bind, remote) = (host.address, peer.address);
        let args = format!("{role} --bind {bind}:{port} --remote {remote}:{port} --json");
        group.start(name, host.command(program).args(args.split(' ')))
    };
    start("receiver", "recv", to, from)?;
    let started = start("sender", &format!("send --bytes {bytes} --size 65536"), from, to)?;
    Ok((group, started))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flow_that_got_nothing_still_counts_against_evenness() {
        let bytes_by_port = [(FIRST_PORT, 900), (FIRST_PORT - 1, 50)].into();
        let outcome = Outcome::of(&Counts { offered: 20, dropped: 1, bytes_by_port }, 2, 1000.0);
        assert_eq!(outcome, Outcome { lost: 5.0, shares: vec![90.0, 0.0] });
        assert_eq!((outcome.used(), outcome.evenness()), (90.0, 50.0));
    }
}
