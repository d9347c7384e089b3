//! One run: flows come and go on a link, and what each got is counted.

use std::time::Duration;

use fastrand::Rng;

use crate::proto::Time;
use crate::sim::flows::{A, B, CONFIG, End, Kind, Link, Sim, ms};

/// The most of a link that can be payload.
const PAYLOAD: f64 = 1452.0 / 1500.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sender {
    Normal,
    Background,
    Rival(Kind),
}

#[derive(Clone, Copy, Debug)]
pub struct Flow {
    pub sender: Sender,
    pub start: Duration,
    /// A flow that leaves does so before the count begins.
    pub leaves: Option<Duration>,
}

pub struct Trial {
    pub forward: Link,
    pub back: Link,
    pub flows: Vec<Flow>,
    /// The share of senders whose clocks are quite wrong. The others' differ by up to 100 ms.
    pub wrong_clocks: f64,
    /// Nothing is counted during `warm_up`, and `span` follows it.
    pub warm_up: Duration,
    pub span: Duration,
}

#[derive(Clone, Copy, Debug)]
pub struct Figures {
    /// What all flows delivered, in percent of what the link could have, less its random loss.
    pub goodput: f64,
    /// The mean wait in the queue, in milliseconds.
    pub queue: f64,
    /// The percentage of packets that the queue dropped.
    pub loss: f64,
    /// What the flows like the first got, in percent of an even share.
    pub share: f64,
    /// The same for the other flows, or Jain's index in percent if there are none.
    pub others: f64,
}

#[derive(Clone, Copy)]
enum Running {
    Ours(End),
    Rival(usize),
}

impl Trial {
    /// One of our flows, counted from its first packet.
    pub fn new(link: Link, span: Duration) -> Self {
        let flows = vec![Flow { sender: Sender::Normal, start: ms(0), leaves: None }];
        Self { forward: link.clone(), back: link, flows, wrong_clocks: 0.0, warm_up: ms(0), span }
    }

    pub fn run(&self, seed: u64) -> Figures {
        let mut sim = Sim::new(seed, self.forward.clone());
        *sim.link(B) = self.back.clone();
        let staying = self.warm_up(&mut sim, Rng::with_seed(!seed));
        let before = Vec::from_iter(staying.iter().map(|&(_, flow)| carried(&sim, flow)));
        sim.link(A).counters = Default::default();
        sim.run_for(self.span);
        let got = staying.iter().zip(before);
        let got = got.map(|(&(sender, flow), before)| (sender, carried(&sim, flow) - before));
        self.figures(&Vec::from_iter(got), sim.link(A))
    }

    /// Starts and stops the flows in order of time, and returns those that stay.
    fn warm_up(&self, sim: &mut Sim, mut rng: Rng) -> Vec<(Sender, Running)> {
        let times = |(flow, index): (&Flow, usize)| {
            [Some(flow.start), flow.leaves].into_iter().flatten().map(move |at| (at, index))
        };
        let mut events = Vec::from_iter(self.flows.iter().zip(0..).flat_map(times));
        events.sort();
        let epoch = ms(rng.u64(..60_000));
        let mut running = vec![None; self.flows.len()];
        for (at, index) in events {
            sim.run_for(at - sim.elapsed());
            match running[index].take() {
                None => {
                    let error = if rng.f64() < self.wrong_clocks { 60_000 } else { 100 };
                    let clock = epoch + at + ms(rng.u64(..error));
                    running[index] = Some(start(sim, self.flows[index].sender, clock));
                }
                Some(Running::Ours(end)) => sim[end].app.to_write = 0,
                Some(Running::Rival(index)) => sim.rivals[index].is_gone = true,
            }
        }
        sim.run_for(self.warm_up - sim.elapsed());
        self.flows.iter().zip(running).filter_map(|(flow, it)| Some((flow.sender, it?))).collect()
    }

    fn figures(&self, got: &[(Sender, f64)], link: &Link) -> Figures {
        let from = Time::ORIGIN + self.warm_up;
        let counters = link.counters;
        let intact =
            1.0 - counters.corrupted as f64 / (counters.packets - counters.overflowed) as f64;
        let capacity = link.capacity_between(from, from + self.span) * intact;
        let (alike, others): (Vec<_>, Vec<_>) = got.iter().partition(|flow| flow.0 == got[0].0);
        let sum = |flows: &[(Sender, f64)]| flows.iter().map(|flow| flow.1).sum::<f64>();
        let share = |flows: &[_]| sum(flows) / flows.len() as f64 / (sum(got) / got.len() as f64);
        let squares: f64 = got.iter().map(|flow| flow.1 * flow.1).sum();
        let evenness = sum(got).powi(2) / (got.len() as f64 * squares);
        Figures {
            goodput: 100.0 * sum(got) / capacity,
            queue: 1000.0 * counters.mean_queueing_delay().as_secs_f64(),
            loss: 100.0 * counters.overflowed as f64 / counters.packets as f64,
            share: 100.0 * share(&alike),
            others: 100.0 * if others.is_empty() { evenness } else { share(&others) },
        }
    }
}

fn start(sim: &mut Sim, sender: Sender, clock: Duration) -> Running {
    if let Sender::Rival(kind) = sender {
        sim.add_rival(kind, A);
        return Running::Rival(sim.rivals.len() - 1);
    }
    let end = sim.add_flow([CONFIG; 2]);
    sim[end].connection.set_background(sender == Sender::Background);
    sim.control(end, |connection, now| connection.set_system_time(now, clock));
    sim[end].app.to_write = u64::MAX;
    Running::Ours(end)
}

/// With headers.
fn carried(sim: &Sim, flow: Running) -> f64 {
    match flow {
        Running::Ours(end) => sim[end.peer()].app.bytes_read() as f64 / PAYLOAD,
        Running::Rival(index) => sim.rivals[index].delivered() as f64,
    }
}
