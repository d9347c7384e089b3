//! A stream's part in the budget for first flights, and in what is known of its peer.

use std::sync::Arc;
use std::time::Duration;

use super::{Confirmation, Locked, Stage, Stream};
use crate::net::shared::Uplink;
use crate::policy::Lease;
use crate::proto::{MAX_MTU, Time};

/// How often a busy stream passes on what it has measured.
const SHARING_INTERVAL: Duration = Duration::from_secs(1);
/// What congestion control adds to a packet's payload, with room to spare.
const HEADER_ALLOWANCE: usize = 64;
/// With the socket half full, one in this many repairs of a first flight leaves.
const REPAIR_THINNING: u8 = 4;

#[derive(Default)]
pub(super) struct FirstFlight {
    lease: Option<Box<Lease>>,
    /// What the stream is queued for, if it is.
    waits_for: Option<u32>,
    /// When it last passed on its measurements, if it has any.
    shared_at: Option<Time>,
    crowded_repairs: u8,
}

impl FirstFlight {
    pub fn is_queued(&self) -> bool {
        self.waits_for.is_some()
    }

    /// Whether the stream is queued for its first lease.
    pub fn is_waiting(&self) -> bool {
        self.is_queued() && self.lease.is_none() && self.shared_at.is_none()
    }
}

impl Stream {
    /// The budget has room for this stream, which was waiting.
    pub(in crate::net) fn admit(self: &Arc<Self>, now: Time) {
        let mut state = self.lock();
        if let Some(wanted) = state.first_flight.waits_for.take()
            && state.needs_lease()
        {
            let wanted = state.flight_with(0).max(wanted as usize);
            self.udx.with_uplink(|uplink| state.take_lease(now, wanted, uplink));
        }
        state.settle(now);
    }
}

impl Locked<'_> {
    fn needs_lease(&self) -> bool {
        self.stage == Stage::Open && !self.connection.is_path_proven()
    }

    /// The flight that the stream would have if it sent all that it has, and `more`.
    fn flight_with(&self, more: usize) -> usize {
        let payload = self.connection.unsent().saturating_add(more);
        let headers = (payload / (MAX_MTU / 2) + 1) * HEADER_ALLOWANCE;
        payload.saturating_add(headers + self.connection.unproven_in_flight())
    }

    pub fn first_flight_quota(&self) -> usize {
        if !self.needs_lease() {
            return usize::MAX;
        }
        let leased = self.first_flight.lease.as_ref().map_or(0, |lease| lease.bytes);
        // Repairs replace what was leased, one packet at a time.
        let repair = usize::from(self.connection.has_repairs());
        leased.saturating_sub(self.connection.unproven_in_flight()).max(repair)
    }

    pub fn is_repairing_first_flight(&self) -> bool {
        self.needs_lease() && self.connection.has_repairs()
    }

    /// Whether to lose such a repair here. Those for absent hosts would pile up behind ARP, and
    /// fill the socket for every stream. Some still leave, as it may be filling for another reason.
    pub fn sheds_repair(&mut self) -> bool {
        if !self.paths.current().is_some_and(|path| path.socket.is_half_full()) {
            return false;
        }
        let count = &mut self.first_flight.crowded_repairs;
        *count = (*count + 1) % REPAIR_THINNING;
        *count != 0
    }

    /// Takes or extends a lease if what is unsent, and `more`, needs that, or else queues for one.
    /// Returns whether the stream has a lease, or needs none.
    pub fn ask_for_first_flight(&mut self, more: usize) -> bool {
        if !self.needs_lease() {
            return true;
        }
        let (wanted, FirstFlight { lease, waits_for, .. }) =
            (self.flight_with(more), &self.first_flight);
        if waits_for.is_none() && lease.as_ref().is_none_or(|it| !it.is_final && it.bytes < wanted)
        {
            let (stream, now) = (self.stream, self.stream.udx.now());
            stream.udx.with_uplink(|uplink| {
                if uplink.first_flights.is_open(now) {
                    return self.take_lease(now, wanted, uplink);
                }
                let wanted = wanted.min(u16::MAX.into());
                let Some(peer) = self.paths.current().map(|path| path.addr) else { return };
                let is_heard = self.confirmation != Confirmation::Unheard
                    || self.confirm.is_some()
                    || uplink.peers.get(now, peer).is_some();
                uplink.first_flights.waiting.push(
                    stream.clone(),
                    peer,
                    is_heard,
                    self.demand(wanted),
                );
                self.first_flight.waits_for = Some(wanted as u32);
            });
            if self.first_flight.is_queued() {
                self.on_queued_for_uplink();
            }
        }
        self.first_flight.lease.is_some()
    }

    fn take_lease(&mut self, now: Time, wanted: usize, uplink: &mut Uplink<Stream>) {
        let estimate = self.paths.current().and_then(|path| uplink.peers.get(now, path.addr));
        let rtt = estimate.map(|estimate| estimate.rtt);
        let lease = match self.first_flight.lease.take() {
            Some(lease) => uplink.first_flights.extend(now, *lease, wanted, rtt),
            None => {
                estimate.into_iter().for_each(|estimate| self.connection.start_from(estimate));
                uplink.first_flights.lease(now, self.stream.key, wanted, rtt)
            }
        };
        self.first_flight.lease = Some(Box::new(lease));
    }

    /// Gives the lease back once it is not needed, and now and then shares what has been measured.
    pub fn review_first_flight(&mut self, now: Time) {
        let is_lease_over = self.first_flight.lease.is_some() && !self.needs_lease();
        let is_stale = self.first_flight.shared_at.is_some_and(|at| now - at > SHARING_INTERVAL);
        if is_lease_over || is_stale && self.connection.metrics().in_flight > 0 {
            self.end_first_flight(now);
        }
    }

    /// The stream is done with its path, or has had its first answer on it.
    pub fn end_first_flight(&mut self, now: Time) {
        let (lease, shared_at) = (self.first_flight.lease.take(), self.first_flight.shared_at);
        if lease.is_none() && shared_at.is_none() {
            return;
        }
        let (estimate, unsent) = (self.connection.path_estimate(), self.connection.unsent());
        let is_answered = self.stage == Stage::Open && self.connection.is_path_proven();
        let has_waiting = self.stream.udx.with_uplink(|uplink| {
            match (lease, estimate) {
                (Some(lease), Some(estimate)) if is_answered => {
                    uplink.first_flights.on_answered(now, *lease, unsent, estimate.rtt);
                }
                (Some(lease), _) => drop(uplink.first_flights.give_back(*lease)),
                (None, _) => {}
            }
            if let Some((path, estimate)) = self.paths.current().zip(estimate) {
                uplink.peers.set(now, path.addr, estimate);
            }
            !uplink.first_flights.waiting.is_empty()
        });
        self.first_flight.shared_at = is_answered.then_some(now);
        if has_waiting && !is_answered {
            self.poke_driver();
        }
    }

    /// The stream is about to take another path, on which it starts again.
    pub fn restart_first_flight(&mut self, now: Time) {
        self.end_first_flight(now);
        self.first_flight.shared_at = None;
    }
}
