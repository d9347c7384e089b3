//! Streams that only pass packets on.

use std::mem;
use std::sync::Arc;

use super::{Locked, Stage, Stream};
use crate::error::{Error, Result};
use crate::net::mailbox::Mailbox;
use crate::net::socket::{Outbox, Path, Run};
use crate::net::traffic::Volume;
use crate::policy;
use crate::wire::{Flags, Header};

/// What may wait for a leg to be connected: a sender's whole first flight, and some to spare.
const MAX_EARLY_BYTES: usize = 64 << 10;

/// What a leg needs for each packet. The rest is in the relay graph.
#[derive(Default)]
pub(super) struct Leg {
    destination: Option<Arc<Stream>>,
    /// Packets to send once this leg is connected.
    early: Mailbox<()>,
    /// Where the reset went that closed this leg.
    reset_exit: Option<(Path, u32)>,
}

fn is_reset(packet: &[u8]) -> bool {
    Header::parse(packet).is_some_and(|(header, _)| header.flags.has(Flags::DESTROY))
}

impl Stream {
    pub fn relay_to(self: &Arc<Self>, destination: &Arc<Self>) -> Result<()> {
        if !Arc::ptr_eq(&self.udx, &destination.udx) {
            return Err(Error::ForeignHandle);
        }
        let mut relays = self.udx.relays.lock();
        let [from, to] = [self, destination].map(|stream| {
            let exit = stream.remote().map(|(path, id)| (path.addr, id));
            policy::Leg { key: stream.key, id: stream.id, exit, stream: stream.clone() }
        });
        if relays.would_link_loop(&from, &to, |addr| self.udx.listens_on(addr)) {
            return Err(Error::RelayCycle(self.id));
        }
        // The destination is checked and changed in between, so that a failure changes neither.
        self.lock().check_can_be_source()?;
        destination.lock().become_leg()?;
        let mut state = self.lock();
        state.check_can_be_source()?;
        state.become_leg()?.destination = Some(destination.clone());
        relays.link(from, to);
        Ok(())
    }

    /// Sends on what another leg has received, and returns where.
    fn send_relayed(self: &Arc<Self>, run: &Run, outbox: &mut Outbox) -> Option<(Path, u32)> {
        let mut state = self.lock();
        if state.stage != Stage::Open {
            return None;
        }
        let Some(path) = state.paths.current().cloned() else {
            let early = &mut state.leg.as_mut()?.early;
            let dropped =
                run.packets().filter(|packet| !early.push(packet, (), MAX_EARLY_BYTES)).count();
            state.dropped_packets += dropped as u64;
            return None;
        };
        let id = state.remote_id;
        state.traffic.on_sent(run.volume());
        drop(state);
        run.packets().for_each(|packet| outbox.push(packet, &path, Some(id)));
        Some((path, id))
    }
}

impl Locked<'_> {
    fn check_can_relay(&self) -> Result<()> {
        self.check_open()?;
        if self.connection.has_carried_data() {
            Err(Error::RelayConflict(self.stream.id))
        } else if self.is_dialled {
            Err(Error::InvalidInput(format!(
                "stream {} came of a dial, so it cannot relay: no other peer has its numbers",
                self.stream.id
            )))
        } else {
            Ok(())
        }
    }

    fn check_can_be_source(&self) -> Result<()> {
        self.check_can_relay()?;
        let Some(to) = self.leg.as_ref().and_then(|leg| leg.destination.as_ref()) else {
            return Ok(());
        };
        let message = format!("stream {} already relays to stream {}", self.stream.id, to.id);
        Err(Error::InvalidInput(message))
    }

    fn become_leg(&mut self) -> Result<&mut Leg> {
        self.check_can_relay()?;
        self.connection.set_keepalive(None);
        self.connection.set_watchful(false);
        self.is_roaming = false;
        Ok(self.leg.get_or_insert_default())
    }

    pub fn forward(mut self, run: Run, outbox: &mut Outbox) {
        let Some(destination) = self.leg.as_ref().and_then(|leg| leg.destination.clone()) else {
            self.dropped_packets += run.volume().packets as u64;
            return;
        };
        let stream = self.stream;
        drop(self);
        let exit = destination.send_relayed(&run, outbox);
        if run.packets().any(is_reset) {
            outbox.flush();
            let mut state = stream.lock();
            state.leg.iter_mut().for_each(|leg| leg.reset_exit.clone_from(&exit));
            state.abort(Error::Reset);
        }
    }

    pub fn forward_early_packets(&mut self, path: &Path) {
        let Some(mut early) = self.leg.as_mut().map(|leg| mem::take(&mut leg.early)) else {
            return;
        };
        let mut outbox = Outbox::default();
        while let Some((packet, ())) = early.pop() {
            self.traffic.on_sent(Volume { packets: 1, bytes: packet.len() });
            outbox.push(&packet, path, Some(self.remote_id));
        }
        outbox.flush();
    }

    /// Cuts a closed leg loose, and closes the legs that relay to it. Returns where it sent the
    /// reset that closed it.
    pub fn unwire(&mut self) -> Option<(Path, u32)> {
        let mut leg = self.leg.as_deref_mut().map(mem::take)?;
        let reset_exit = leg.reset_exit.take();
        let (udx, key) = (self.stream.udx.clone(), self.stream.key);
        self.later(move || {
            let removed = udx.relays.lock().remove(key);
            removed.iter().for_each(|leg| leg.abort(Error::RelayClosed));
            drop(leg);
        });
        reset_exit
    }
}
