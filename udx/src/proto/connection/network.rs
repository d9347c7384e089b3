//! A connection's packets and timers.

use std::mem;
use std::time::Duration;

use super::{Connection, Failure, State};
use crate::proto::sender::Feedback;
use crate::proto::time::Time;
use crate::proto::transmit::{Route, Transmit};
use crate::wire::{self, Flags, HEADER_LEN, Header, Packet};

/// How long a stream is quiet before it gives spare capacity back.
const TRIM_DELAY: Duration = Duration::from_secs(1);

impl Connection {
    /// Takes a packet from the peer, and returns its payload if it is a message.
    pub fn handle_packet<'a>(&mut self, now: Time, packet: &Packet<'a>) -> Option<&'a [u8]> {
        let Header { flags, seq, .. } = packet.header;
        if self.outcome().is_some() {
            self.handle_lingering_packet(now, packet);
            return None;
        }
        // Packets come before timers, and may restart the one that would show a suspension.
        if self.liveness.could_be_suspension(now - self.liveness.heard_at())
            && let Some(due) = self.poll_timeout()
        {
            self.liveness.on_woken(now, due);
        }
        self.liveness.on_heard(now);
        if flags.has(Flags::HEARTBEAT) {
            self.receiver.request_ack();
            return None;
        }
        self.handle_ack(now, packet);
        if flags.has(Flags::DESTROY) {
            match seq.ahead_of(self.receiver.ack()) {
                Some(_) => self.close(now, Err(Failure::Reset)),
                None => self.close_if_done(now),
            }
            return None;
        }
        if self.is_orphan() && self.means_more_data(packet) {
            self.destroy(now);
            return None;
        }
        self.handle_data(packet);
        self.close_if_done(now);
        (flags.has(Flags::MESSAGE) && !flags.has(Flags::DATA)).then_some(packet.payload)
    }

    /// Whether the packet has new bytes, or shows by its number that some are on their way.
    pub(super) fn means_more_data(&self, packet: &Packet) -> bool {
        let Header { flags, seq, .. } = packet.header;
        let has_bytes = flags.has(Flags::DATA) && !packet.payload.is_empty();
        flags.has(Flags::DATA | Flags::END)
            && self.receiver.distance_to(seq).is_some_and(|ahead| has_bytes || ahead > 0)
    }

    pub(super) fn handle_data(&mut self, packet: &Packet) {
        let Header { flags, seq, .. } = packet.header;
        if flags.has(Flags::DATA | Flags::END) {
            let payload = if flags.has(Flags::DATA) { packet.payload } else { &[] };
            self.receiver.handle_data(seq, payload, flags.has(Flags::END));
            self.has_slack = true;
        }
    }

    pub(super) fn handle_ack(&mut self, now: Time, packet: &Packet) {
        match self.sender.handle_ack(now, packet, self.liveness.max_backoff()) {
            Feedback::Nothing => {}
            // Nobody is left to give up on an orphan, so a stalled reader cannot hold it for ever.
            Feedback::WindowClosed | Feedback::WindowOpened if self.is_orphan() => {}
            Feedback::WindowClosed => self.liveness.on_excused(now),
            Feedback::WindowOpened | Feedback::Advanced => self.liveness.on_progress(now),
        }
        self.liveness.set_waiting(now, self.sender.is_waiting());
    }

    /// Whether `poll_transmit` should be called. It may still find nothing to send.
    pub fn wants_transmit(&self) -> bool {
        let is_unwatched = self.sender.is_waiting() && !self.liveness.is_waiting();
        self.remote.is_some()
            && match &self.state {
                State::Closed(linger) if !linger.is_clean() => linger.is_destroy_due(),
                State::Closed(_) => self.receiver.is_ack_due() || self.sender.wants_transmit(),
                State::Open | State::Orphaned => {
                    self.receiver.is_ack_due()
                        || self.is_heartbeat_due
                        || is_unwatched
                        || self.sender.wants_transmit()
                }
            }
    }

    /// Replaces the contents of `out` with the next packets to send, if there are any.
    ///
    /// Data stops once it has reached `quota` bytes, for limits that streams share. With none,
    /// only acknowledgements and other control packets leave.
    pub fn poll_transmit(
        &mut self,
        now: Time,
        quota: usize,
        out: &mut Vec<u8>,
    ) -> Option<Transmit> {
        out.clear();
        let remote = self.remote?;
        if let State::Closed(linger) = &mut self.state
            && !linger.is_clean()
        {
            return linger.take_destroy().then(|| self.write_control(Flags::DESTROY, out));
        }
        // SACK ranges do not fit beside a full payload, so they go first and alone.
        if self.receiver.is_ack_due() && self.receiver.has_gaps() {
            return Some(self.write_ack(out));
        }
        let (header, was_end_sent) = (self.header(Flags::DATA), self.sender.is_end_sent());
        let data = self.sender.poll_transmit(now, header, quota, out);
        self.liveness.set_waiting(now, self.sender.is_waiting());
        if let Some(transmit) = data {
            self.end_acked_end |=
                !was_end_sent && self.sender.is_end_sent() && self.has_peer_ended();
            self.has_slack = true;
            // A probe may be too big to arrive, and a retransmission's window is taken for old.
            let is_new = self.sender.next_seq() != header.seq;
            if is_new && transmit.segment_len <= HEADER_LEN + self.max_payload() {
                self.receiver.on_ack_sent();
            }
            if transmit.route == Route::Previous {
                wire::readdress(out, remote.previous);
            }
            data
        } else if self.receiver.is_ack_due() {
            Some(self.write_ack(out))
        } else {
            mem::take(&mut self.is_heartbeat_due).then(|| self.write_control(Flags::HEARTBEAT, out))
        }
    }

    /// Appends a message to `out`. The stream must be connected.
    pub fn write_message(&self, payload: &[u8], out: &mut Vec<u8>) {
        self.header(Flags::MESSAGE).write(out);
        out.extend_from_slice(payload);
    }

    fn header(&self, flags: Flags) -> Header {
        Header {
            flags,
            data_offset: 0,
            id: self.remote.map_or(0, |ids| ids.current),
            window: self.receiver.window().try_into().unwrap_or(u32::MAX),
            seq: self.sender.next_seq(),
            ack: self.receiver.ack(),
        }
    }

    fn write_ack(&mut self, out: &mut Vec<u8>) -> Transmit {
        let flags = if self.receiver.has_gaps() { Flags::SACK } else { Flags::BARE_ACK };
        self.header(flags).write(out);
        self.receiver.write_sack_ranges(out);
        self.receiver.on_ack_sent();
        Transmit { segment_len: out.len(), route: Route::Current }
    }

    fn write_control(&self, flags: Flags, out: &mut Vec<u8>) -> Transmit {
        self.header(flags).write(out);
        Transmit { segment_len: out.len(), route: Route::Current }
    }

    /// When `handle_timeout` should next be called. Calling it earlier is harmless.
    pub fn poll_timeout(&self) -> Option<Time> {
        self.remote?;
        if let State::Closed(linger) = &self.state {
            return self.linger_deadline(linger);
        }
        let sender = self.sender.poll_timeout(self.liveness.max_backoff());
        [sender, self.give_up_at(), self.heartbeat_at(), self.announce_at(), self.trim_at()]
            .into_iter()
            .flatten()
            .min()
    }

    pub fn handle_timeout(&mut self, now: Time) {
        let Some(due) = self.poll_timeout().filter(|&due| due <= now) else { return };
        if self.outcome().is_some() {
            return self.handle_lingering_timeout(now);
        }
        self.liveness.on_woken(now, due);
        let is_due = |deadline: Option<Time>| deadline.is_some_and(|deadline| deadline <= now);
        if is_due(self.give_up_at()) {
            return self.give_up(now);
        }
        self.sender.handle_timeout(now, self.liveness.max_backoff());
        if is_due(self.heartbeat_at()) {
            self.is_heartbeat_due = true;
            self.liveness.on_heartbeat(now, self.sender.is_window_closed());
        }
        if is_due(self.announce_at()) {
            self.receiver.request_ack();
            self.announcement = self.announcement.and_then(|last| last.repeated(now));
        }
        if is_due(self.trim_at()) {
            self.trim();
        }
    }

    fn heartbeat_at(&self) -> Option<Time> {
        self.liveness.next_heartbeat(self.sender.is_window_closed(), self.sender.pto())
    }

    fn announce_at(&self) -> Option<Time> {
        Some(self.announcement?.due_at(self.sender.pto(), self.liveness.max_backoff()))
    }

    fn trim_at(&self) -> Option<Time> {
        (self.has_slack && !self.sender.is_waiting()).then(|| self.liveness.heard_at() + TRIM_DELAY)
    }

    pub(super) fn trim(&mut self) {
        self.sender.shrink_to_fit();
        self.receiver.shrink_to_fit();
        self.has_slack = false;
    }
}
