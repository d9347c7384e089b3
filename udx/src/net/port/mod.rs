//! A socket as its handles, its streams and its driver share it.

mod crowd;
mod datagrams;
mod lifecycle;
mod schedule;
mod send;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::{Mutex, RwLock};
use socket2::Socket;
use tokio::sync::Notify;

use self::crowd::Crowds;
pub(super) use self::crowd::Report;
use self::lifecycle::Members;
pub(super) use self::schedule::{Lane, Schedule};
use super::mailbox::Mailbox;
use super::node::Node;
use super::traffic::{SharedTraffic, Volume};
use crate::address;
use crate::error::{Error, Result};
use crate::stats::SocketStats;
use crate::udp::{BindOptions, Envelope, SendOptions, Udp};

/// A socket and a remote address: one way to reach a peer.
#[derive(Clone)]
pub struct Endpoint {
    pub port: Arc<Port>,
    pub addr: SocketAddr,
    /// On a socket with many addresses, the one that the peer last sent to. It would take packets
    /// from any other for a stranger's.
    pub(super) local_ip: Option<IpAddr>,
}

impl Endpoint {
    pub(super) fn is(&self, port: &Arc<Port>, addr: SocketAddr) -> bool {
        Arc::ptr_eq(&self.port, port) && self.addr == addr
    }

    pub(super) fn envelope(&self, segment_len: usize) -> Envelope {
        Envelope {
            to: self.addr,
            from: self.local_ip,
            segment_len,
            options: SendOptions::default(),
        }
    }
}

pub struct Port {
    pub(super) node: Arc<Node>,
    pub(super) schedule: Mutex<Schedule>,
    pub(super) crowds: Mutex<Crowds>,
    /// `None` once closed. Shared to use the socket, exclusive to change its options.
    pub(super) udp: RwLock<Option<Udp>>,
    key: u64,
    local_addr: SocketAddr,
    reaches_ipv4: bool,
    members: Mutex<Members>,
    /// Sends that found the kernel's buffer full. While there are any, streams are not served.
    backlog: Mutex<Mailbox<Envelope>>,
    inbox: Mutex<Mailbox<SocketAddr>>,
    /// Signals a change of phase, between idle and busy, or to an empty backlog.
    changed: Notify,
    datagram_arrived: Notify,
    traffic: SharedTraffic,
    dropped_datagrams: AtomicU64,
    kernel_drops: AtomicU64,
    send_errors: AtomicU64,
}

impl Port {
    pub(super) fn bind(
        node: &Arc<Node>,
        addr: SocketAddr,
        options: BindOptions,
    ) -> Result<Arc<Self>> {
        let (udp, local_addr) = Udp::bind(address::canonical(addr), options)?;
        let is_dual_stack = local_addr.ip().is_unspecified() && !options.ipv6_only;
        Ok(Arc::new(Self {
            node: node.clone(),
            schedule: Mutex::default(),
            crowds: Mutex::default(),
            udp: RwLock::new(Some(udp)),
            key: node.new_key(),
            local_addr,
            reaches_ipv4: local_addr.is_ipv4() || is_dual_stack,
            members: Mutex::new(Members::with_one_handle()),
            backlog: Mutex::default(),
            inbox: Mutex::default(),
            changed: Notify::new(),
            datagram_arrived: Notify::new(),
            traffic: SharedTraffic::default(),
            dropped_datagrams: AtomicU64::new(0),
            kernel_drops: AtomicU64::new(0),
            send_errors: AtomicU64::new(0),
        }))
    }

    pub(super) fn key(&self) -> u64 {
        self.key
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
        access: impl FnOnce(&Socket) -> io::Result<T>,
    ) -> Result<T> {
        let udp = self.udp.write();
        let socket = udp.as_ref().ok_or(Error::SocketClosed)?.system();
        socket
            .and_then(|socket| access(&socket.raw()))
            .map_err(|cause| Error::io(format!("{action} on {}", self.local_addr), cause))
    }

    pub(super) fn on_received(&self, volume: Volume) {
        self.traffic.received.add(volume);
        self.node.traffic.received.add(volume);
    }

    /// Asks the kernel what it has dropped, and adds what is new to the node's total.
    pub(super) fn count_kernel_drops(&self) -> u64 {
        let udp = self.udp.read();
        let now = udp.as_ref().map_or(0, Udp::kernel_drops);
        let before = self.kernel_drops.fetch_max(now, Relaxed);
        self.node.kernel_drops.fetch_add(now.saturating_sub(before), Relaxed);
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
