//! A stream that carries data of its own: a connection, and its place in what the host shares.

mod first_flight;
mod limit;

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;

use self::first_flight::FirstFlight;
use self::limit::LimitClock;
use super::fair_queue::{Demand, Tag};
use super::lingering::{Lingering, Routes};
use super::{Event, Host, StreamKey, Transmit, memory};
use crate::datagram::{SendOptions, Volume};
use crate::proto::{self, Connection, Grants, MAX_BATCH_LEN, MIN_SHARED, Time, Wait, back_off};
use crate::stats::Traffic;

/// The bounds on what a paused runtime can add to the wait of a stream on another.
const MIN_UPLINK_CHECK: Duration = Duration::from_millis(50);
const MAX_UPLINK_CHECK: Duration = Duration::from_secs(1);
/// Send memory is counted in blocks, as it is allocated.
const SEND_BLOCK: usize = 16 << 10;
/// What the sender keeps about a packet, in a ring that may be half empty.
const PACKET_RECORD: usize = 160;

/// The fair queues in which a stream waits for a turn.
#[derive(Clone, Copy, Debug)]
pub enum Queue {
    /// Its socket's, where so many `others` wait behind it.
    Socket {
        others: usize,
    },
    Cap,
}

/// A stream's place in one of them.
#[derive(Default)]
struct Place {
    is_queued: bool,
    served_until: Tag,
}

/// The `Bytes` that are written and not acknowledged, each with the offset at which it ends. The
/// connection drops its reference in passing, so the last one is kept here to be handed back.
#[derive(Default)]
struct Lent(VecDeque<(u64, Bytes)>);

pub struct Endpoint {
    pub connection: Connection,
    key: StreamKey,
    on_socket: Place,
    under_cap: Place,
    first_flight: FirstFlight,
    /// How often its timer has been set since it last queued for the cap or for a first flight.
    uplink_checks: u8,
    /// When its socket has its timer.
    timer: Option<Time>,
    /// What the host's total counts for it.
    send_memory: usize,
    lent: Option<Box<Lent>>,
    /// The hash under which refusals find it on its socket.
    refusal_hash: Option<u32>,
    pub limit_clock: LimitClock,
    pub has_exceeded_mtu: bool,
    pub has_large_messages: bool,
}

impl Endpoint {
    pub fn new(key: StreamKey, connection: Connection) -> Self {
        Self {
            connection,
            key,
            on_socket: Place::default(),
            under_cap: Place::default(),
            first_flight: FirstFlight::default(),
            uplink_checks: 0,
            timer: None,
            send_memory: 0,
            lent: None,
            refusal_hash: None,
            limit_clock: LimitClock::default(),
            has_exceeded_mtu: false,
            has_large_messages: false,
        }
    }

    fn is_open(&self) -> bool {
        self.connection.outcome().is_none()
    }

    fn demand(&self, bytes: usize) -> Demand {
        Demand { bytes, is_background: self.connection.is_background() }
    }

    /// Whether the stream is queued on its socket. It settles after that turn.
    pub fn has_turn_due(&self) -> bool {
        self.on_socket.is_queued
    }

    /// Whether `request_transmit` has anything to do. Most small reads and writes leave it nothing.
    pub fn needs_transmit_request(&self, host: &Host) -> bool {
        let connection = &self.connection;
        let is_due =
            || connection.wants_control() || connection.may_send(Grants::UNLIMITED).is_ok();
        connection.is_held() || (!self.on_socket.is_queued || host.uplink.is_capped()) && is_due()
    }

