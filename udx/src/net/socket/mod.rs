//! A socket as its handles, its streams and its driver share it.

mod datagrams;
mod lifecycle;
mod outbox;
mod path;
mod schedule;
mod send;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::{Mutex, RwLock};
use tokio::sync::{Notify, oneshot};

use self::lifecycle::Members;
pub(super) use self::outbox::Outbox;
pub use self::path::Path;
pub(super) use self::path::Run;
use self::schedule::Schedule;
use super::mailbox::Mailbox;
use super::shared::Shared;
use super::stream::{Stream, Unclaimed};
use super::traffic::{SharedTraffic, Volume};
use crate::address;
use crate::error::{Error, Result};
use crate::policy::{Cookies, Dials, Hellos, Key, Refusals};
use crate::stats::SocketStats;
use crate::udp::{Envelope, Udp};
use crate::wire::Greeting;

/// What ends the wait of a dial.
pub(super) enum Answer {
    Welcomed(Greeting, Path),
    /// The peer was dialling too, and went first.
    Accepted(Unclaimed),
}

pub struct Socket {
    pub(super) udx: Arc<Shared<Stream, Self>>,
    pub(super) schedule: Mutex<Schedule>,
    pub(super) dials: Mutex<Dials<oneshot::Sender<Answer>, Unclaimed>>,
    pub(super) cookies: Mutex<Cookies>,
    pub(super) refusals: Mutex<Refusals>,
    pub(super) dial_arrived: Notify,
    /// `None` once closed. Shared to use the socket, exclusive to change its options.
    pub(super) udp: RwLock<Option<Udp>>,
    key: Key,
    local_addr: SocketAddr,
    reaches_ipv4: bool,
    members: Mutex<Members>,
    /// Sends that found the kernel's buffer full. While there are any, streams are not served.
    backlog: Mutex<Mailbox<Envelope>>,
    hellos: Mutex<Hellos>,
    inbox: Mutex<Mailbox<(SocketAddr, Option<IpAddr>)>>,
    /// Signals a change of phase, between idle and busy, or to an empty backlog.
    changed: Notify,
    datagram_arrived: Notify,
    traffic: SharedTraffic,
    dropped_datagrams: AtomicU64,
    kernel_drops: AtomicU64,
    send_errors: AtomicU64,
}

impl Socket {
    pub(super) fn new(
        udx: &Arc<Shared<Stream, Self>>,
        udp: Udp,
        local_addr: SocketAddr,
        ipv6_only: bool,
    ) -> Arc<Self> {
        let is_dual_stack = local_addr.ip().is_unspecified() && !ipv6_only;
        Arc::new(Self {
            udx: udx.clone(),
            schedule: Mutex::default(),
            dials: Mutex::default(),
            cookies: Mutex::new(Cookies::new(udx.new_secret())),
            refusals: Mutex::new(Refusals::new(udx.new_secret())),
            dial_arrived: Notify::new(),
            udp: RwLock::new(Some(udp)),
            key: udx.new_key(),
            local_addr,
            reaches_ipv4: local_addr.is_ipv4() || is_dual_stack,
            members: Mutex::new(Members::with_one_handle()),
            backlog: Mutex::default(),
            hellos: Mutex::default(),
            inbox: Mutex::default(),
            changed: Notify::new(),
            datagram_arrived: Notify::new(),
            traffic: SharedTraffic::default(),
            dropped_datagrams: AtomicU64::new(0),
            kernel_drops: AtomicU64::new(0),
            send_errors: AtomicU64::new(0),
        })
    }

    pub(super) fn key(&self) -> Key {
        self.key
    }

    /// Makes the driver take a turn.
    pub(super) fn poke(&self) {
        self.schedule.lock().poke();
    }

    pub fn local_addr(&self) -> SocketAddr {
        self.local_addr
    }

    /// Returns `addr` in canonical form, if this socket can send to it.
    pub(super) fn check_destination(&self, addr: SocketAddr) -> Result<SocketAddr> {
        let remote = address::canonical(addr);
        let is_reachable =
            if remote.is_ipv4() { self.reaches_ipv4 } else { self.local_addr.is_ipv6() };
        if remote.port() == 0 {
            Err(Error::InvalidRemote(remote))
        } else if !is_reachable {
            Err(Error::FamilyMismatch { local: self.local_addr, remote })
        } else {
            Ok(remote)
        }
    }

    /// Reads or sets socket options. No send has changed them for itself meanwhile.
    pub fn with_options<T>(
        &self,
        action: &str,
        access: impl FnOnce(&socket2::Socket) -> io::Result<T>,
    ) -> Result<T> {
        let udp = self.udp.write();
        let socket = udp.as_ref().ok_or(Error::SocketClosed)?.system();
        socket
            .and_then(|socket| access(&socket.raw()))
            .map_err(|cause| Error::io(format!("{action} on {}", self.local_addr), cause))
    }

    pub(super) fn on_received(&self, volume: Volume) {
        self.traffic.received.add(volume);
        self.udx.traffic.received.add(volume);
    }

    /// Asks the kernel what it has dropped, and adds what is new to the udx's total.
    pub(super) fn count_kernel_drops(&self) -> u64 {
        let udp = self.udp.read();
        let now = udp.as_ref().map_or(0, Udp::kernel_drops);
        let before = self.kernel_drops.fetch_max(now, Relaxed);
        self.udx.kernel_drops.fetch_add(now.saturating_sub(before), Relaxed);
        now.max(before)
    }

    pub fn stats(&self) -> SocketStats {
        SocketStats {
            traffic: self.traffic.snapshot(),
            dropped_datagrams: self.dropped_datagrams.load(Relaxed),
            dropped_by_kernel: self.count_kernel_drops(),
            send_errors: self.send_errors.load(Relaxed),
        }
    }
}

impl PartialEq for Socket {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}
