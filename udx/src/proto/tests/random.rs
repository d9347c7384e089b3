//! Two peers do random things over a random, changing network, and the promise must hold: a reader
//! gets exactly the bytes written and then the end, or a prefix and an error, in bounded time and
//! memory.

use std::ops::RangeInclusive;
use std::time::Duration;

use fastrand::Rng;

use super::*;
use crate::proto::IpOverhead;
use crate::sim::{for_seeds, spread};

const DEFAULT_SEEDS: u64 = 500;
/// The outages and suspensions of a fair run, in all. It leaves most of the timeout for tries.
const FAIR_DOWNTIME: Duration = secs(5);

#[test]
fn the_promise_holds_whatever_happens() {
    for_seeds(DEFAULT_SEEDS, |seed| Trial::new(seed).run());
}

fn micros(rng: &mut Rng, range: RangeInclusive<u64>) -> Duration {
    Duration::from_micros(spread(rng, range))
}

fn random_config(rng: &mut Rng, is_fair: bool) -> Config {
    Config {
        timeout: if is_fair || rng.bool() { secs(15) } else { ms(spread(rng, 10..=15_000)) },
        send_limit: spread(rng, 4 << 10..=32 << 20) as usize,
        receive_limit: MIN_RECEIVE_LIMIT * spread(rng, 1..=512) as usize,
        seq: Seq([0, u32::MAX - rng.u32(..300), rng.u32(..)][rng.usize(..3)]),
        ..CONFIG
    }
}

fn random_link(rng: &mut Rng, is_fair: bool) -> Link {
    let mut link = Link::new(1, micros(rng, 50..=600_000));
    link.bytes_per_second = spread(rng, if is_fair { 30_000 } else { 2000 }..=200_000_000);
    link.queue = spread(rng, 3000..=(link.bytes_per_second / 2).max(3000)) as usize;
    link.jitter = micros(rng, 1..=100_000) * u32::from(rng.bool());
    link.reorders = rng.bool();
    link.loss = [0.0, rng.f64() * if is_fair { 0.1 } else { 0.6 }][rng.usize(..2)];
    link.duplication = [0.0, 0.0, rng.f64() * 0.3][rng.usize(..3)];
    link.mtu = [1500, 1500, rng.usize(1220..1500)][rng.usize(..3)];
    link.carries_fragments = is_fair || rng.bool();
    link
}

fn random_path(rng: &mut Rng, is_fair: bool) -> Path {
    let mut path = Path::new(random_link(rng, is_fair));
    if rng.bool() {
        path.back = random_link(rng, is_fair);
    }
    path.overhead = if rng.bool() { IpOverhead::V4 } else { IpOverhead::V6 };
    path
}

/// What must be true of one direction at every moment.
struct Watch {
    writer: End,
    send_limit: usize,
    receive_limit: usize,
    /// The most that the reader has had, read or not. Destroying it drops what is unread.
    received: u64,
}

impl Watch {
    fn check(&mut self, sim: &Sim) {
        let (writer, host) = (&sim[self.writer].connection, &sim[self.writer.peer()]);
        let reader = &host.connection;
        self.received = self.received.max(host.app.bytes_read() + reader.readable() as u64);
        assert!(writer.acked() <= self.received, "bytes that the peer lacks count as acked");
        assert!(!writer.is_end_acked() || reader.has_peer_ended());
        if reader.has_peer_ended() {
            assert!(writer.is_finished() && self.received == writer.written(), "an early end");
        }
        if writer.outcome() == Some(Ok(())) {
            assert_eq!(writer.acked(), writer.written(), "a clean close left bytes behind");
        }
        assert!(writer.written() - writer.acked() <= self.send_limit as u64);
        assert!(reader.receive_memory() <= self.receive_limit);
    }
}

struct Trial {
    rng: Rng,
    sim: Sim,
    /// Nothing happens in a fair trial that may fail a stream, so it must close cleanly.
    is_fair: bool,
    downtime_left: Duration,
    watches: [Watch; 2],
    last_path: usize,
}