    /// Queues the stream for whatever it is waiting for.
    pub fn request_transmit(&mut self, host: &mut Host) {
        let is_served = self.on_socket.is_queued && !host.uplink.is_capped();
        let Some(path) = self.connection.path().filter(|_| self.is_open()) else { return };
        if is_served && !self.connection.is_held() {
            return;
        }
        if self.needs_lease() && self.connection.may_send(Grants::UNLIMITED).is_ok() {
            self.ask_for_lease(host, 0);
        }
        let quota = self.connection.may_send(self.grants(host, Queue::Socket { others: 0 }));
        let is_capped = quota == Err(Wait::RateCap);
        if is_capped {
            self.wait_for_cap(host);
        }
        let is_held = is_capped && self.connection.has_repairs();
        if is_held != self.connection.is_held() {
            self.connection.set_held(host.now, is_held);
        }
        if !self.on_socket.is_queued && (quota.is_ok() || self.connection.wants_control()) {
            let has_data = quota.is_ok() || is_capped;
            let demand =
                self.demand(if has_data { self.connection.unsent().min(MAX_BATCH_LEN) } else { 0 });
            host.socket(path.socket).schedule.ready.push(
                self.key,
                self.on_socket.served_until,
                demand,
            );
            host.wake_driver(path.socket);
            self.on_socket.is_queued = true;
        }
    }

    /// What the stream may send in a turn of `queue`. Under a cap, data waits for the cap's turns.
    fn grants(&self, host: &Host, queue: Queue) -> Grants {
        let rate_cap = match queue {
            Queue::Cap => host.uplink.cap.quantum(),
            Queue::Socket { .. } if host.uplink.is_capped() => 0,
            Queue::Socket { .. } => usize::MAX,
        };
        Grants { rate_cap, ..self.first_flight.grants(host.now) }
    }

    fn wait_for_cap(&mut self, host: &mut Host) {
        if !std::mem::replace(&mut self.under_cap.is_queued, true) {
            let (cap, connection) = (&mut host.uplink.cap, &self.connection);
            let wanted = if connection.has_repairs() { usize::MAX } else { connection.unsent() };
            let bytes = wanted.min(cap.quantum().max(connection.mtu()));
            cap.waiting.push(self.key, self.under_cap.served_until, self.demand(bytes));
            self.on_queued_for_uplink(host);
        }
    }

    /// The stream's own driver takes over the watch, as another may be on a runtime that is paused.
    fn on_queued_for_uplink(&mut self, host: &mut Host) {
        self.uplink_checks = 0;
        self.connection.path().into_iter().for_each(|path| host.watch_uplink(path.socket));
        self.request_timer(host);
    }

    /// When to wake that driver again, in case the watch has passed to one that has stopped since.
    /// The pause doubles, so that a long queue is cheap.
    fn uplink_check(&mut self, now: Time) -> Option<Time> {
        if !self.under_cap.is_queued && !self.first_flight.is_queued() {
            return None;
        }
        let pause = back_off(MIN_UPLINK_CHECK, self.uplink_checks, MAX_UPLINK_CHECK);
        self.uplink_checks = self.uplink_checks.saturating_add(self.timer.is_none().into());
        Some(now + pause)
    }

    /// A deadline that has moved later is not chased: the timer fires early and is set again.
    pub fn request_timer(&mut self, host: &mut Host) {
        let deadlines = [
            self.connection.poll_timeout(),
            self.uplink_check(host.now),
            self.first_flight.repair_deadline(host.now),
        ];
        if let Some(deadline) = deadlines.into_iter().flatten().min().filter(|_| self.is_open())
            && self.timer.is_none_or(|timer| deadline < timer)
        {
            self.set_timer(host, Some(deadline));
        }
    }

    fn set_timer(&mut self, host: &mut Host, deadline: Option<Time>) {
        if let Some(path) = self.connection.path() {
            host.set_timer(path.socket, self.key, self.timer, deadline);
            self.timer = deadline;
        }
    }

    /// The timer has been taken from the socket.
    pub fn handle_timeout(&mut self, now: Time) {
        self.timer = None;
        self.connection.handle_timeout(now);
    }

    /// Takes the turn that starts at `start` in `queue`.
    pub fn take_turn(
        &mut self,
        host: &mut Host,
        queue: Queue,
        start: Tag,
        batch: &mut Vec<u8>,
    ) -> Option<Transmit> {
        if let Queue::Socket { others } = queue {
            self.connection.set_waiting_streams(others);
        }
        self.connection.review_channels(host.now);
        let transmit = self.connection.poll_transmit(host.now, self.grants(host, queue), batch);
        let served = self.demand(if transmit.is_some() { batch.len() } else { 0 });
        let place =
            if matches!(queue, Queue::Cap) { &mut self.under_cap } else { &mut self.on_socket };
        *place = Place { is_queued: false, served_until: start.after(served) };
        Some(self.address(host, transmit?))
    }

