//! What the sender learns from acknowledgements, and from their absence.

use std::ops::Range;
use std::time::Duration;

use super::flight::{Fate, Sent, weight};
use super::timer::{Awaited, Expiry};
use super::{Ending, PathState, Sender};
use crate::proto::bbr::Ack;
use crate::proto::time::Time;
use crate::wire::{Flags, MAX_SACK_RANGES, Packet, Seq};

/// Packets that must pass a gap before it is a loss at once (RFC 8985 §6.2, DupThresh).
const DUP_THRESH: usize = 3;
/// An ACK handled this long after the timer should have fired has waited for us, not the path.
const MAX_OVERDUE: Duration = Duration::from_millis(50);
/// A flight of at most this weight takes 60 ms at 64 kbit/s, so copies of it cost little.
const TINY_FLIGHT: usize = 480;

/// What a packet from the peer did for the sender.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Feedback {
    Nothing,
    /// The oldest unacknowledged packet was acknowledged.
    Advanced,
    /// The peer is alive, and its reader is why nothing moves.
    WindowClosed,
    WindowOpened,
}

/// How far a timeout that may have been needless has been tested (F-RTO, RFC 5682).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TimeoutCheck {
    FirstResent,
    LastResent,
}

/// The packets that one ACK newly delivers on the current path.
#[derive(Debug, Default)]
struct Delivered {
    weight: usize,
    prior_in_flight: usize,
    newest_original: Option<Sent>,
    newest_resent: Option<Sent>,
    /// Whether a timeout had written off an original that arrived.
    disproves_timeout: bool,
    is_from_earlier_path: bool,
    /// Whether it reports packets that an earlier list had no room for. They measure nothing.
    has_late_reports: bool,
    /// The resent packet whose last copy left first.
    oldest_resent: Option<Sent>,
    /// The order of the latest retransmission among them, or zero.
    last_resent_order: u64,
    /// The flight's horizon before this ACK.
    horizon: u64,
}

impl Delivered {
    /// Beside an original, a resent packet may well have arrived as its first copy.
    fn newest(&self) -> Option<&Sent> {
        self.newest_original.as_ref().or(self.newest_resent.as_ref())
    }

    fn add(&mut self, now: Time, number: u64, packet: &Sent, path: &mut PathState) {
        path.mtu.on_delivered(now, number);
        // A repair made room for it in the list, so it may have arrived at any time.
        let is_revealed = number >= self.horizon && packet.order < self.last_resent_order;
        if is_revealed || packet.fate == Fate::Unreported {
            self.has_late_reports = true;
            return;
        }
        self.weight += packet.weight();
        if packet.sends > 1 {
            self.last_resent_order = self.last_resent_order.max(packet.order);
            if self.oldest_resent.is_none_or(|oldest| packet.order < oldest.order) {
                self.oldest_resent = Some(*packet);
            }
        }
        let newest = if packet.sends == 1 {
            if packet.fate == Fate::TimedOut {
                self.disproves_timeout = true;
            } else if path.rack.is_overtaken(packet) {
                path.rack.on_reordered(now, packet.at, &path.rtt);
                if packet.fate == Fate::Lost {
                    path.bbr.on_spurious_loss(packet.weight());
                }
            }
            &mut self.newest_original
        } else if now - packet.at < path.rtt.min() - path.rtt.min() / 16 {
            // Too soon to answer the retransmission, even as the quickest round trip so far, so an
            // earlier copy arrived.
            if packet.sends == 2 {
                path.bbr.on_spurious_loss(packet.weight());
                path.rack.on_spurious_retransmit(&path.rtt);
            }
            return;
        } else if now - packet.at <= path.rtt.pto() {
            &mut self.newest_resent
        } else {
            // The path has slowed, so it may be any copy. Crediting the last would make all that
            // left before it look lost, and their first copies would keep the mistake going.
            return;
        };
        if newest.is_none_or(|newest| newest.order < packet.order) {
            *newest = Some(*packet);
        }
    }
}

