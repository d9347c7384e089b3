//! Packets out: asking for a turn, and taking it.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use super::{Locked, Stage, Stream};
use crate::error::Error;
use crate::net::socket::{Path, Socket};
use crate::net::traffic::Volume;
use crate::policy::{Demand, Tag};
use crate::proto::{IpOverhead, MAX_BATCH_LEN, Route, Time, back_off};
use crate::udp::{Envelope, SendOptions};
use crate::wire::{self, Flags, Greeting, Header};

/// A silence after which the stream's own address is in doubt, if that is also two probe timeouts.
const MIN_UNANSWERED: Duration = Duration::from_millis(250);
/// The bounds on what a paused runtime can add to the wait of a stream on another.
const MIN_UPLINK_CHECK: Duration = Duration::from_millis(50);
const MAX_UPLINK_CHECK: Duration = Duration::from_secs(1);

/// A stream's place in one fair queue.
#[derive(Default)]
pub(super) struct Place {
    pub is_queued: bool,
    served_until: Tag,
}

/// A batch that is ready to leave, once the stream's lock is released.
struct Departure {
    socket: Arc<Socket>,
    envelope: Envelope,
    confirm: Option<Greeting>,
}

impl Departure {
    /// A failure is one more kind of loss, which the stream repairs.
    fn send(self, batch: &[u8]) -> Option<Arc<io::Error>> {
        if let Some(confirm) = self.confirm {
            let Envelope { to: addr, from: local_ip, .. } = self.envelope;
            let _ = Path { socket: self.socket.clone(), addr, local_ip }.send_greeting(confirm);
        }
        match self.socket.send(self.envelope, batch) {
            Err(Error::Io { cause, .. }) => Some(cause),
            _ => None,
        }
    }
}

impl Stream {
    /// Takes a turn of the socket's driver, using `batch` for the bytes, and returns their count.
    pub(in crate::net) fn transmit(
        self: &Arc<Self>,
        start: Tag,
        waiting: usize,
        batch: &mut Vec<u8>,
    ) -> usize {
        let quota = if self.udx.is_capped() { 0 } else { usize::MAX };
        let mut state = self.lock();
        state.connection.set_waiting_streams(waiting);
        state.take_turn(|state| &mut state.on_socket, start, quota, batch).bytes
    }

    /// Takes a turn under the rate cap, and returns its bytes on the wire.
    pub(in crate::net) fn transmit_capped(
        self: &Arc<Self>,
        start: Tag,
        quota: usize,
        batch: &mut Vec<u8>,
    ) -> usize {
        let Volume { packets, bytes } =
            self.lock().take_turn(|state| &mut state.under_cap, start, quota, batch);
        let is_ipv6 = self.remote().is_some_and(|(path, _)| path.addr.is_ipv6());
        bytes + packets * if is_ipv6 { IpOverhead::V6 } else { IpOverhead::V4 } as usize
    }
}

