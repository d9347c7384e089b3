//! Runs udx, udx-native, quinn and TCP side by side and prints a table of the medians.

mod chart;
mod link;
mod process;
mod scenario;
#[cfg(target_os = "linux")]
mod shared;
mod table;
mod transport;
mod trial;

use std::num::NonZeroU32;
use std::path::PathBuf;
use std::process::ExitCode;
use std::{fs, thread};

use anyhow::{Context, Result, ensure};
use clap::Parser;
use clap::builder::{PossibleValue, PossibleValuesParser};
use sysinfo::{CpuRefreshKind, RefreshKind, System};

use scenario::{SCENARIOS, Scenario};
use table::{Cell, Row};
use transport::{Programs, Transport};

#[derive(Parser)]
#[command(about = "Runs udx, udx-native, quinn and TCP side by side. Needs node and npm.")]
struct Args {
    /// The scenarios to run; all of them if none is named
    #[arg(value_parser = scenario_names())]
    scenarios: Vec<String>,
    /// Run many flows on one link instead. Needs Linux, root and `ip`
    #[arg(long, conflicts_with_all = ["scenarios", "chart"])]
    shared: bool,
    /// Run one stream through network devices instead. Needs Linux, root, `ip` and `ethtool`
    #[arg(long, conflicts_with_all = ["scenarios", "chart", "shared"])]
    devices: bool,
    /// How many runs each median is taken from
    #[arg(long, default_value = "3")]
    rounds: NonZeroU32,
    /// Also draw the figures as a bar chart
    #[arg(long, value_name = "FILE.svg")]
    chart: Option<PathBuf>,
    /// Run only these transports
    #[arg(long, value_name = "TRANSPORTS", value_delimiter = ',')]
    only: Vec<Transport>,
    /// The length of each run, as a percentage of the usual
    #[arg(long, value_name = "PERCENT", default_value = "100")]
    length: NonZeroU32,
}

fn scenario_names() -> PossibleValuesParser {
    SCENARIOS.iter().map(|scenario| PossibleValue::new(scenario.name).help(scenario.title)).into()
}

fn main() -> ExitCode {
    match compare(&Args::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("compare: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn compare(args: &Args) -> Result<()> {
    let mut transports = Transport::ALL.to_vec();
    transports.retain(|transport| args.only.is_empty() || args.only.contains(transport));
    let measure = if args.shared || args.devices { namespace_rows } else { rows };
    let rows = measure(&transports, args)?;

    let notes = notes(args);
    println!("{}\n{}", table::markdown(&transports, &rows), notes.join("\n"));
    if let Some(path) = &args.chart {
        fs::write(path, chart::svg(&rows, &notes))
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    let failed = rows.iter().flat_map(|row| &row.cells).any(|(_, cell)| *cell == Cell::Failed);
    ensure!(!failed, "some runs failed; the causes are above the table");
    Ok(())
}

fn rows(transports: &[Transport], args: &Args) -> Result<Vec<Row>> {
    let programs = Programs::prepare(transports)?;
    Ok(SCENARIOS
        .iter()
        .filter(|s| args.scenarios.is_empty() || args.scenarios.iter().any(|name| name == s.name))
        .map(|scenario| measure(&scenario.resized(args.length), transports, &programs, args))
        .collect())
}

#[cfg(target_os = "linux")]
fn namespace_rows(transports: &[Transport], args: &Args) -> Result<Vec<Row>> {
    let programs = Programs::prepare(&[transports, &[Transport::Tcp]].concat())?;
    let measure = if args.shared { shared::measure } else { shared::cost::measure };
    Ok(measure(transports, &programs, args.rounds, args.length))
}

#[cfg(not(target_os = "linux"))]
fn namespace_rows(_: &[Transport], _: &Args) -> Result<Vec<Row>> {
    anyhow::bail!("--shared and --devices need Linux's network namespaces")
}

/// Interleaves the transports' runs, so that a slow spell of the machine falls on all of them.
fn measure(scenario: &Scenario, transports: &[Transport], programs: &Programs, args: &Args) -> Row {
    let run = |transport, round| logged_trial(scenario, transport, programs, round);
    let entrants: Vec<_> = transports.iter().copied().filter(|&t| scenario.admits(t)).collect();
    let mut samples = Vec::new();
    for round in 1..=args.rounds.get() {
        if scenario.is_mostly_waiting() {
            thread::scope(|scope| {
                let runs: Vec<_> =
                    entrants.iter().map(|&t| scope.spawn(move || (t, run(t, round)))).collect();
                samples.extend(runs.into_iter().map(|run| run.join().expect("a trial panicked")));
            });
        } else {
            samples.extend(entrants.iter().map(|&t| (t, run(t, round))));
        }
    }
    let cell = |transport| Cell::of(samples.iter().filter(|s| s.0 == transport).map(|s| s.1));
    let cells = transports.iter().map(|&transport| (transport, cell(transport))).collect();
    Row { title: scenario.title.into(), unit: scenario.unit(), cells }
}

fn logged_trial(
    scenario: &Scenario,
    transport: Transport,
    programs: &Programs,
    round: u32,
) -> Option<f64> {
    let outcome = trial::run(scenario, transport, programs, round.into());
    let text = match &outcome {
        Ok(figure) => format!("{} {}", Cell::Median(*figure), scenario.unit()),
        Err(error) => format!("failed: {error:#}"),
    };
    eprintln!("{}, round {round}, {transport}: {text}", scenario.name);
    outcome.ok()
}

/// What a reader must know to judge the figures.
fn notes(args: &Args) -> [String; 3] {
    let runs = match args.rounds.get() {
        1 => "One run".to_owned(),
        rounds => format!("Medians of {rounds} interleaved runs"),
    };
    let length = match args.length.get() {
        100 => String::new(),
        percent => format!(" at {percent}% of the usual length"),
    };
    let tcp = if args.shared || args.devices {
        "TCP is the kernel's, with CUBIC"
    } else {
        "TCP uses loopback's own segment size"
    };
    [
        format!("{runs}{length} on {}.", hardware()),
        format!(
            "Each endpoint is one process. UDP packets are at most 1500 bytes; \
             {tcp}. udx-native is {}.",
            transport::NATIVE_VERSION
        ),
        "quinn also encrypts; it uses CUBIC on loopback and BBR on the emulated links.".to_owned(),
    ]
}

fn hardware() -> String {
    let system =
        System::new_with_specifics(RefreshKind::nothing().with_cpu(CpuRefreshKind::nothing()));
    let model = system.cpus().first().map_or("an unknown processor", |cpu| cpu.brand().trim());
    let cpus = thread::available_parallelism().map_or(system.cpus().len(), usize::from);
    format!("{model}, {cpus} logical CPUs, {}", System::kernel_long_version())
}