impl Sender {
    pub fn handle_ack(&mut self, now: Time, packet: &Packet, max_backoff: Duration) -> Feedback {
        // A stale ack, or one of packets never sent, discredits the window and the SACKs with it.
        let Some(ack) = self.number_of(packet.header.ack) else { return Feedback::Nothing };
        let acks_more = ack > self.flight.first();
        let was_closed = self.window.bytes() == 0;
        self.window.update(&packet.header, acks_more);
        if acks_more || packet.sack_ranges().len() > 0 {
            if self.retransmit_deadline(max_backoff).is_some_and(|at| now > at + MAX_OVERDUE) {
                self.trusted_from = self.flight.next_order();
            }
            let delivered = self.take_delivered(now, ack, packet);
            self.on_delivered(now, &delivered, acks_more);
        }
        let is_closed = self.window.bytes() == 0;
        if was_closed && !is_closed && self.path.timer.has_expired() {
            // What the peer had no room for need not wait out the backoff.
            self.flight.time_out_all();
            self.path.timer.restart(now);
        }
        match (acks_more, was_closed, is_closed) {
            (true, ..) => Feedback::Advanced,
            (_, true, false) => Feedback::WindowOpened,
            // A receiver always has room to fill a gap, so a closed window does not explain one.
            (_, _, true) if !self.flight.has_sacked() => Feedback::WindowClosed,
            _ => Feedback::Nothing,
        }
    }

    /// The packet number that `seq` stands for, if it is from the first unacknowledged to the next.
    fn number_of(&self, seq: Seq) -> Option<u64> {
        let first = self.flight.first();
        let ahead = seq.ahead_of(self.base.plus(first))?;
        Some(first + ahead).filter(|&number| number <= self.flight.next())
    }

    fn sack_numbers(&self, range: Range<Seq>) -> Option<Range<u64>> {
        let range = self.number_of(range.start)?..self.number_of(range.end)?;
        // A peer that held the first packet would have acknowledged it.
        (range.start > self.flight.first() && !range.is_empty()).then_some(range)
    }

    fn take_delivered(&mut self, now: Time, ack: u64, packet: &Packet) -> Delivered {
        let (prior_in_flight, horizon) = (self.flight.in_flight(), self.flight.horizon());
        let mut delivered = Delivered { prior_in_flight, horizon, ..Delivered::default() };
        let path_start = self.flight.path_start();
        let mut note = |path: &mut PathState, number, sent: &Sent| {
            if sent.order < path_start {
                delivered.is_from_earlier_path = true;
            } else {
                delivered.add(now, number, sent, path);
            }
        };
        self.flight.ack_below(ack, |number, sent| note(&mut self.path, number, sent));
        let mut highest = ack;
        for range in packet.sack_ranges() {
            let Some(range) = self.sack_numbers(range) else { continue };
            highest = highest.max(range.end);
            self.flight.sack(range, |number, sent| {
                note(&mut self.path, number, sent);
                self.channels.iter_mut().for_each(|channels| channels.on_sacked(sent.payload()));
            });
        }
        // A packet with a payload has no room for a list, so it does not say that there is none.
        let has_payload = packet.header.flags.has(Flags::DATA | Flags::END | Flags::MESSAGE);
        if !has_payload || ack >= horizon {
            let is_list_full = packet.sack_ranges().len() == MAX_SACK_RANGES;
            self.flight.set_horizon(is_list_full.then_some(highest));
        }

        self.buffer.advance_to(self.flight.get(ack).map_or(self.next_offset, |first| first.offset));
        self.channels.iter_mut().for_each(|channels| channels.on_acked(self.buffer.start()));
        if self.ending == Ending::Sent && self.flight.is_empty() {
            self.ending = Ending::Acked;
        }
        delivered
    }

