//! What the sockets and streams of one `Udx` share.

use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use super::cell::{Cell, CellOptions};
use super::driver::Driver;
use super::port::Port;
use super::table::Table;
use super::traffic::SharedTraffic;
use crate::error::{Error, Result};
use crate::proto::Time;
use crate::stats::UdxStats;
use crate::udp::Udp;

/// The settings of `UdxBuilder`, which documents them.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub timeout: Duration,
    pub stream_send: usize,
    pub stream_receive: usize,
    pub total_receive: usize,
    pub datagram_queue: usize,
    pub message_queue: usize,
    pub event_queue: usize,
    pub lingering: usize,
}

pub struct Node {
    pub(super) limits: Limits,
    pub(super) table: Mutex<Table>,
    pub(super) traffic: SharedTraffic,
    pub(super) kernel_drops: AtomicU64,
    /// Held while relays are wired or pointed somewhere, so that two changes cannot form a cycle.
    pub(super) wiring: Mutex<()>,
    /// `None` after a shutdown.
    ports: Mutex<Option<HashMap<u64, Arc<Port>>>>,
    receive_memory: AtomicUsize,
    origin: Instant,
    next_key: AtomicU64,
    secret: u128,
}

impl Node {
    pub fn new(limits: Limits, secret: u128) -> Arc<Self> {
        Arc::new(Self {
            limits,
            table: Mutex::default(),
            traffic: SharedTraffic::default(),
            kernel_drops: AtomicU64::new(0),
            wiring: Mutex::default(),
            ports: Mutex::new(Some(HashMap::new())),
            receive_memory: AtomicUsize::new(0),
            origin: Instant::now(),
            next_key: AtomicU64::new(0),
            secret,
        })
    }

    pub(super) fn now(&self) -> Time {
        Time::ORIGIN + self.origin.elapsed()
    }

    /// A number that no other socket or stream of this node has.
    pub(super) fn new_key(&self) -> u64 {
        self.next_key.fetch_add(1, Relaxed)
    }

    /// A counter through SipHash with a random key: unpredictable from outside the process.
    pub(super) fn random(&self) -> u32 {
        BuildHasherDefault::<DefaultHasher>::default().hash_one((self.secret, self.new_key()))
            as u32
    }

    /// The port starts with one handle, which the caller owns.
    pub fn bind(
        self: &Arc<Self>,
        udp: Udp,
        local: SocketAddr,
        ipv6_only: bool,
    ) -> Result<Arc<Port>> {
        let port = Port::new(self, udp, local, ipv6_only);
        self.ports.lock().as_mut().ok_or(Error::Shutdown)?.insert(port.key(), port.clone());
        tracing::debug!(local = %port.local_addr(), "socket bound");
        tokio::spawn(Driver::new(port.clone()).run());
        Ok(port)
    }

    pub(super) fn remove_port(&self, port: &Port) {
        if let Some(ports) = self.ports.lock().as_mut() {
            ports.remove(&port.key());
        }
    }

    /// Whether a packet for `addr` is known to come back to this node.
    pub(super) fn listens_on(&self, addr: SocketAddr) -> bool {
        let ports = self.ports.lock();
        ports.iter().flat_map(HashMap::values).map(|port| port.local_addr()).any(|local| {
            let is_wildcard = local.ip().is_unspecified() && addr.ip().is_loopback();
            local.port() == addr.port() && (local.ip() == addr.ip() || is_wildcard)
        })
    }

    /// Opens a stream with the id given, or else with a random free one.
    pub fn open(self: &Arc<Self>, id: Option<u32>, options: CellOptions) -> Result<Arc<Cell>> {
        loop {
            let cell = Cell::new(self, id.unwrap_or_else(|| self.random()), options);
            let inserted = self.table.lock().insert(&cell);
            match inserted {
                Ok(displaced) => {
                    displaced.iter().for_each(Cell::forget);
                    return Ok(cell);
                }
                Err(Error::IdInUse(_)) if id.is_none() => {}
                Err(error) => return Err(error),
            }
        }
    }

    /// The most that a stream which holds `held` bytes may hold: as much as it would leave free.
    /// No number of streams can then exhaust the whole, and a newcomer always finds some.
    pub(super) fn receive_allowance(&self, held: usize) -> usize {
        let others = self.receive_memory.load(Relaxed).saturating_sub(held);
        self.limits.total_receive.saturating_sub(others) / 2
    }

    pub(super) fn on_receive_memory_changed(&self, from: usize, to: usize) {
        self.receive_memory.fetch_add(to.wrapping_sub(from), Relaxed);
    }

    pub fn shut_down(&self) {
        let ports = self.ports.lock().take();
        let cells = self.table.lock().shut_down();
        // Unwired first, or one leg's close would give the next another reason than this.
        cells.iter().for_each(Cell::forget_sources);
        for cell in cells {
            cell.abort(Error::Shutdown);
            cell.forget();
        }
        ports.iter().flat_map(HashMap::values).for_each(|port| port.tear_down());
    }

    pub fn stats(&self) -> UdxStats {
        let ports: Vec<_> = self.ports.lock().iter().flat_map(HashMap::values).cloned().collect();
        for port in &ports {
            port.count_kernel_drops();
        }
        let table = self.table.lock();
        UdxStats {
            traffic: self.traffic.snapshot(),
            dropped_by_kernel: self.kernel_drops.load(Relaxed),
            sockets: ports.len(),
            streams: table.open_count(),
            lingering_streams: table.lingering_count(),
            receive_memory: self.receive_memory.load(Relaxed),
        }
    }
}