impl Trial {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed).fork();
        let is_fair = rng.bool();
        let [a, b] = [(); 2].map(|()| random_config(&mut rng, is_fair));
        let mut sim = Sim::with_configs(seed, random_link(&mut rng, is_fair), [a, b]);
        for end in [A, B] {
            sim[end].lateness = Duration::ZERO..ms(rng.u64(..=16));
            sim[end].batching = micros(&mut rng, 1..=5000);
        }
        let watches = [(A, a, b), (B, b, a)].map(|(writer, own, peers)| Watch {
            writer,
            send_limit: own.send_limit,
            receive_limit: peers.receive_limit,
            received: 0,
        });
        let downtime_left = if is_fair { FAIR_DOWNTIME } else { Duration::MAX };
        Self { rng, sim, is_fair, downtime_left, watches, last_path: 0 }
    }

    fn run(mut self) {
        for _ in 0..self.rng.u8(1..50) {
            let end = if self.rng.bool() { A } else { B };
            match self.rng.u8(..20) {
                0..11 => self.use_stream(end),
                11..19 => self.disturb(end),
                _ if self.is_fair => {}
                _ => self.endanger(end),
            }
            let longest = if self.rng.u8(..20) == 0 { 40_000_000 } else { 1_000_000 };
            let pause = micros(&mut self.rng, 10..=longest);
            self.watch(pause, |_| false);
        }
        self.wind_up();
    }

    fn watch(&mut self, limit: Duration, is_done: impl Fn(&Sim) -> bool) -> bool {
        self.sim.run_until_or(limit, |sim| {
            self.watches.iter_mut().for_each(|watch| watch.check(sim));
            is_done(sim)
        })
    }

    fn use_stream(&mut self, end: End) {
        let (rng, host) = (&mut self.rng, &mut self.sim[end]);
        match rng.u8(..32) {
            0 => host.app.to_write += spread(rng, 100_000..=2_000_000),
            1..20 => host.app.to_write += spread(rng, 1..=200_000),
            20..23 => host.app.to_read = 0,
            23..25 => host.app.to_read = spread(rng, 1..=100_000),
            25..28 => host.app.to_read = u64::MAX,
            28 => host.app.finishes = true,
            29 => host
                .connection
                .set_receive_allowance(allowance(spread(rng, 1000..=64 << 20) as usize)),
            _ => {
                let interval = rng.bool().then(|| ms(spread(rng, 200..=5000)));
                self.sim.control(end, |connection, _| connection.set_keepalive(interval));
            }
        }
    }

    fn disturb(&mut self, end: End) {
        match self.rng.u8(..8) {
            0..3 => self.sim.link(end).become_like(random_link(&mut self.rng, self.is_fair)),
            3 => {
                let count = self.rng.usize(1..=if self.is_fair { 2 } else { 20 });
                self.sim.link(end).drop_next(count, |_| true);
            }
            4 => {
                let pause = self.downtime();
                self.sim.suspend(end, pause);
            }
            5 => {
                let (pause, was_down) = (self.downtime(), self.sim.link(end).is_down);
                self.sim.link(end).is_down = true;
                self.watch(pause, |_| false);
                self.sim.link(end).is_down = was_down;
            }
            _ if self.sim[end].connection.outcome().is_some() => {}
            _ => {
                if self.rng.bool() {
                    self.last_path = self.sim.add_path(random_path(&mut self.rng, self.is_fair));
                }
                self.sim.move_to(end, self.last_path);
            }
        }
    }

    fn downtime(&mut self) -> Duration {
        let pause = micros(&mut self.rng, 1000..=30_000_000).min(self.downtime_left);
        self.downtime_left -= pause;
        pause
    }

    fn endanger(&mut self, end: End) {
        match self.rng.u8(..8) {
            0 => self.sim.control(end, |connection, now| connection.destroy(now)),
            1..4 => self.sim.control(end, |connection, now| connection.orphan(now, 0)),
            4 => self.sim.control(end, |connection, now| connection.on_socket_closing(now)),
            5 => self.sim[end].is_gone = true,
            6 => self.sim.link(end).is_down = true,
            _ => {
                let doomed = self.rng.u32(..64);
                self.sim.link(end).drop_if(move |packet| packet.header.seq.0 % 64 == doomed);
            }
        }
    }

    /// Both ends read everything and finish. Only a keepalive can tell that an idle peer has gone.
    fn wind_up(&mut self) {
        let keepalive = (!self.is_fair).then_some(secs(5));
        for end in [A, B] {
            (self.sim[end].app.to_read, self.sim[end].app.finishes) = (u64::MAX, true);
            self.sim.control(end, |connection, _| connection.set_keepalive(keepalive));
        }
        let progress = |sim: &Sim| [A, B].map(|end| sim[end].connection.acked());
        loop {
            let before = progress(&self.sim);
            // A suspension, and then for each end in turn the longest wait and the longest linger.
            if self.watch(secs(30 + 4 * 60), |sim| sim[A].is_gone && sim[B].is_gone) {
                break;
            }
            assert_ne!(progress(&self.sim), before, "the stream hangs");
        }
        for watch in self.watches.iter().filter(|_| self.is_fair) {
            let writer = &self.sim[watch.writer].connection;
            assert_eq!((writer.outcome(), writer.written()), (Some(Ok(())), watch.received));
        }
    }
}
