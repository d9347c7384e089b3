//! A stream's part in the budget for first flights, and in what is known of its peer.

use std::time::Duration;

use super::Endpoint;
use crate::datagram::Fill;
use crate::engine::Host;
use crate::engine::uplink::first_flights::Lease;
use crate::proto::{Grants, MAX_MTU, Time, back_off};

/// How often a busy stream passes on what it has measured.
const SHARING_INTERVAL: Duration = Duration::from_secs(1);
/// What congestion control adds to a packet's payload, with room to spare.
const HEADER_ALLOWANCE: usize = 64;
/// With the socket half full, a repair of a first flight leaves at one in this many tries.
const TRIES_PER_REPAIR: u8 = 4;
/// The longest pause between two of those tries.
const MAX_REPAIR_PAUSE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct FirstFlight {
    lease: Option<Box<Lease>>,
    /// What the stream is queued for, if it is.
    waits_for: Option<u16>,
    /// When it last passed on its measurements, if it has any.
    shared_at: Option<Time>,
    /// Repairs wait until then, for a socket that was half full at so many tries.
    repairs_resume_at: Time,
    crowded_tries: u8,
}

impl FirstFlight {
    pub fn is_queued(&self) -> bool {
        self.waits_for.is_some()
    }

    pub fn repair_deadline(&self, now: Time) -> Option<Time> {
        Some(self.repairs_resume_at).filter(|&at| now < at)
    }

    pub fn grants(&self, now: Time) -> Grants {
        Grants {
            first_flight: self.lease.as_ref().map_or(0, |lease| lease.bytes),
            may_repair_first_flight: self.repair_deadline(now).is_none(),
            ..Grants::UNLIMITED
        }
    }
}

impl Endpoint {
    pub(super) fn needs_lease(&self) -> bool {
        self.is_open() && !self.connection.is_path_proven()
    }

    /// Whether the stream is queued for its first lease.
    pub fn awaits_first_lease(&self) -> bool {
        let FirstFlight { lease, shared_at, .. } = &self.first_flight;
        self.first_flight.is_queued() && lease.is_none() && shared_at.is_none()
    }

    /// The flight that the stream would have if it sent all that it has, and `more`.
    fn flight_with(&self, more: usize) -> usize {
        let payload = self.connection.unsent().saturating_add(more);
        let headers = (payload / (MAX_MTU / 2) + 1) * HEADER_ALLOWANCE;
        payload.saturating_add(headers + self.connection.unproven_in_flight())
    }

    /// Takes or extends a lease if what is unsent, and `more`, needs that, or else queues for one.
    /// Returns whether the stream has a lease. It must be connected, on a path that is not proven.
    pub fn ask_for_lease(&mut self, host: &mut Host, more: usize) -> bool {
        let (wanted, lease) = (self.flight_with(more), self.first_flight.lease.as_ref());
        let is_short = lease.is_none_or(|it| !it.is_final && it.bytes < wanted);
        if !is_short || self.first_flight.is_queued() {
            return lease.is_some();
        }
        if host.uplink.first_flights.is_open(host.now) {
            self.take_lease(host, wanted);
        } else if let Some(peer) = self.connection.path().map(|path| path.addr) {
            let wanted = wanted.try_into().unwrap_or(u16::MAX);
            let is_heard =
                self.connection.is_path_heard() || host.uplink.peers.get(host.now, peer).is_some();
            let demand = self.demand(wanted.into());
            host.uplink.first_flights.waiting.push(self.key, peer, is_heard, demand);
            self.first_flight.waits_for = Some(wanted);
            self.on_queued_for_uplink(host);
        }
        self.first_flight.lease.is_some()
    }

    /// The budget has room for this stream, which was waiting.
    pub fn admit(&mut self, host: &mut Host) {
        if let Some(wanted) = self.first_flight.waits_for.take().filter(|_| self.needs_lease()) {
            self.take_lease(host, self.flight_with(0).max(wanted.into()));
        }
    }

    fn take_lease(&mut self, host: &mut Host, wanted: usize) {
        let (now, uplink) = (host.now, &mut host.uplink);
        let estimate = self.connection.path().and_then(|path| uplink.peers.get(now, path.addr));
        let rtt = estimate.map(|estimate| estimate.rtt);
        let lease = match self.first_flight.lease.take() {
            Some(lease) => uplink.first_flights.extend(now, *lease, wanted, rtt),
            None => {
                estimate.into_iter().for_each(|estimate| self.connection.start_from(estimate));
                uplink.first_flights.lease(now, self.key, wanted, rtt)
            }
        };
        self.first_flight.lease = Some(Box::new(lease));
    }

    /// Puts off a repair that is due, if the socket is half full. Those for absent hosts would pile
    /// up behind ARP, and fill it for every stream. Some still leave, as it may be filling for
    /// another reason. Returns whether one is about to.
    pub fn review_repair(&mut self, now: Time, fill: Option<Fill>) -> bool {
        let is_due = self.needs_lease() && self.connection.has_repairs();
        let first_flight = &mut self.first_flight;
        if !is_due || first_flight.repair_deadline(now).is_some() {
            return false;
        } else if fill.is_none_or(|fill| fill.used <= fill.size / 2) {
            return true;
        }
        let tries = first_flight.crowded_tries.wrapping_add(1);
        first_flight.crowded_tries = tries;
        if !tries.is_multiple_of(TRIES_PER_REPAIR) {
            first_flight.repairs_resume_at =
                now + back_off(self.connection.pto(), tries, MAX_REPAIR_PAUSE);
        }
        tries.is_multiple_of(TRIES_PER_REPAIR)
    }

    /// Gives the lease back once it is not needed, and now and then shares what has been measured.
    pub fn review_first_flight(&mut self, host: &mut Host) {
        let is_lease_over = self.first_flight.lease.is_some() && !self.needs_lease();
        let is_stale =
            self.first_flight.shared_at.is_some_and(|at| host.now - at > SHARING_INTERVAL);
        if is_lease_over || is_stale && self.connection.metrics().in_flight > 0 {
            self.end_first_flight(host);
        }
    }

    /// The stream is done with its path, or has had its first answer on it.
    fn end_first_flight(&mut self, host: &mut Host) {
        let (lease, shared_at) = (self.first_flight.lease.take(), self.first_flight.shared_at);
        let path = self.connection.path().filter(|_| lease.is_some() || shared_at.is_some());
        let (Some(path), now, uplink) = (path, host.now, &mut host.uplink) else { return };
        let (estimate, unsent) = (self.connection.path_estimate(), self.connection.unsent());
        let is_answered = self.is_open() && self.connection.is_path_proven();
        match (lease, estimate) {
            (Some(lease), Some(estimate)) if is_answered => {
                uplink.first_flights.on_answered(now, *lease, unsent, estimate.rtt);
            }
            (Some(lease), _) => _ = uplink.first_flights.give_back(*lease),
            (None, _) => {}
        }
        estimate.into_iter().for_each(|estimate| uplink.peers.set(now, path.addr, estimate));
        self.first_flight.shared_at = is_answered.then_some(now);
        host.watch_uplink(path.socket);
    }

    /// The stream is leaving its path. On another it starts again.
    pub(super) fn restart_first_flight(&mut self, host: &mut Host) {
        self.end_first_flight(host);
        (self.first_flight.shared_at, self.first_flight.repairs_resume_at) = (None, Time::ORIGIN);
    }
}
