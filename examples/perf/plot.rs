//! A picture of a transfer over time, from its streams' stats.

use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::time::{Duration, Instant};

use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use udx::{LimitTimes, Stream, StreamHandle, StreamStats};

use crate::common::{Result, describe_limit};

/// With this many samples, every other one is dropped and they are taken half as often.
const MAX_SAMPLES: usize = 200;
const FIRST_INTERVAL: Duration = Duration::from_millis(5);
/// Okabe and Ito's colours, which the colour-blind can tell apart.
const COLOURS: [RGBColor; 8] = [
    RGBColor(170, 170, 170),
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(240, 228, 66),
    RGBColor(86, 180, 233),
];

type Panel<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;
/// A name, and the value for the time between two samples.
type Line = (&'static str, fn(&Sample, &Sample) -> f64);

/// The sums over all streams at one moment, but for the round trip, which is their mean.
struct Sample {
    seconds: f64,
    rtt_ms: f64,
    acked: f64,
    lost: f64,
    cwnd: f64,
    in_flight: f64,
    peer_window: f64,
    times: LimitTimes,
}

impl Sample {
    fn of(streams: &[StreamHandle], started: Instant) -> Self {
        let all = Vec::from_iter(streams.iter().map(StreamHandle::stats));
        let sum = |field: fn(&StreamStats) -> u64| all.iter().map(field).sum::<u64>() as f64;
        let rtts = Vec::from_iter(all.iter().filter_map(|stats| stats.rtt));
        Self {
            seconds: started.elapsed().as_secs_f64(),
            rtt_ms: rtts.iter().sum::<Duration>().as_secs_f64() * 1e3 / rtts.len().max(1) as f64,
            acked: sum(|stats| stats.bytes_acked),
            lost: sum(|stats| stats.bytes_lost),
            cwnd: sum(|stats| stats.cwnd as u64),
            in_flight: sum(|stats| stats.bytes_in_flight as u64),
            peer_window: sum(|stats| stats.peer_window as u64),
            times: all.iter().map(|stats| stats.limit_times).sum(),
        }
    }

    fn mbit_since(&self, earlier: &Self, bytes: fn(&Self) -> f64) -> f64 {
        (bytes(self) - bytes(earlier)) * 8e-6 / (self.seconds - earlier.seconds).max(1e-9)
    }
}

/// Runs `transfer`, and draws it to `path`, if there is one, even if it fails.
pub async fn record<F: Future<Output = Result>>(
    path: Option<&Path>,
    streams: Vec<Stream>,
    transfer: impl FnOnce(Vec<Stream>) -> F,
) -> Result {
    let Some(path) = path else { return transfer(streams).await };
    let unwritable = |error| format!("cannot write {}: {error}", path.display());
    let mut file = File::create(path).map_err(unwritable)?;
    let (handles, started) = (Vec::from_iter(streams.iter().map(|it| it.handle())), Instant::now());
    let (mut samples, mut interval) = (vec![Sample::of(&handles, started)], FIRST_INTERVAL);
    let mut transfer = std::pin::pin!(transfer(streams));
    let outcome = loop {
        let outcome = tokio::time::timeout(interval, &mut transfer).await;
        if samples.len() == MAX_SAMPLES {
            (samples, interval) = (samples.into_iter().step_by(2).collect(), interval * 2);
        }
        samples.push(Sample::of(&handles, started));
        if let Ok(outcome) = outcome {
            break outcome;
        }
    };
    file.write_all(draw(&samples)?.as_bytes()).map_err(unwritable)?;
    outcome
}

fn draw(samples: &[Sample]) -> Result<String> {
    let mut svg = String::new();
    let page = SVGBackend::with_string(&mut svg, (900, 760)).into_drawing_area();
    page.fill(&WHITE)?;
    let title = describe_limit(samples[samples.len() - 1].times);
    let panels = page.titled(&title, ("sans-serif", 20))?.split_evenly((5, 1));
    let lines: [(&str, &[Line]); 4] = [
        ("Rate, Mbit/s", &[("acknowledged", |a, b| b.mbit_since(a, |it| it.acked))]),
        ("Round trip, ms", &[("smoothed", |_, it| it.rtt_ms)]),
        (
            "Window, kB",
            &[
                ("congestion window", |_, it| it.cwnd / 1e3),
                ("in flight", |_, it| it.in_flight / 1e3),
                // It is mostly far the largest, and would flatten the others.
                ("peer's, if smaller", |_, it| {
                    if it.peer_window < it.cwnd { it.peer_window / 1e3 } else { f64::NAN }
                }),
            ],
        ),
        ("Lost, Mbit/s", &[("sent again", |a, b| b.mbit_since(a, |it| it.lost))]),
    ];
    for (panel, (title, lines)) in panels.iter().zip(lines) {
        draw_lines(panel, title, samples, lines)?;
    }
    draw_limits(&panels[4], samples)?;
    page.present()?;
    drop((panels, page));
    Ok(svg)
}

/// Draws the axes, and beside them a legend.
fn chart<'a, 'b>(
    panel: &'a Panel<'b>,
    title: &str,
    (seconds, top): (f64, f64),
    legend: impl Iterator<Item = (String, RGBColor)>,
) -> Result<Chart<'a, 'b>> {
    for ((name, colour), y) in legend.zip((10..).step_by(15)) {
        panel.draw(&Rectangle::new([(745, y), (755, y + 10)], colour.filled()))?;
        panel.draw(&Text::new(name, (761, y), ("sans-serif", 14)))?;
    }
    let mut chart = ChartBuilder::on(panel)
        .margin(8)
        .margin_right(170)
        .x_label_area_size(20)
        .y_label_area_size(70)
        .build_cartesian_2d(0.0..seconds, 0.0..top)?;
    let seconds = |at: &f64| format!("{} s", (at * 1e3).round() / 1e3);
    let mut mesh = chart.configure_mesh();
    mesh.max_light_lines(0).y_labels(4).y_desc(title).x_label_formatter(&seconds);
    mesh.label_style(("sans-serif", 14)).draw()?;
    Ok(chart)
}

fn draw_lines(panel: &Panel, title: &str, samples: &[Sample], lines: &[Line]) -> Result {
    let points = |&(_, value): &Line| {
        Vec::from_iter(samples.windows(2).map(|two| (two[1].seconds, value(&two[0], &two[1]))))
    };
    let top = lines.iter().flat_map(points).map(|(_, y)| y).fold(0.01, f64::max) * 1.1;
    let colours = [COLOURS[1], COLOURS[7], COLOURS[2]];
    let legend = lines.iter().map(|(name, _)| name.to_string()).zip(colours);
    let mut chart = chart(panel, title, (samples[samples.len() - 1].seconds, top), legend)?;
    for (line, colour) in lines.iter().zip(colours) {
        for run in points(line).split(|(_, y)| y.is_nan()).filter(|run| !run.is_empty()) {
            chart.draw_series(LineSeries::new(run.iter().copied(), colour.stroke_width(2)))?;
        }
    }
    Ok(())
}

/// Stacks each limit's share of the time between two samples.
fn draw_limits(panel: &Panel, samples: &[Sample]) -> Result {
    let last = &samples[samples.len() - 1];
    let seen =
        last.times.iter().zip(COLOURS).filter(|((_, time), _)| *time > last.times.total() / 500);
    let legend = seen.map(|((limit, _), colour)| (limit.to_string(), colour));
    let mut chart = chart(panel, "Limited by, %", (last.seconds, 100.0), legend)?;
    for two in samples.windows(2) {
        let (times, mut bottom) = (two[1].times - two[0].times, 0.0);
        let parts = times.iter().zip(COLOURS).filter(|((_, time), _)| *time > times.total() / 100);
        chart.draw_series(parts.map(|((_, time), colour)| {
            let top = bottom + 100.0 * time.div_duration_f64(times.total());
            let corners =
                [(two[0].seconds, std::mem::replace(&mut bottom, top)), (two[1].seconds, top)];
            Rectangle::new(corners, colour.filled())
        }))?;
    }
    Ok(())
}