impl Locked<'_> {
    fn take_turn(
        mut self,
        place: fn(&mut super::State) -> &mut Place,
        start: Tag,
        quota: usize,
        batch: &mut Vec<u8>,
    ) -> Volume {
        let (stream, now) = (self.stream, self.stream.udx.now());
        let departure = self.next_batch(now, quota, batch);
        let volume = departure.as_ref().map(|it| Volume::of(batch.len(), it.envelope.segment_len));
        let served = self.demand(volume.unwrap_or_default().bytes);
        *place(&mut self) = Place { is_queued: false, served_until: start.after(served) };
        self.settle(now);
        drop(self);
        if let Some(cause) = departure.and_then(|departure| departure.send(batch)) {
            stream.state.lock().troubles.get_or_insert_default().last_send_error =
                Some((cause, now));
        }
        volume.unwrap_or_default()
    }

    pub fn demand(&self, bytes: usize) -> Demand {
        Demand { bytes, is_background: self.connection.is_background() }
    }

    /// How much data the path may be sent now, whatever congestion control says.
    fn path_quota(&self) -> usize {
        match &self.validation {
            Some(validation) => usize::from(validation.may_send_data()),
            None => self.first_flight_quota(),
        }
    }

    pub fn request_transmit(&mut self) {
        let is_capped = self.stream.udx.is_capped();
        let is_settled = self.on_socket.is_queued && !is_capped && !self.connection.is_held();
        if is_settled || self.stage == Stage::Forgotten {
            return;
        }
        let has_data = self.connection.wants_data() && {
            self.ask_for_first_flight(0);
            self.path_quota() > 0
        };
        if has_data && is_capped {
            self.wait_for_cap();
        }
        let is_held = has_data && is_capped && self.connection.has_repairs();
        if is_held != self.connection.is_held() {
            let now = self.stream.udx.now();
            self.connection.set_held(now, is_held);
        }
        let is_due = has_data && !is_capped || self.connection.wants_control();
        if is_due
            && !self.on_socket.is_queued
            && let Some(path) = self.paths.current()
        {
            let bytes = if has_data { self.connection.unsent().min(MAX_BATCH_LEN) } else { 0 };
            let (served_until, demand) = (self.on_socket.served_until, self.demand(bytes));
            path.socket.schedule.lock().push(self.stream, served_until, demand);
            self.on_socket.is_queued = true;
        }
    }

    fn wait_for_cap(&mut self) {
        if std::mem::replace(&mut self.under_cap.is_queued, true) {
            return;
        }
        let (stream, served_until) = (self.stream.clone(), self.under_cap.served_until);
        self.stream.udx.with_uplink(|uplink| {
            let wanted =
                if self.connection.has_repairs() { usize::MAX } else { self.connection.unsent() };
            let bytes = wanted.min(uplink.cap.quantum().max(self.connection.mtu()));
            uplink.cap.waiting.push(stream, served_until, self.demand(bytes));
        });
        self.on_queued_for_uplink();
    }

    /// The stream's own driver takes over the watch, as another may be on a runtime that is paused.
    pub fn on_queued_for_uplink(&mut self) {
        self.uplink_checks = 0;
        self.poke_driver();
        self.request_timer(self.stream.udx.now());
    }

    /// When to wake that driver again, in case the watch has passed to one that has stopped since.
    /// The pause doubles, so that a long queue is cheap.
    pub fn uplink_check(&mut self, now: Time) -> Option<Time> {
        if !self.under_cap.is_queued && !self.first_flight.is_queued() {
            return None;
        }
        let pause = back_off(MIN_UPLINK_CHECK, self.uplink_checks, MAX_UPLINK_CHECK);
        self.uplink_checks = self.uplink_checks.saturating_add(self.timer.is_none().into());
        Some(now + pause)
    }

    pub fn poke_driver(&self) {
        self.paths.current().iter().for_each(|path| path.socket.poke());
    }

    fn next_batch(&mut self, now: Time, quota: usize, batch: &mut Vec<u8>) -> Option<Departure> {
        let quota = quota.min(self.path_quota());
        let is_doubtful = self.is_repairing_first_flight();
        let mut transmit = self.connection.poll_transmit(now, quota, batch)?;
        if self.leg.is_some()
            || self.stage == Stage::Forgotten
            || is_doubtful && self.sheds_repair()
        {
            return None;
        }
        if transmit.route == Route::Previous && self.paths.previous().is_none() {
            transmit.route = Route::Fragmentable;
            wire::readdress(batch, self.remote_id);
        }
        let (socket, to, from) = if transmit.route == Route::Previous {
            self.paths.previous().map(|path| (path.socket.clone(), path.addr, path.local_ip))?
        } else {
            if self.validation.is_some() {
                transmit.segment_len = self.fit_to_validation(batch)?;
            } else if self.announce_id(batch) {
                transmit.segment_len = batch.len();
            }
            let path = self.next_route(now)?;
            (path.socket, path.addr, path.local_ip)
        };
        let options =
            SendOptions { ttl: None, may_fragment: transmit.route == Route::Fragmentable };
        let envelope = Envelope { to, from, segment_len: transmit.segment_len, options };
        self.traffic.on_sent(Volume::of(batch.len(), transmit.segment_len));
        let confirm = self.confirm.as_deref().copied().filter(|_| self.validation.is_none());
        Some(Departure { socket, envelope, confirm })
    }

    /// The current path, with the source address for this send.
    pub fn next_route(&mut self, now: Time) -> Option<Path> {
        let is_long = |wait| wait > MIN_UNANSWERED && wait > self.connection.pto() * 2;
        let is_unanswered =
            self.connection.waiting_since().is_some_and(|since| is_long(now - since))
                || self.connection.seems_unheard();
        let local_ip = self.paths.next_source(now, is_unanswered);
        Some(Path { local_ip, ..self.paths.current()?.clone() })
    }

    /// Returns the length that one packet has on a path that is not validated, if it may leave.
    pub fn fit_to_validation(&mut self, packet: &mut Vec<u8>) -> Option<usize> {
        let (flags, acked) = (Header::parse(packet)?.0.flags, self.connection.acked());
        let Some(validation) = &mut self.validation else { return Some(packet.len()) };
        let is_heartbeat = flags.has(Flags::HEARTBEAT);
        if is_heartbeat {
            packet.extend_from_slice(&validation.token);
        } else if flags.has(Flags::DATA) {
            validation.on_data_sent(acked);
        }
        validation
            .spend(packet.len(), is_heartbeat || flags.has(Flags::DESTROY))
            .then_some(packet.len())
    }

    /// Sends a closed stream's last words at once, as the process may exit before the driver runs.
    pub fn flush(&mut self, now: Time) {
        let mut batch = Vec::new();
        while let Some(departure) = self.next_batch(now, 0, &mut batch) {
            departure.send(&batch);
        }
    }
}
