//! Who uses a socket, and how it closes.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Port;
use crate::error::{Error, Result};
use crate::net::cell::Cell;
use crate::net::wait;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Phase {
    Open,
    /// Takes no new streams or datagrams, and waits for the streams that it has.
    Closing,
    Closed,
}

pub(super) struct Members {
    phase: Phase,
    handles: usize,
    /// The open streams by key, each with the number of its paths that run through this socket.
    open: BTreeMap<u64, (Arc<Cell>, u8)>,
    lingering: BTreeMap<u64, Arc<Cell>>,
}

impl Members {
    pub(super) fn with_one_handle() -> Self {
        Self { phase: Phase::Open, handles: 1, open: BTreeMap::new(), lingering: BTreeMap::new() }
    }
}

impl Port {
    pub fn add_handle(&self) {
        self.members.lock().handles += 1;
    }

    pub fn remove_handle(&self) {
        let mut members = self.members.lock();
        members.handles -= 1;
        let is_unused = members.handles == 0 && members.open.is_empty();
        drop(members);
        if is_unused {
            self.schedule.lock().poke();
        }
    }

    pub(in crate::net) fn check_open(&self) -> Result<()> {
        if self.members.lock().phase == Phase::Open { Ok(()) } else { Err(Error::SocketClosed) }
    }

    /// Counts one path of a stream. The caller then calls `on_members_changed`, with no lock held.
    pub(in crate::net) fn attach(&self, cell: &Arc<Cell>) -> Result<()> {
        let mut members = self.members.lock();
        // A stream that a closing socket waits for may still move to another address on it.
        let is_member = members.phase == Phase::Closing && members.open.contains_key(&cell.key());
        if members.phase != Phase::Open && !is_member {
            return Err(Error::SocketClosed);
        }
        members.open.entry(cell.key()).or_insert_with(|| (cell.clone(), 0)).1 += 1;
        Ok(())
    }

    /// Undoes one `attach`. The caller then calls `on_members_changed`, with no lock held.
    pub(in crate::net) fn detach(&self, cell: &Cell) {
        let mut members = self.members.lock();
        match members.open.get_mut(&cell.key()) {
            Some((_, paths @ 2..)) => *paths -= 1,
            _ => drop(members.open.remove(&cell.key())),
        }
    }

    /// Returns whether the socket is still there to linger on.
    pub(in crate::net) fn add_lingering(&self, cell: &Arc<Cell>) -> bool {
        let mut members = self.members.lock();
        let is_there = members.phase != Phase::Closed;
        if is_there {
            members.lingering.insert(cell.key(), cell.clone());
        }
        is_there
    }

    pub(in crate::net) fn remove_lingering(&self, cell: &Cell) {
        self.members.lock().lingering.remove(&cell.key());
    }

    pub(in crate::net) fn on_members_changed(&self) {
        self.changed.notify_waiters();
        if self.is_idle() {
            self.schedule.lock().poke();
        }
    }

    pub fn is_idle(&self) -> bool {
        self.members.lock().open.is_empty()
    }

    pub fn is_closing(&self) -> bool {
        self.check_open().is_err()
    }

    pub fn is_closed(&self) -> bool {
        self.members.lock().phase == Phase::Closed
    }

    pub fn cells(&self) -> Vec<Arc<Cell>> {
        self.members.lock().open.values().map(|(cell, _)| cell.clone()).collect()
    }

    pub(in crate::net) fn lingering_cells(&self) -> Vec<Arc<Cell>> {
        self.members.lock().lingering.values().cloned().collect()
    }

    pub(in crate::net) fn has_lingering(&self) -> bool {
        !self.members.lock().lingering.is_empty()
    }

    pub async fn idle(&self) {
        wait::until(&self.changed, || self.is_idle().then_some(())).await;
    }

    pub async fn busy(&self) -> Result<()> {
        let check = || if self.is_idle() { self.check_open().err().map(Err) } else { Some(Ok(())) };
        wait::until(&self.changed, check).await
    }

    pub async fn closed(&self) {
        wait::until(&self.changed, || self.is_closed().then_some(())).await;
    }

    pub fn start_closing(&self) {
        self.enter(Phase::Closing);
        self.schedule.lock().poke();
    }

    fn enter(&self, phase: Phase) {
        let mut members = self.members.lock();
        members.phase = members.phase.max(phase);
        drop(members);
        self.changed.notify_waiters();
        self.datagram_arrived.notify_waiters();
    }

    /// Whether the socket has no streams and can get none. Losing its last handle closes it.
    pub(in crate::net) fn is_done(&self) -> bool {
        let mut members = self.members.lock();
        if members.handles == 0 && members.open.is_empty() {
            members.phase = members.phase.max(Phase::Closing);
        }
        members.phase != Phase::Open && members.open.is_empty()
    }

    /// Closes the socket at once, with whatever still uses it. It may be called again.
    pub(in crate::net) fn tear_down(&self) {
        self.enter(Phase::Closing);
        for cell in self.cells() {
            cell.on_port_lost(self);
        }
        self.lingering_cells().iter().for_each(Cell::forget);
        self.count_kernel_drops();
        // Closed under the lock, so that a second caller cannot return before the port is free.
        let was_open = self.udp.write().take().is_some();
        self.node.remove_port(self);
        self.schedule.lock().clear();
        self.enter(Phase::Closed);
        if was_open {
            tracing::debug!(local = %self.local_addr, "socket closed");
        }
    }
}
