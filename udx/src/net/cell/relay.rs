//! Streams that only pass packets on.

use std::collections::HashSet;
use std::mem;
use std::net::SocketAddr;
use std::sync::{Arc, Weak};

use super::{Cell, Locked, Stage};
use crate::error::{Error, Result};
use crate::net::mailbox::Mailbox;
use crate::net::outbox::Outbox;
use crate::net::port::Endpoint;
use crate::net::receive::Run;
use crate::net::traffic::Volume;
use crate::wire::{Flags, Header};

/// What may wait for a leg to be connected: a sender's whole first flight, and some to spare.
const MAX_EARLY_BYTES: usize = 64 << 10;
/// A packet that would return to this node more often than this is taken to be in a loop.
const MAX_HOPS: usize = 64;

/// A stream that relays, or is relayed to.
#[derive(Default)]
pub(super) struct Leg {
    destination: Option<Arc<Cell>>,
    /// The legs whose destination this is.
    sources: Vec<Weak<Cell>>,
    /// Packets to send once this leg is connected.
    early: Mailbox<()>,
}

impl Cell {
    pub fn relay_to(self: &Arc<Self>, destination: &Arc<Self>) -> Result<()> {
        if !Arc::ptr_eq(&self.node, &destination.node) {
            return Err(Error::ForeignHandle);
        }
        let _wiring = self.node.wiring.lock();
        self.check_no_ring(destination)?;
        if let Some((path, id)) = destination.remote() {
            self.walk_loopback(path.addr, id, |leg, _| Arc::ptr_eq(leg, self))?;
        }
        // The destination is checked and changed in between, so that a failure changes neither.
        self.lock().check_can_be_source()?;
        destination.lock().add_source(self)?;
        let mut state = self.lock();
        state.check_can_be_source()?;
        state.become_leg().destination = Some(destination.clone());
        Ok(())
    }

    /// Lets this leg close without closing those that relay to it.
    pub(in crate::net) fn forget_sources(self: &Arc<Self>) {
        self.lock().leg.iter_mut().for_each(|leg| leg.sources.clear());
    }

    fn destination(&self) -> Option<Arc<Self>> {
        self.state.lock().leg.as_ref()?.destination.clone()
    }

    /// Two legs that relay to each other are a relay. Any other ring is a mistake.
    fn check_no_ring(self: &Arc<Self>, destination: &Arc<Self>) -> Result<()> {
        let chain = std::iter::successors(Some(destination.clone()), |leg| leg.destination());
        let mut seen = HashSet::new();
        match chain.take_while(|leg| seen.insert(leg.key)).position(|leg| Arc::ptr_eq(&leg, self)) {
            None | Some(1) => Ok(()),
            Some(_) => Err(Error::RelayCycle(self.id)),
        }
    }

    /// Fails if what this stream sent to stream `id` at `addr` would be relayed back to it.
    pub(super) fn check_no_loop_through(self: &Arc<Self>, addr: SocketAddr, id: u32) -> Result<()> {
        if self.state.lock().leg.is_none() {
            return Ok(());
        }
        self.walk_loopback(addr, id, |_, destination| {
            destination.is_some_and(|to| Arc::ptr_eq(to, self))
        })
    }

    /// Follows a packet for as long as it returns to this node's own legs, showing each leg and
    /// its destination to `closes_loop`.
    fn walk_loopback(
        &self,
        mut addr: SocketAddr,
        mut id: u32,
        closes_loop: impl Fn(&Arc<Self>, Option<&Arc<Self>>) -> bool,
    ) -> Result<()> {
        for _ in 0..MAX_HOPS {
            let leg = self.node.table.lock().get(id);
            let Some(leg) = leg.filter(|_| self.node.listens_on(addr)) else { return Ok(()) };
            let destination = leg.destination();
            if closes_loop(&leg, destination.as_ref()) {
                break;
            }
            let Some((path, next_id)) = destination.and_then(|to| to.remote()) else {
                return Ok(());
            };
            (addr, id) = (path.addr, next_id);
        }
        Err(Error::RelayCycle(self.id))
    }

    /// Sends on what another leg has received.
    fn send_relayed(self: &Arc<Self>, run: &Run, outbox: &mut Outbox) {
        let mut state = self.lock();
        if state.stage != Stage::Open {
            return;
        }
        let Some(path) = state.path.clone() else {
            let early = &mut state.become_leg().early;
            let dropped =
                run.packets().filter(|packet| !early.push(packet, (), MAX_EARLY_BYTES)).count();
            state.dropped_packets += dropped as u64;
            return;
        };
        let id = state.remote_id;
        state.traffic.on_sent(run.volume());
        drop(state);
        run.packets().for_each(|packet| outbox.push(packet, &path, id));
    }
}

impl Locked<'_> {
    fn check_can_relay(&self) -> Result<()> {
        self.check_open()?;
        if self.connection.has_carried_data() {
            Err(Error::RelayConflict(self.cell.id))
        } else {
            Ok(())
        }
    }

    fn check_can_be_source(&self) -> Result<()> {
        self.check_can_relay()?;
        match self.leg.as_ref().and_then(|leg| leg.destination.as_ref()) {
            None => Ok(()),
            Some(to) => {
                let message = format!("stream {} already relays to stream {}", self.cell.id, to.id);
                Err(Error::InvalidInput(message))
            }
        }
    }

    fn add_source(&mut self, source: &Arc<Cell>) -> Result<()> {
        self.check_can_relay()?;
        let sources = &mut self.become_leg().sources;
        sources.retain(|source| source.strong_count() > 0);
        sources.push(Arc::downgrade(source));
        Ok(())
    }

    fn become_leg(&mut self) -> &mut Leg {
        self.connection.set_keepalive(None);
        self.leg.get_or_insert_default()
    }

    pub fn forward(mut self, run: Run, outbox: &mut Outbox) {
        let Some(destination) = self.leg.as_ref().and_then(|leg| leg.destination.clone()) else {
            self.dropped_packets += run.volume().packets as u64;
            return;
        };
        let cell = self.cell;
        drop(self);
        destination.send_relayed(&run, outbox);
        let mut headers = run.packets().filter_map(Header::parse);
        if headers.any(|(header, _)| header.flags.has(Flags::DESTROY)) {
            outbox.flush();
            cell.abort(Error::Reset);
        }
    }

    pub fn forward_early_packets(&mut self, path: &Endpoint) {
        let Some(mut early) = self.leg.as_mut().map(|leg| mem::take(&mut leg.early)) else {
            return;
        };
        let mut outbox = Outbox::default();
        while let Some((packet, ())) = early.pop() {
            self.traffic.on_sent(Volume { packets: 1, bytes: packet.len() });
            outbox.push(&packet, path, self.remote_id);
        }
        outbox.flush();
    }

    /// Cuts a closed leg loose, and closes the legs that relay to it.
    pub fn unwire(&mut self) {
        let Some(leg) = self.leg.as_deref_mut().map(mem::take) else { return };
        self.later(move || {
            // A list rather than recursion, so that a long chain cannot exhaust the stack.
            let mut sources = leg.sources;
            while let Some(source) = sources.pop() {
                let Some(source) = source.upgrade() else { continue };
                let mut state = source.lock();
                sources.extend(state.leg.iter_mut().flat_map(|leg| leg.sources.drain(..)));
                state.abort(Error::RelayClosed);
            }
        });
    }
}
