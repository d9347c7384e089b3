//! Connecting a stream, moving it, and telling its peer from strangers.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use super::{Cell, Locked, Notice};
use crate::address;
use crate::error::{Error, Result};
use crate::net::port::{Endpoint, Port};
use crate::net::receive::Run;
use crate::proto::{IpOverhead, Time};
use crate::wire::Seq;

/// A stream that moves more often than this in a row lets go of its oldest path.
const MAX_FORMER_PATHS: usize = 4;

/// A path that the stream has left.
pub(super) struct FormerPath {
    endpoint: Endpoint,
    /// The move is pending, and the socket held, until this many bytes are acknowledged.
    pending_until: Option<u64>,
    /// When its packets become a stranger's. Unknown until the peer has been heard on the new path.
    expires: Option<Time>,
}

impl Cell {
    pub fn connect(
        self: &Arc<Self>,
        port: &Arc<Port>,
        remote_id: u32,
        addr: SocketAddr,
        ack: Option<u32>,
    ) -> Result<()> {
        self.change_path(port, remote_id, addr, |state, _| {
            if let Some(path) = &state.path {
                return Err(Error::AlreadyConnected(path.addr));
            }
            // Before the numbering changes, which a failed call must leave alone.
            port.check_open()?;
            match ack {
                Some(ack) if !state.connection.set_initial_ack(Seq(ack)) => {
                    Err(Error::InvalidInput(format!(
                        "ack {ack} comes too late: packets were accepted with another"
                    )))
                }
                _ => Ok(true),
            }
        })
        .map(drop)
    }

    /// Returns how many bytes must be acknowledged for the move to be complete.
    pub fn change_remote(
        self: &Arc<Self>,
        port: &Arc<Port>,
        remote_id: u32,
        addr: SocketAddr,
    ) -> Result<u64> {
        self.change_path(port, remote_id, addr, |state, to| {
            let path = state.path.as_ref().ok_or(Error::NotConnected)?;
            Ok(!path.is(&to.port, to.addr) || state.remote_id != remote_id)
        })
    }

    /// Takes a new path if `is_needed` says so, and returns how many bytes were written before.
    fn change_path(
        self: &Arc<Self>,
        port: &Arc<Port>,
        remote_id: u32,
        addr: SocketAddr,
        is_needed: impl FnOnce(&mut Locked, &Endpoint) -> Result<bool>,
    ) -> Result<u64> {
        let to = self.check_path(port, addr)?;
        let wiring = self.node.wiring.lock();
        self.check_no_loop_through(to.addr, remote_id)?;
        let mut state = self.lock();
        let changed =
            state.check_open().and_then(|()| is_needed(&mut state, &to)).and_then(|is_needed| {
                if is_needed { state.take_path(to, remote_id) } else { Ok(()) }
            });
        drop(wiring);
        changed.map(|()| state.connection.written())
    }

    fn check_path(&self, port: &Arc<Port>, addr: SocketAddr) -> Result<Endpoint> {
        if !Arc::ptr_eq(&port.node, &self.node) {
            return Err(Error::ForeignHandle);
        }
        let addr = port.check_destination(addr)?;
        if !address::is_one_host(addr) {
            return Err(Error::InvalidRemote(addr));
        }
        if address::lacks_scope(addr) {
            let message = format!("the link-local address {addr} needs its interface's scope id");
            return Err(Error::InvalidInput(message));
        }
        Ok(Endpoint { port: port.clone(), addr, local_ip: None })
    }

    /// The stream's path and its peer's id.
    pub fn remote(&self) -> Option<(Endpoint, u32)> {
        let state = self.state.lock();
        Some((state.path.clone()?, state.remote_id))
    }

    pub fn set_keepalive(self: &Arc<Self>, interval: Option<Duration>) -> Result<()> {
        let mut state = self.lock();
        state.check_open()?;
        if state.leg.is_some() && interval.is_some() {
            return Err(Error::RelayConflict(self.id));
        }
        state.connection.set_keepalive(interval);
        state.settle(self.node.now());
        Ok(())
    }
}