    /// Says where a batch goes, and sends what must go ahead of it.
    pub fn address(&self, host: &mut Host, transmit: proto::Transmit) -> Transmit {
        let proto::Transmit { path, segment_len, may_fragment, confirm } = transmit;
        confirm.into_iter().for_each(|confirm| host.outbox.push(&confirm.to_bytes(), &path));
        let options = SendOptions { ttl: None, may_fragment };
        Transmit { owner: Some(self.key), ..Transmit::new(&path, segment_len, options) }
    }

    /// Tells the host what this stream holds for sending, and returns how much more it may.
    pub fn account_send_memory(&mut self, host: &mut Host) -> usize {
        let records = self.connection.unacked_packets() as usize * PACKET_RECORD;
        let unacked = if self.is_open() { self.connection.unacked() + records } else { 0 };
        let held = unacked.next_multiple_of(SEND_BLOCK);
        let others = host.send_memory.update(&mut self.send_memory, held);
        memory::send_allowance(host.settings.total_send, others).saturating_sub(unacked)
    }

    /// Keeps `bytes`, a clone of which has just been written, for as long as the connection does.
    pub fn keep_lent(&mut self, bytes: &Bytes) {
        if bytes.len() >= MIN_SHARED {
            self.lent
                .get_or_insert_default()
                .0
                .push_back((self.connection.written(), bytes.clone()));
        }
    }

    pub fn return_lent(&mut self, host: &mut Host) {
        let done = if self.is_open() { self.connection.acked() } else { u64::MAX };
        let Some(Lent(lent)) = self.lent.as_deref_mut() else { return };
        let returned = lent.drain(..lent.partition_point(|(end, _)| *end <= done));
        host.events.extend(returned.map(|(_, bytes)| Event::Released(bytes)));
        self.lent.take_if(|lent| lent.0.is_empty());
    }

    /// Lets refusals find the stream, whose id this is, by its present path and peer.
    pub fn expect_refusals(&mut self, host: &mut Host, id: u32) {
        self.ignore_refusals(host, id);
        if let Some(path) = self.connection.path() {
            let remote = (path.addr, self.connection.remote_id());
            self.refusal_hash = Some(host.socket(path.socket).refusals.add_stream(remote, id));
        }
    }

    fn ignore_refusals(&mut self, host: &mut Host, id: u32) {
        if let Some((path, hash)) = self.connection.path().zip(self.refusal_hash.take()) {
            host.socket(path.socket).refusals.remove_stream(hash, id);
        }
    }

    /// Gives up what belongs to the current path: the lease, the timer and the place in the queue.
    pub fn leave_path(&mut self, host: &mut Host, id: u32) {
        self.restart_first_flight(host);
        self.set_timer(host, None);
        self.ignore_refusals(host, id);
        self.on_socket = Place::default();
    }

    /// The connection has closed. Its final packets leave at once, as the process may exit before
    /// the driver runs. Returns what is left to answer the peer.
    pub fn close(&mut self, host: &mut Host, id: u32, traffic: &mut Traffic) -> Option<Lingering> {
        let mut packet = Vec::new();
        while let Some(transmit) =
            self.connection.poll_transmit(host.now, Grants::UNLIMITED, &mut packet)
        {
            self.address(host, transmit);
            host.outbox.push(&packet, &transmit.path);
            traffic.on_sent(Volume { packets: 1, bytes: packet.len() });
        }
        self.leave_path(host, id);
        let (former, current) =
            (self.connection.paths_mut().take_former(), self.connection.path()?);
        let (linger, validation) =
            (self.connection.take_linger()?, self.connection.take_validation());
        Some(Lingering::new(linger, Routes { current, former, validation, reset_exit: None }))
    }
}
