//! Connections over a simulated network, in virtual time. A run depends only on its seed, which a
//! failure prints. `UDX_TRACE=1` prints every packet.
//!
//! Every public field may be changed between two runs.

mod app;
mod host;
mod native;
mod network;
mod rival;

use std::ops::{Index, IndexMut};
use std::time::Duration;

use fastrand::Rng;

pub use self::host::{Host, start_path};
pub use self::native::NativeReceiver;
use self::network::Network;
pub use self::network::Path;
pub use self::rival::Kind;
use self::rival::Rival;
pub use super::{Link, ms, secs};
use crate::proto::{Config, Connection, Time};
use crate::wire::Seq;

/// The ends of the first flow.
pub const A: End = End(0);
pub const B: End = End(1);

/// The library's defaults.
pub const CONFIG: Config = Config {
    timeout: secs(15),
    send_limit: 32 << 20,
    receive_limit: 32 << 20,
    seq: Seq(0),
    ack: Seq(0),
    seed: 0,
};

/// One end of a flow. Each flow's first end sends on the `forward` link, and its second on `back`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct End(usize);

impl End {
    pub fn peer(self) -> Self {
        Self(self.0 ^ 1)
    }

    fn is_first(self) -> bool {
        self.0.is_multiple_of(2)
    }
}

pub struct Sim {
    seed: u64,
    rng: Rng,
    now: Time,
    hosts: Vec<Host>,
    pub rivals: Vec<Rival>,
    network: Network,
}

impl Sim {
    /// One flow, from `A` to `B`, on a path that is like `link` each way.
    pub fn new(seed: u64, link: Link) -> Self {
        Self::with_configs(seed, link, [CONFIG; 2])
    }

    /// As `new`. Each end's `ack` and `seed` are filled in.
    pub fn with_configs(seed: u64, link: Link, configs: [Config; 2]) -> Self {
        let mut rng = Rng::with_seed(seed);
        let network = Network::new(rng.fork());
        let mut sim =
            Self { seed, rng, now: Time::ORIGIN, hosts: Vec::new(), rivals: Vec::new(), network };
        sim.add_path(Path::new(link));
        sim.add_flow(configs);
        sim
    }

    /// Adds a flow that shares the first path, and returns its first end.
    pub fn add_flow(&mut self, [first, second]: [Config; 2]) -> End {
        let end = End(self.hosts.len());
        for (end, config, ack) in [(end, first, second.seq), (end.peer(), second, first.seq)] {
            let config = Config { ack, seed: self.rng.u32(..), ..config };
            self.hosts.push(Host::new(end, &config, self.rng.fork()));
            self.move_to(end, 0);
        }
        end
    }

    /// Starts another program's flow on the first path, in the direction that `like` sends in.
    pub fn add_rival(&mut self, kind: Kind, like: End) {
        self.rivals.push(Rival::new(self.now, kind, like, self.rng.fork()));
    }

    /// Returns the number of the new path.
    pub fn add_path(&mut self, path: Path) -> usize {
        self.network.paths.push(path);
        self.network.paths.len() - 1
    }

    /// Makes one end send by another path. It still hears its peer on any.
    pub fn move_to(&mut self, end: End, path: usize) {
        self.hosts[end.0].take_path(self.now, path, self.network.paths[path].overhead);
    }

    pub fn path(&mut self, number: usize) -> &mut Path {
        &mut self.network.paths[number]
    }

    /// The link on which `end` sends at present.
    pub fn link(&mut self, end: End) -> &mut Link {
        self.network.paths[self.hosts[end.0].path()].link_from(end)
    }

    pub fn elapsed(&self) -> Duration {
        self.now - Time::ORIGIN
    }

    /// Calls one of the connection's methods that need the time or may move its timer.
    pub fn control(&mut self, end: End, action: impl FnOnce(&mut Connection, Time)) {
        self.hosts[end.0].control(self.now, action);
    }

    /// Stops one end's process. Packets wait in its socket, as far as they fit.
    pub fn suspend(&mut self, end: End, duration: Duration) {
        self.hosts[end.0].suspend_until(self.now + duration);
    }

    /// Runs for `duration` with the first path down both ways.
    pub fn run_outage(&mut self, duration: Duration) {
        self.path(0).change(|link| link.is_down = true);
        self.run_for(duration);
        self.path(0).change(|link| link.is_down = false);
    }

    pub fn run_for(&mut self, duration: Duration) {
        self.run_until_or(duration, |_| false);
    }

    /// Runs until `is_done`, which must take no longer than `limit`, and returns how long it took.
    #[track_caller]
    pub fn run_until(&mut self, limit: Duration, is_done: impl FnMut(&Self) -> bool) -> Duration {
        let start = self.now;
        assert!(self.run_until_or(limit, is_done), "not done after {limit:?}");
        self.now - start
    }

    /// Runs until `is_done` or for `limit`, and returns whether it is done.
    pub fn run_until_or(
        &mut self,
        limit: Duration,
        mut is_done: impl FnMut(&Self) -> bool,
    ) -> bool {
        let end = self.now + limit;
        self.hosts.iter_mut().for_each(|host| host.poke(self.now));
        while !is_done(self) {
            if !self.step(end) {
                self.now = end;
                return false;
            }
        }
        true
    }

    /// Has `from` write `bytes` more, and returns how long its peer took to read them all.
    #[track_caller]
    pub fn transfer(&mut self, from: End, bytes: u64, limit: Duration) -> Duration {
        self[from].app.to_write += bytes;
        let total = self[from].connection.written() + self[from].app.to_write;
        self.run_until(limit, |sim| sim[from.peer()].app.bytes_read() == total)
    }

    /// Handles the next event, unless there is none until `end`.
    fn step(&mut self, end: Time) -> bool {
        let waking =
            self.rivals.iter().zip(0..).filter_map(|(it, at)| Some((it.wakes_at()?, at))).min();
        let Some((at, rival)) = waking.filter(|&(at, _)| at <= end) else {
            return self.step_hosts(end);
        };
        if !self.step_hosts(at) {
            self.now = self.now.max(at);
            self.rivals[rival].run(self.now, &mut self.network);
        }
        true
    }

    fn step_hosts(&mut self, end: Time) -> bool {
        let waking = self.hosts.iter_mut().filter_map(|host| Some((host.wakes_at()?, host)));
        let waking = waking.min_by_key(|&(at, _)| at).filter(|&(at, _)| at <= end);
        if let Some(arrival) = self.network.next_arrival(waking.as_ref().map_or(end, |next| next.0))
        {
            self.now = arrival.at;
            self.hosts[arrival.to.0].on_arrival(self.now, arrival.datagram);
        } else if let Some((at, host)) = waking {
            self.now = at;
            host.run(at, &mut self.network);
        } else {
            return false;
        }
        true
    }
}

impl Index<End> for Sim {
    type Output = Host;

    fn index(&self, end: End) -> &Host {
        &self.hosts[end.0]
    }
}

impl IndexMut<End> for Sim {
    fn index_mut(&mut self, end: End) -> &mut Host {
        &mut self.hosts[end.0]
    }
}

impl Drop for Sim {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the simulation with seed {} failed at {:?}", self.seed, self.elapsed());
            self.hosts.iter().for_each(|host| eprintln!("{host}"));
        }
    }
}