impl Locked<'_> {
    fn take_path(&mut self, mut to: Endpoint, remote_id: u32) -> Result<()> {
        to.port.attach(self.cell)?;
        let accepted = self.strangers.iter().flat_map(|strangers| &strangers.last_accepted);
        let known = self.path.iter().chain(accepted).find(|path| path.is(&to.port, to.addr));
        to.local_ip = known.and_then(|path| path.local_ip);
        self.on_members_changed(&to.port);
        // The seat, the timer and the place in the queue belong to the old path.
        self.leave_crowd();
        self.set_timer(None);
        self.is_queued = false;
        self.remote_id = remote_id;
        match self.path.replace(to.clone()) {
            Some(old) => self.leave(old),
            None => self.post(Notice::Connected(to.clone())),
        }
        let now = self.cell.node.now();
        let overhead = if to.addr.is_ipv4() { IpOverhead::V4 } else { IpOverhead::V6 };
        self.connection.start_path(now, remote_id, overhead);
        self.forward_early_packets(&to);
        self.settle(now);
        Ok(())
    }

    fn leave(&mut self, endpoint: Endpoint) {
        if self.former_paths.len() == MAX_FORMER_PATHS {
            let oldest = self.former_paths.remove(0);
            self.release(oldest);
        }
        // A message may be waiting for room on the old socket.
        self.signal_news();
        let pending_until = Some(self.connection.written());
        self.former_paths.push(FormerPath { endpoint, pending_until, expires: None });
    }

    fn release(&mut self, former: FormerPath) {
        if former.pending_until.is_some() {
            self.detach_from(&former.endpoint.port);
        }
    }

    pub fn detach_from(&mut self, port: &Arc<Port>) {
        port.detach(self.cell);
        self.on_members_changed(port);
    }

    fn on_members_changed(&mut self, port: &Arc<Port>) {
        let port = port.clone();
        self.later(move || port.on_members_changed());
    }

    /// Lets go of each former path whose data has all been acknowledged.
    pub fn complete_moves(&mut self) {
        let acked = self.connection.acked();
        for index in 0..self.former_paths.len() {
            if self.former_paths[index].pending_until.take_if(|until| *until <= acked).is_some() {
                let port = self.former_paths[index].endpoint.port.clone();
                self.detach_from(&port);
                let next = self.former_paths.get(index + 1).map(|next| &next.endpoint);
                if let Some(moved_to) = next.or(self.path.as_ref()).cloned() {
                    self.post(Notice::RemoteChanged(moved_to));
                }
            }
        }
    }

    /// Lets go of the sockets of former paths. Their packets are still recognized.
    pub fn release_former_paths(&mut self) {
        for index in 0..self.former_paths.len() {
            if self.former_paths[index].pending_until.take().is_some() {
                let port = self.former_paths[index].endpoint.port.clone();
                self.detach_from(&port);
            }
        }
    }

    pub fn previous_path(&self) -> Option<&Endpoint> {
        self.former_paths.last().map(|former| &former.endpoint)
    }

    /// Whether `run` comes by the stream's path, or by a former one that is still trusted.
    pub fn recognizes(&mut self, run: &Run) -> bool {
        let is_current = self.path.as_ref().is_some_and(|path| path.is(run.port, run.from));
        if self.former_paths.is_empty() {
            return is_current;
        }
        let expires = run.now + self.connection.timeout();
        self.former_paths.retain_mut(|former| {
            if is_current {
                former.expires.get_or_insert(expires);
            }
            former.pending_until.is_some() || former.expires.is_none_or(|expires| run.now < expires)
        });
        is_current || self.former_paths.iter().any(|former| former.endpoint.is(run.port, run.from))
    }
}
