//! What a driver does to a cell: packets in, timers, packets out.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::{Cell, Firewall, Locked, Notice, Stage};
use crate::error::Error;
use crate::net::outbox::Outbox;
use crate::net::port::{Endpoint, Port};
use crate::net::receive::Run;
use crate::net::traffic::Volume;
use crate::proto::{Route, Time};
use crate::udp::{Envelope, SendOptions};
use crate::wire::Packet;

impl Run<'_> {
    fn source(&self) -> Endpoint {
        Endpoint { port: self.port.clone(), addr: self.from, local_ip: self.local_ip }
    }
}

impl Cell {
    pub(in crate::net) fn handle_run(self: &Arc<Self>, mut run: Run, outbox: &mut Outbox) {
        while !run.bytes.is_empty() {
            let mut state = self.lock();
            if state.recognizes(&run) {
                return state.accept(run, outbox);
            }
            // The hook sees one packet at a time, since it may make the source the path.
            match state.firewall.clone() {
                Some(firewall) => {
                    drop(state);
                    self.screen(run.split_off_front(1), firewall, outbox);
                }
                None => return state.refuse(&run),
            }
        }
    }

    fn screen(self: &Arc<Self>, run: Run, firewall: Arc<Firewall>, outbox: &mut Outbox) {
        let source = run.source();
        // The closure owns the hook, since dropping the last reference to it is user code too.
        let source_ref = &source;
        match catch_unwind(AssertUnwindSafe(move || firewall(self, source_ref))) {
            Ok(true) => {
                let mut state = self.lock();
                state.note_accepted(source);
                // The hook may have taken a while, or moved the stream.
                state.accept(Run { now: self.node.now(), ..run }, outbox);
            }
            Ok(false) => self.lock().refuse(&run),
            Err(_) => self.abort(Error::FirewallPanicked),
        }
    }

    pub(in crate::net) fn handle_timeout(self: &Arc<Self>, now: Time) {
        let mut state = self.lock();
        state.set_timer(None);
        state.connection.handle_timeout(now);
        state.settle(now);
    }

    /// Sends one batch, using `batch` for its bytes, and returns its length.
    pub(in crate::net) fn transmit(self: &Arc<Self>, batch: &mut Vec<u8>) -> usize {
        let mut state = self.lock();
        let now = self.node.now();
        let next = state.next_batch(now, batch);
        state.is_queued = false;
        state.settle(now);
        drop(state);
        let Some((port, envelope)) = next else { return 0 };
        port.send_or_lose(envelope, batch);
        batch.len()
    }
}

impl Locked<'_> {
    fn refuse(&mut self, run: &Run) {
        let (stream, from) = (self.cell.id, run.from);
        let strangers = self.strangers.get_or_insert_default();
        strangers.refused += run.volume().packets as u64;
        // Once for each source in a row, so that a flood does not become a flood of logs.
        if strangers.last_refused.replace((from, run.now)).is_none_or(|(last, _)| last != from) {
            self.later(move || tracing::debug!(stream, %from, "the firewall refused a packet"));
        }
    }

    fn note_accepted(&mut self, source: Endpoint) {
        let last = &mut self.strangers.get_or_insert_default().last_accepted;
        let is_new =
            last.replace(source.clone()).is_none_or(|last| !last.is(&source.port, source.addr));
        if is_new && self.stage == Stage::Open {
            self.post(Notice::PathAccepted(source));
        }
    }

    fn accept(mut self, run: Run, outbox: &mut Outbox) {
        self.traffic.on_received(run.volume());
        if let Some(path) = self.path.as_mut().filter(|path| path.is(run.port, run.from)) {
            path.local_ip = run.local_ip;
        }
        if self.leg.is_some() {
            return self.forward(run, outbox);
        }
        self.account_memory();
        for datagram in run.packets() {
            let Some(packet) = Packet::parse(datagram) else {
                self.dropped_packets += 1;
                continue;
            };
            if let Some(message) = self.connection.handle_packet(run.now, &packet) {
                self.on_message(message, run.source());
            }
        }
        self.settle(run.now);
    }

    fn next_batch(&mut self, now: Time, batch: &mut Vec<u8>) -> Option<(Arc<Port>, Envelope)> {
        let transmit = self.connection.poll_transmit(now, usize::MAX, batch)?;
        let path = match transmit.route {
            _ if self.leg.is_some() => return None,
            Route::Current | Route::Fragmentable => self.path.as_ref()?,
            Route::Previous => self.previous_path()?,
        };
        let options =
            SendOptions { ttl: None, may_fragment: transmit.route == Route::Fragmentable };
        let envelope = Envelope { options, ..path.envelope(transmit.segment_len) };
        let port = path.port.clone();
        self.traffic.on_sent(Volume::of(batch.len(), transmit.segment_len));
        Some((port, envelope))
    }

    /// Sends a closed stream's last words at once, as the process may exit before the driver runs.
    pub fn flush(&mut self, now: Time) {
        let mut batch = Vec::new();
        while let Some((port, envelope)) = self.next_batch(now, &mut batch) {
            port.send_or_lose(envelope, &batch);
        }
    }
}