    fn on_delivered(&mut self, now: Time, delivered: &Delivered, acks_more: bool) {
        if delivered.weight == 0 && !delivered.is_from_earlier_path && !delivered.has_late_reports {
            return;
        }
        if delivered.disproves_timeout {
            self.flight.undo_timeout();
            self.path.rack.forget_newest();
            self.path.bbr.on_timeout_over();
        }
        // Karn's rule: only an original times the path. An ACK that a later retransmission drew
        // may report it long after it arrived, and so may a SACK after an outage.
        let rtt = (delivered.newest_original)
            .filter(|packet| acks_more || !packet.has_timed_out)
            .filter(|packet| {
                packet.order >= self.trusted_from && packet.order >= delivered.last_resent_order
            })
            .map(|packet| now - packet.at);
        if let Some(rtt) = rtt {
            self.path.rtt.on_sample(rtt);
        } else if let Some(resent) =
            delivered.oldest_resent.filter(|it| it.order >= self.trusted_from)
        {
            self.path.rtt.on_lower_bound(now - resent.at);
            // After a timeout the window is small enough as it is.
            if self.counts.timeouts == 0 {
                self.path.bbr.on_rtt_lower_bound(now - resent.at);
            }
        }
        // A probe whose answer shows no loss must not put off the timeout.
        if acks_more || delivered.newest().is_some() || delivered.is_from_earlier_path {
            let is_repair = delivered.newest_resent.is_some();
            self.path.timer.on_delivered(now, &self.path.rtt, rtt.is_some(), is_repair);
            self.is_probe_due = false;
        }
        if let Some(newest) = delivered.newest() {
            self.path.rack.on_delivered(now, newest);
        }
        // Loss is counted only where deliveries are, or its share would be overstated.
        let horizon = if delivered.has_late_reports { delivered.horizon } else { u64::MAX };
        self.detect_losses(now, horizon.min(self.flight.horizon()));
        self.inform_congestion_control(now, delivered, rtt);
        self.review_timeout(delivered.disproves_timeout, acks_more);
    }

    /// The ACK of the packet that a timeout resent may be its first copy's, with the rest of the
    /// flight close behind. Resending from the front would keep just ahead of those ACKs and
    /// duplicate every packet, so the next to go is the last.
    fn review_timeout(&mut self, is_disproved: bool, acks_more: bool) {
        let Some(check) = self.timeout_check.take() else { return };
        if is_disproved || !self.flight.has_timed_out_original() || self.is_flight_tiny() {
            return;
        }
        let has_room = self.window.bytes() >= self.flight.undelivered();
        if check == TimeoutCheck::FirstResent && acks_more && has_room {
            self.path.bbr.hold_timeout_cwnd();
            (self.is_probe_due, self.timeout_check) = (true, Some(TimeoutCheck::LastResent));
        } else {
            self.path.bbr.on_timeout_confirmed();
        }
    }

    fn is_flight_tiny(&self) -> bool {
        self.flight.undelivered() + self.flight.len() * weight(0) <= TINY_FLIGHT
    }

    fn inform_congestion_control(
        &mut self,
        now: Time,
        delivered: &Delivered,
        rtt: Option<Duration>,
    ) {
        let sample = match delivered.newest() {
            Some(packet) => {
                let sent = (packet.at, packet.snapshot);
                Some(self.delivery.on_delivered(now, delivered.weight, sent, self.path.rtt.min()))
            }
            None => {
                self.delivery.on_delivered_unsampled(delivered.weight);
                None
            }
        };
        if self.flight.first() >= self.recovery_end {
            self.path.bbr.on_timeout_over();
        }
        self.path.bbr.on_ack(&Ack {
            now,
            time_in_minute: self.clock_offset.time_in_minute(now),
            bytes: delivered.weight,
            delivered: self.delivery.delivered(),
            prior_in_flight: delivered.prior_in_flight,
            in_flight: self.flight.in_flight(),
            rtt,
            sample,
            has_late_reports: delivered.has_late_reports,
        });
    }

