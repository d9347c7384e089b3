//! The packets that are numbered and not yet acknowledged in order.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::num::NonZeroU64;
use std::ops::Range;

use super::delivery::Snapshot;
use crate::proto::mtu::{MAX_MTU, MAX_PAYLOAD};
use crate::proto::ranges::RangeSet;
use crate::proto::spare::release_spare;
use crate::proto::time::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    InFlight,
    /// Later packets overtook it.
    Lost,
    /// Presumed lost because of silence, which may turn out to be wrong.
    TimedOut,
    /// Overtaken or timed out, but beyond the horizon: no longer on the path, and not known lost.
    Unreported,
    Delivered,
}

#[derive(Clone, Copy, Debug)]
pub struct Sent {
    /// Where its payload starts in the stream.
    pub offset: u64,
    /// Zero only for the END, which travels alone.
    pub len: u16,
    pub fate: Fate,
    /// Whether a timeout has written it off, even if that was undone.
    pub has_timed_out: bool,
    /// How often it was sent; saturates. The remaining fields describe the last time.
    pub sends: u8,
    /// Its place among all transmissions. A batch shares one time, so time cannot order them.
    pub order: u64,
    pub at: Time,
    pub snapshot: Snapshot,
}

impl Sent {
    pub fn payload(&self) -> Range<u64> {
        self.offset..self.offset + u64::from(self.len)
    }

    pub fn weight(&self) -> usize {
        weight(self.len.into())
    }
}

/// What a payload counts for in congestion control. Headers count, or tiny packets would be free.
pub fn weight(payload: usize) -> usize {
    payload + (MAX_MTU - MAX_PAYLOAD)
}

/// Running totals, kept in step with each packet's fate.
#[derive(Debug, Default)]
struct Totals {
    /// The weight in flight on the current path.
    in_flight: usize,
    /// The packets waiting to be resent.
    lost: usize,
    /// The payload that the peer is not known to hold.
    undelivered: usize,
    /// Transmissions before this one took an earlier path.
    path_start: u64,
}

impl Totals {
    fn share(&self, packet: &Sent) -> [usize; 3] {
        let len = packet.len.into();
        match packet.fate {
            Fate::InFlight if packet.order < self.path_start => [0, 0, len],
            Fate::InFlight => [packet.weight(), 0, len],
            Fate::Lost | Fate::TimedOut => [0, 1, len],
            Fate::Unreported => [0, 0, len],
            Fate::Delivered => [0, 0, 0],
        }
    }

    fn add(&mut self, packet: &Sent) {
        let [in_flight, lost, undelivered] = self.share(packet);
        self.in_flight += in_flight;
        self.lost += lost;
        self.undelivered += undelivered;
    }

    fn remove(&mut self, packet: &Sent) {
        let [in_flight, lost, undelivered] = self.share(packet);
        self.in_flight -= in_flight;
        self.lost -= lost;
        self.undelivered -= undelivered;
    }

    fn set_fate(&mut self, packet: &mut Sent, fate: Fate) {
        self.remove(packet);
        packet.fate = fate;
        packet.has_timed_out |= fate == Fate::TimedOut;
        self.add(packet);
    }
}

/// Packet numbers here count from the start of the stream, and do not wrap.
#[derive(Debug, Default)]
pub struct Flight {
    /// Indexed by number, from `first`.
    packets: VecDeque<Sent>,
    first: u64,
    totals: Totals,
    transmissions: u64,
    /// The delivered packets, so that a repeated SACK costs nothing per packet.
    sacked: RangeSet,
    /// The peer's last SACK list was full, so it may hold more from this number on.
    horizon: Option<NonZeroU64>,
    /// Every packet waiting to be resent, and stale entries.
    lost: BinaryHeap<Reverse<u64>>,
    /// No packet before this is in flight for the first time.
    oldest_original: u64,
    /// The number and order of every retransmission in flight, oldest first, and stale entries.
    resent: VecDeque<(u64, u64)>,
}

impl Flight {
    /// The oldest unacknowledged number.
    pub fn first(&self) -> u64 {
        self.first
    }

