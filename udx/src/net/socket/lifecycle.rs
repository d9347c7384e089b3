//! Who uses a socket, and how it closes.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use super::Socket;
use crate::error::{Error, Result};
use crate::net::lingering;
use crate::net::shared::Uplink;
use crate::net::stream::Stream;
use crate::net::wait;
use crate::policy::Key;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Phase {
    Open,
    /// Takes no new streams or datagrams, and waits for the streams that it has.
    Closing,
    Closed,
}

pub(super) struct Members {
    phase: Phase,
    /// Why the system has given up on the socket, if it has.
    failure: Option<Error>,
    handles: usize,
    /// The open streams by key, each with the number of its paths that run through this socket.
    open: BTreeMap<Key, (Arc<Stream>, u8)>,
}

impl Members {
    pub(super) fn with_one_handle() -> Self {
        Self { phase: Phase::Open, failure: None, handles: 1, open: BTreeMap::new() }
    }
}

impl Socket {
    pub fn add_handle(&self) {
        self.members.lock().handles += 1;
    }

    pub fn remove_handle(&self) {
        let mut members = self.members.lock();
        members.handles -= 1;
        let is_unused = members.handles == 0 && members.open.is_empty();
        drop(members);
        if is_unused {
            self.poke();
        }
    }

    pub(in crate::net) fn check_open(&self) -> Result<()> {
        let members = self.members.lock();
        if members.phase == Phase::Open {
            Ok(())
        } else {
            Err(members.failure.clone().unwrap_or(Error::SocketClosed))
        }
    }

    /// Counts one path of a stream. The caller then calls `on_members_changed`, with no lock held.
    pub(in crate::net) fn attach(&self, stream: &Arc<Stream>) -> Result<()> {
        let mut members = self.members.lock();
        // A stream that a closing socket waits for may still move to another address on it.
        let is_member = members.phase == Phase::Closing && members.open.contains_key(&stream.key());
        if members.phase != Phase::Open && !is_member {
            return Err(Error::SocketClosed);
        }
        members.open.entry(stream.key()).or_insert_with(|| (stream.clone(), 0)).1 += 1;
        Ok(())
    }

    /// Undoes one `attach`. The caller then calls `on_members_changed`, with no lock held.
    pub(in crate::net) fn detach(&self, stream: &Stream) {
        let mut members = self.members.lock();
        match members.open.get_mut(&stream.key()) {
            Some((_, paths @ 2..)) => *paths -= 1,
            _ => drop(members.open.remove(&stream.key())),
        }
    }

    pub(in crate::net) fn on_members_changed(&self) {
        self.changed.notify_waiters();
        if self.is_idle() {
            self.poke();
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

    pub fn streams(&self) -> Vec<Arc<Stream>> {
        self.members.lock().open.values().map(|(stream, _)| stream.clone()).collect()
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
        self.poke();
    }

    fn enter(&self, phase: Phase) {
        let mut members = self.members.lock();
        members.phase = members.phase.max(phase);
        drop(members);
        self.changed.notify_waiters();
        self.datagram_arrived.notify_waiters();
        self.stop_listening();
        let callers = self.dials.lock().cancel_all();
        drop(callers);
    }

    /// Resets the streams that were never accepted.
    pub fn stop_listening(&self) {
        let unaccepted = self.dials.lock().stop_listening();
        drop(unaccepted);
        self.dial_arrived.notify_waiters();
    }

    /// Whether the socket has no streams and can get none. Losing its last handle closes it.
    pub(in crate::net) fn is_done(&self) -> bool {
        let mut members = self.members.lock();
        if members.handles == 0 && members.open.is_empty() {
            members.phase = members.phase.max(Phase::Closing);
        }
        members.phase != Phase::Open && members.open.is_empty()
    }

    pub(in crate::net) fn fail(&self, cause: io::Error) {
        let failure = Error::SocketFailed { local: self.local_addr, cause: Arc::new(cause) };
        self.members.lock().failure = Some(failure.clone());
        self.tear_down(failure);
    }

    /// Closes the socket at once, with whatever still uses it. It may be called again.
    pub(in crate::net) fn tear_down(&self, reason: Error) {
        self.enter(Phase::Closing);
        for stream in self.streams() {
            stream.on_socket_lost(self, &reason);
        }
        // The runtime may be stopping with the socket unclosed.
        lingering::send_now(&self.end_lingering());
        self.count_kernel_drops();
        // Closed under the lock, so that a second caller cannot return before the port is free.
        let was_open = self.udp.write().take().is_some();
        self.leave_udx();
        self.schedule.lock().clear();
        self.enter(Phase::Closed);
        if was_open {
            tracing::debug!(local = %self.local_addr, "socket closed");
        }
    }

    /// This driver may have been the one that watched the uplink.
    fn leave_udx(&self) {
        self.udx.sockets.lock().as_mut().map(|sockets| sockets.remove(&self.key));
        if self.udx.uplink_deadline().is_some() {
            let others = self.udx.sockets();
            others.iter().take(1).for_each(|socket| socket.poke());
            drop(others.is_empty().then(|| self.udx.with_uplink(Uplink::take_waiting)));
        }
    }
}