    fn detect_losses(&mut self, now: Time, counted_below: u64) {
        self.loss_deadline = None;
        while let Some((number, packet)) = self.flight.oldest_in_flight()
            && self.path.rack.is_overtaken(&packet)
        {
            let is_gap_plain = self.flight.has_sacked_at_least(DUP_THRESH);
            let deadline = self.path.rack.deadline(&packet, &self.path.rtt, is_gap_plain);
            if deadline > now {
                self.loss_deadline = Some(deadline);
                break;
            }
            self.flight.mark_lost(number, Fate::Lost);
            // Neither a packet that was too big nor a loss on another path says this one is full.
            let is_too_big = self.path.mtu.is_probe(number)
                || usize::from(packet.len) > self.path.mtu.max_payload();
            if number < counted_below && !is_too_big && packet.order >= self.flight.path_start() {
                self.on_lost(&packet);
            }
        }
    }

    fn on_lost(&mut self, packet: &Sent) {
        // The first flight is one burst. What it loses, or only reorders, says little of the path.
        if !packet.snapshot.is_first_flight() {
            self.path.bbr.on_lost(packet.weight());
        }
        self.path.timer.on_loss();
        if self.flight.first() >= self.recovery_end {
            self.recovery_end = self.flight.next();
            self.counts.recoveries += 1;
            self.path.rack.on_recovery();
        }
    }

    /// Whether the next move is ours, so that the peer's silence means nothing.
    pub(super) fn is_repair_unsent(&self) -> bool {
        self.is_probe_due || self.flight.has_lost() && self.flight.in_flight() == 0
    }

    fn retransmit_deadline(&self, max_backoff: Duration) -> Option<Time> {
        let PathState { timer, rtt, .. } = &self.path;
        (!self.flight.is_empty() && !self.is_repair_unsent())
            .then(|| timer.deadline(rtt, max_backoff, self.awaited()))
    }

    fn awaited(&self) -> Awaited {
        Awaited {
            bytes: self.flight.undelivered(),
            is_tiny: self.is_flight_tiny(),
            may_give_sample: self.flight.ends_with_original(),
        }
    }

    pub fn poll_timeout(&self, max_backoff: Duration) -> Option<Time> {
        let recovery = self.loss_deadline.or_else(|| self.retransmit_deadline(max_backoff));
        recovery.into_iter().chain(self.path.pacer.deadline()).min()
    }

    pub fn handle_timeout(&mut self, now: Time, max_backoff: Duration) {
        self.path.pacer.handle_timeout(now);
        if let Some(deadline) = self.loss_deadline {
            if deadline <= now {
                self.detect_losses(now, self.flight.horizon());
                self.path.timer.on_sent(now, &self.path.rtt, true);
            }
        } else if self.retransmit_deadline(max_backoff).is_some_and(|deadline| deadline <= now) {
            self.flight.distrust_sack_of_first();
            match self.path.timer.on_expired(now, &self.path.rtt, self.is_flight_tiny()) {
                Expiry::Probe => self.is_probe_due = true,
                Expiry::Timeout => self.on_retransmit_timeout(),
            }
        }
    }

    fn on_retransmit_timeout(&mut self) {
        self.counts.timeouts += 1;
        self.flight.time_out_all();
        self.recovery_end = self.flight.next();
        // A peer with no room for the last packet would fail that test for each packet in turn.
        let was_tested = self.timeout_check == Some(TimeoutCheck::LastResent);
        self.timeout_check = (!was_tested).then_some(TimeoutCheck::FirstResent);
        // The silence may be a stall at the peer, or lost ACKs, but any sample is better than none.
        if !self.path.rtt.smoothed().is_zero() {
            self.trusted_from = self.flight.next_order();
        }
        self.path.bbr.on_timeout();
        self.path.pacer = Default::default();
    }
}
