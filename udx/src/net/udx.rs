//! The engine under its lock, and what is done to all of its sockets.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::Waker;

use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::firewall::Hook;
use super::socket_io::SocketIo;
use super::traffic::SharedTraffic;
use super::wait::Wakers;
use super::{Backend, Environment, Locked, Socket, Topic, task};
use crate::engine::{Binding, Engine, Settings, StreamKey};
use crate::error::{Error, Result};
use crate::proto::SocketKey;
use crate::runtime::with_runtime;
use crate::stats::UdxStats;
use crate::udp::Udp;

/// Who takes the sockets' turns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Driving {
    /// A task for each, on the runtime that it was bound on.
    Tokio,
    Application,
}

pub struct Udx {
    pub(super) state: Mutex<State>,
    pub(super) environment: Environment,
    pub(super) traffic: SharedTraffic,
    pub(super) kernel_drops: AtomicU64,
    driving: Driving,
}

pub struct State {
    pub engine: Engine,
    pub(super) wakers: Wakers,
    pub(super) hooks: FxHashMap<StreamKey, Arc<Hook>>,
    /// One for each that the engine knows, with the waker of its driver if that sleeps.
    pub(super) sockets: FxHashMap<SocketKey, (Arc<SocketIo>, Option<Waker>)>,
}

impl Udx {
    pub fn new(settings: Settings, environment: Environment, driving: Driving) -> Arc<Self> {
        let engine = Engine::new(settings, environment.secret);
        let (wakers, hooks, sockets) = Default::default();
        let state = Mutex::new(State { engine, wakers, hooks, sockets });
        let (traffic, kernel_drops) = Default::default();
        Arc::new(Self { state, environment, traffic, kernel_drops, driving })
    }

    /// As `lock`, for a call that draws random numbers. The system is asked for entropy each time,
    /// since a fork copies the engine's.
    pub(super) fn lock_to_open(self: &Arc<Self>) -> Locked<'_> {
        let (entropy, mut locked) = (self.environment.entropy(), self.lock());
        entropy.into_iter().for_each(|entropy| locked.engine.reseed(entropy));
        locked.read_system_time();
        locked
    }

    /// Starts driving the socket that `open` gives.
    pub fn start(self: &Arc<Self>, open: impl FnOnce() -> Result<Udp>) -> Result<Socket> {
        let open = || -> Result<_> {
            let udp = open()?;
            let binding =
                Binding { local_addr: udp.local_addr(), is_ipv6_only: udp.is_ipv6_only() };
            let backend = Backend::new(udp, self.driving);
            Ok((
                binding,
                backend
                    .map_err(|cause| Error::io(format!("bind {}", binding.local_addr), cause))?,
            ))
        };
        let (binding, backend) = match self.driving {
            Driving::Tokio => with_runtime(open)?,
            Driving::Application => open(),
        }?;
        self.add_socket(binding, backend)
    }

    pub fn add_socket(self: &Arc<Self>, binding: Binding, backend: Backend) -> Result<Socket> {
        let mut locked = self.lock_to_open();
        let io = Arc::new(SocketIo::new(locked.engine.add_socket(binding)?, binding, backend));
        locked.sockets.insert(io.key, (io.clone(), None));
        locked.wake(Topic::Bound);
        drop(locked);
        tracing::debug!(local = %binding.local_addr, "socket bound");
        let socket = Socket { udx: self.clone(), io: io.clone() };
        if self.driving == Driving::Tokio {
            task::spawn(self.clone(), io);
        }
        Ok(socket)
    }

    /// Oldest first.
    pub(super) fn sockets(self: &Arc<Self>) -> Vec<Arc<SocketIo>> {
        let mut sockets = Vec::from_iter(self.lock().sockets.values().map(|(io, _)| io.clone()));
        sockets.sort_unstable_by_key(|io| io.key);
        sockets
    }

    pub fn shut_down(self: &Arc<Self>) {
        let keys = self.lock().timed(|engine, now| engine.shut_down(now));
        for io in self.sockets().iter().filter(|io| keys.binary_search(&io.key).is_ok()) {
            io.flush_send_queue(self);
            io.tear_down(self, Error::Shutdown);
        }
    }

    pub fn stats(self: &Arc<Self>) -> UdxStats {
        self.sockets().iter().for_each(|io| _ = io.count_kernel_drops(self));
        let (traffic, dropped_by_kernel) =
            (self.traffic.snapshot(), self.kernel_drops.load(Relaxed));
        UdxStats { traffic, dropped_by_kernel, ..self.lock().engine.stats() }
    }
}