    /// The next unused number.
    pub fn next(&self) -> u64 {
        self.first + self.packets.len() as u64
    }

    pub fn len(&self) -> usize {
        self.packets.len()
    }

    pub fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }

    pub fn in_flight(&self) -> usize {
        self.totals.in_flight
    }

    pub fn undelivered(&self) -> usize {
        self.totals.undelivered
    }

    pub fn has_lost(&self) -> bool {
        self.totals.lost > 0
    }

    pub fn has_sacked(&self) -> bool {
        !self.sacked.is_empty()
    }

    /// Whether at least `count` packets are delivered beyond a gap.
    pub fn has_sacked_at_least(&self, count: usize) -> bool {
        self.sacked.iter().flatten().nth(count - 1).is_some()
    }

    /// The order that the next transmission will have.
    pub fn next_order(&self) -> u64 {
        self.transmissions
    }

    /// The order of the first transmission on the current path.
    pub fn path_start(&self) -> u64 {
        self.totals.path_start
    }

    pub fn get(&self, number: u64) -> Option<&Sent> {
        self.packets.get(number.checked_sub(self.first)? as usize)
    }

    pub fn push(&mut self, offset: u64, len: u16, at: Time, snapshot: Snapshot) {
        let order = self.transmissions;
        let (fate, has_timed_out) = (Fate::InFlight, false);
        let packet = Sent { offset, len, fate, has_timed_out, sends: 1, order, at, snapshot };
        self.transmissions += 1;
        self.totals.add(&packet);
        self.packets.push_back(packet);
    }

    pub fn on_resent(&mut self, number: u64, at: Time, snapshot: Snapshot) {
        let packet = &mut self.packets[(number - self.first) as usize];
        self.totals.remove(packet);
        let (sends, order) = (packet.sends.saturating_add(1), self.transmissions);
        *packet = Sent { fate: Fate::InFlight, sends, order, at, snapshot, ..*packet };
        self.transmissions += 1;
        self.totals.add(packet);
        self.resent.push_back((number, order));
    }

    /// Removes the packets before `number`, and reports those not known to be delivered.
    pub fn ack_below(&mut self, number: u64, mut on_delivered: impl FnMut(u64, &Sent)) {
        let count = (number - self.first) as usize;
        for (number, packet) in (self.first..).zip(self.packets.range(..count)) {
            if packet.fate != Fate::Delivered {
                self.totals.remove(packet);
                on_delivered(number, packet);
            }
        }
        self.packets.drain(..count);
        release_spare(&mut self.packets);
        self.first = number;
        self.sacked.remove_below(number);
    }

    /// Marks a range of held packets as delivered, and reports those not known to be.
    pub fn sack(&mut self, range: Range<u64>, mut on_delivered: impl FnMut(u64, &Sent)) {
        self.sacked.insert(range, |new| {
            for number in new {
                let packet = &mut self.packets[(number - self.first) as usize];
                on_delivered(number, packet);
                self.totals.set_fate(packet, Fate::Delivered);
            }
        });
    }

    /// The number from which the peer may hold packets that it could not report.
    pub fn horizon(&self) -> u64 {
        self.horizon.map_or(u64::MAX, NonZeroU64::get)
    }

    /// Takes the end of a full SACK list. What has come into view and was not in it is lost.
    pub fn set_horizon(&mut self, horizon: Option<u64>) {
        let hidden_from = self.horizon().max(self.first);
        self.horizon = horizon.and_then(|it| NonZeroU64::new(it.max(self.first + 1)));
        for number in hidden_from..self.horizon().min(self.next()) {
            if self.get(number).is_some_and(|packet| packet.fate == Fate::Unreported) {
                self.mark_lost(number, Fate::Lost);
            }
        }
    }

    /// The packet in flight that left first.
    pub fn oldest_in_flight(&mut self) -> Option<(u64, Sent)> {
        self.oldest_original = self.oldest_original.max(self.first);
        while self
            .get(self.oldest_original)
            .is_some_and(|p| p.fate != Fate::InFlight || p.sends > 1)
        {
            self.oldest_original += 1;
        }
        while let Some(&(number, order)) = self.resent.front()
            && !self.get(number).is_some_and(|p| p.fate == Fate::InFlight && p.order == order)
        {
            self.resent.pop_front();
        }
        let resent = self.resent.front().map(|&(number, _)| number);
        let candidates = [self.oldest_original].into_iter().chain(resent);
        candidates.flat_map(|n| Some((n, *self.get(n)?))).min_by_key(|(_, packet)| packet.order)
    }

    /// Queues a packet to be resent, unless the peer had no room to report it.
    pub fn mark_lost(&mut self, number: u64, fate: Fate) {
        if !self.has_lost() {
            self.lost.clear();
        }
        let fate = if number < self.horizon() {
            self.lost.push(Reverse(number));
            fate
        } else {
            Fate::Unreported
        };
        self.totals.set_fate(&mut self.packets[(number - self.first) as usize], fate);
    }

    /// Whether a timeout has written off a packet that may still arrive as its first copy.
    pub fn has_timed_out_original(&mut self) -> bool {
        let next = self.next_lost().and_then(|number| self.get(number));
        next.is_some_and(|packet| packet.fate == Fate::TimedOut && packet.sends == 1)
    }

    /// Whether the highest number is in flight for the first time.
    pub fn ends_with_original(&self) -> bool {
        self.packets.back().is_some_and(|last| last.fate == Fate::InFlight && last.sends == 1)
    }

    /// A peer that asks for a packet which it has SACKed gets it again (RFC 2018 §8).
    pub fn distrust_sack_of_first(&mut self) {
        if self.packets.front().is_some_and(|first| first.fate == Fate::Delivered) {
            self.sacked.remove_below(self.first + 1);
            self.mark_lost(self.first, Fate::Lost);
        }
    }

    pub fn time_out_all(&mut self) {
        while let Some((number, _)) = self.oldest_in_flight() {
            self.mark_lost(number, Fate::TimedOut);
        }
    }

    /// Puts the originals that a timeout wrote off back in flight.
    pub fn undo_timeout(&mut self) {
        self.lost.clear();
        for (number, packet) in (self.first..).zip(&mut self.packets) {
            match packet.fate {
                Fate::TimedOut if packet.sends == 1 => self.totals.set_fate(packet, Fate::InFlight),
                Fate::TimedOut | Fate::Lost => self.lost.push(Reverse(number)),
                Fate::InFlight | Fate::Unreported | Fate::Delivered => {}
            }
        }
        self.oldest_original = self.first;
    }

    /// The lowest number waiting to be resent.
    pub fn next_lost(&mut self) -> Option<u64> {
        while let Some(&Reverse(number)) = self.lost.peek() {
            if self.get(number).is_some_and(|p| matches!(p.fate, Fate::Lost | Fate::TimedOut)) {
                return Some(number);
            }
            self.lost.pop();
        }
        None
    }

    /// The highest number that the peer is not known to hold, and would report.
    pub fn last_undelivered(&self) -> Option<u64> {
        let last = self.next().min(self.horizon()).checked_sub(1)?;
        let end = self.sacked.containing(last).map_or(last + 1, |range| range.start);
        (end > self.first).then(|| end - 1)
    }

    /// What is in flight now stays so, but does not weigh on the new path.
    pub fn on_path_changed(&mut self) {
        self.totals.path_start = self.transmissions;
        self.totals.in_flight = 0;
    }

    /// Gives up on every packet. Their numbers stay used.
    pub fn clear(&mut self) {
        let totals = Totals { path_start: self.totals.path_start, ..Totals::default() };
        let (first, transmissions) = (self.next(), self.transmissions);
        *self = Self { first, transmissions, totals, ..Self::default() };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peer_that_leaves_one_packet_unacknowledged_does_not_pin_the_ring() {
        let (mut flight, snapshot) = (Flight::default(), Snapshot::default());
        (0..10_000).for_each(|offset| flight.push(offset, 1, Time::ORIGIN, snapshot));
        flight.ack_below(9_999, |_, _| {});
        assert!(flight.packets.capacity() * size_of::<Sent>() < 10 << 10);
        assert_eq!(flight.get(9_999).map(Sent::payload), Some(9_999..10_000));
    }
}
