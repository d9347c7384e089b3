//! Packets from the peer.

use std::time::Duration;

use super::restart::Finding;
use super::{Connection, Failure};
use crate::proto::path::Run;
use crate::proto::random::Random;
use crate::proto::sender::Feedback;
use crate::proto::time::Time;
use crate::wire::{Flags, Header, Packet, Seq};

/// More packets than a peer can have unacknowledged, so more than its numbers can trail ours.
pub const MAX_LAG: u64 = 1 << 16;
/// An ack that is ahead by more than this is not from an earlier stream, but numbered otherwise.
const MAX_FOREIGN_LEAD: u64 = 1 << 24;
/// Old data after a silence this long comes from the peer's timer, and not from a burst of repairs.
const MIN_RETRY_PAUSE: Duration = Duration::from_millis(100);
/// One retry is explained by one lost ACK.
const RETRIES_WHEN_UNHEARD: u8 = 2;

impl Connection {
    /// Takes packets that `screen` or the firewall has let in, and shows `on_message` the messages.
    pub fn handle_run(
        &mut self,
        now: Time,
        run: &Run,
        random: &mut Random,
        mut on_message: impl FnMut(&[u8]),
    ) {
        let is_current = self.paths.is_on(&run.from);
        let mut untimed = 0;
        for datagram in run.datagrams() {
            let Some(packet) = Packet::parse(datagram) else {
                self.malformed_packets += 1;
                continue;
            };
            self.handle_packet(now, &packet).into_iter().for_each(&mut on_message);
            untimed += usize::from(
                !packet.payload.is_empty() && !packet.header.flags.has(Flags::HEARTBEAT),
            );
            if !packet.header.is_numbered() {
                self.handle_probe(&packet, &run.from, is_current);
            }
        }
        if untimed > 0 {
            self.on_untimed_packets(now, untimed);
        }
        if is_current {
            self.on_path_heard(now, run, random);
        }
        self.review_channels(now);
    }

    /// The part of `handle_run` that no path matters to. Returns the payload of a message.
    pub fn handle_packet<'a>(&mut self, now: Time, packet: &Packet<'a>) -> Option<&'a [u8]> {
        let Header { flags, seq, .. } = packet.header;
        if self.outcome().is_some() {
            self.linger_mut()?.handle_packet(now, packet);
            return None;
        } else if !self.is_from_peer(now, packet) {
            return None;
        }
        self.count_retry(now, &packet.header);
        self.on_heard(now, &packet.header);
        if flags.has(Flags::HEARTBEAT) {
            // A peer that sends a token may say no more until it hears from us again.
            if !packet.payload.is_empty() {
                self.liveness.on_flow();
            }
            self.liveness.note_heartbeat();
            self.receiver.request_ack();
            self.is_answer_due = true;
            return None;
        }
        self.handle_ack(now, packet);
        self.is_peer_gone |=
            flags == Flags::GONE && self.has_peer_ended() && seq == self.receiver.ack();
        if flags.has(Flags::DESTROY) {
            match seq.ahead_of(self.receiver.ack()) {
                Some(_) => self.on_reset(now, packet.header),
                None => self.close_if_done(now),
            }
            return None;
        }
        if !self.is_orphan() {
            self.handle_data(now, packet);
        } else if !self.handle_unwanted_data(now, packet) {
            self.destroy(now);
            return None;
        }
        self.close_if_done(now);
        (flags.has(Flags::MESSAGE) && !flags.has(Flags::DATA)).then_some(packet.payload)
    }

    /// Whether the packet belongs to this stream, and not to an earlier or later one with its ids.
    fn is_from_peer(&mut self, now: Time, packet: &Packet) -> bool {
        let header = &packet.header;
        if self.divert_to_predecessor(now, header) {
            return false;
        }
        // A peer whose first packet acknowledges what was never sent is answering an earlier stream.
        let lead = header.ack.ahead_of(self.sender.next_seq()).unwrap_or(0);
        let is_foreign = !self.has_heard_peer && (1..MAX_FOREIGN_LEAD).contains(&lead);
        if is_foreign && !header.flags.has(Flags::DESTROY) {
            return false;
        }
        let finding = self.examine(packet);
        match finding {
            Finding::Consistent => self.has_heard_peer = true,
            // Nothing more can be misread, and the peer may just have closed and opened again.
            _ if self.has_peer_ended() => {}
            Finding::Suspect => self.is_heartbeat_due = true,
            Finding::Restarted => self.close(now, Err(Failure::Restarted)),
        }
        finding == Finding::Consistent
    }

    fn examine(&mut self, packet: &Packet) -> Finding {
        let Header { flags, seq, ack, .. } = packet.header;
        let acks_nothing = ack == self.sender.base() && self.sender.packets_acked() < 1 << 31;
        let is_sound = acks_nothing || self.sender.next_seq().ahead_of(ack).is_some();
        if flags.has(Flags::HEARTBEAT | Flags::DESTROY) || !is_sound {
            return Finding::Consistent;
        }
        self.history.examine(packet, self.receiver.early_number(seq), acks_nothing)
    }

    /// Whether both of a packet's numbers are such as the peer could send now.
    pub(in crate::proto) fn fits(&self, header: &Header) -> bool {
        let trails_by = self.sender.next_seq().ahead_of(header.ack);
        let unacked = self.unacked_packets();
        trails_by.is_some_and(|by| by <= unacked + self.sender.packets_acked().min(MAX_LAG))
            // Its number is one before the oldest unacknowledged, which may be one before the first.
            && self.receiver.fits(header.seq.plus(header.is_disguised_heartbeat().into()), MAX_LAG)
    }

    /// Whether every packet that the peer numbered before `seq` has arrived.
    pub(super) fn has_all_before(&self, seq: Seq) -> bool {
        self.receiver.distance_to(seq).is_none_or(|ahead| ahead == 0)
    }

    /// Whether the peer keeps trying again, as if nothing of ours reached it.
    pub(super) fn seems_unheard(&self) -> bool {
        self.peer_retries >= RETRIES_WHEN_UNHEARD
    }

    fn count_retry(&mut self, now: Time, header: &Header) {
        if !header.flags.has(Flags::DATA | Flags::END) {
            let is_answer = !header.flags.has(Flags::HEARTBEAT | Flags::MESSAGE);
            self.peer_retries = if is_answer { 0 } else { self.peer_retries };
        } else if header.seq == self.receiver.ack() {
            self.peer_retries = 0;
        } else if now - self.liveness.heard_at() >= MIN_RETRY_PAUSE {
            self.peer_retries = self.peer_retries.saturating_add(1);
        }
    }

    fn on_heard(&mut self, now: Time, &Header { flags, window, .. }: &Header) {
        // Packets come before timers, and may restart the one that would show a suspension.
        if self.liveness.could_be_suspension(now - self.liveness.heard_at())
            && let Some(due) = self.poll_timeout()
        {
            self.liveness.on_woken(now, due);
        }
        if flags == Flags::BARE_ACK {
            self.time_heartbeat(now);
        }
        // An ACK of data, or of a window that has opened, may have left before the heartbeat came.
        let has_other_cause =
            self.unacked_packets() > 0 || window as usize != self.sender.peer_window();
        if (flags == Flags::BARE_ACK || flags == Flags::SACK) && !has_other_cause {
            self.ping.on_answer(now);
        }
        self.liveness.on_heard(now);
        if flags.has(Flags::DATA | Flags::MESSAGE) && !flags.has(Flags::HEARTBEAT) {
            self.liveness.on_flow();
        } else if !flags.has(Flags::END | Flags::HEARTBEAT) {
            self.liveness.on_answered(now);
        }
    }

    /// Data has come, or messages have come or gone.
    pub(super) fn on_untimed_packets(&mut self, now: Time, count: usize) {
        self.is_heartbeat_due |=
            self.ping.on_flow(now, count) && self.unacked() == 0 && self.unacked_packets() == 0;
    }

    /// An outage or a move also delays an answer, so the estimate rises slowly and falls at once.
    fn time_heartbeat(&mut self, now: Time) {
        let is_only_question = !self.liveness.is_waiting() && self.path_probes.is_none();
        if let Some(asked_at) = self.liveness.waiting_since().filter(|_| is_only_question) {
            let most =
                if self.heartbeat_ms == 0 { u16::MAX } else { self.heartbeat_ms.saturating_mul(2) };
            self.heartbeat_ms = (now - asked_at).as_millis().clamp(1, most.into()) as u16;
        }
    }

    pub(super) fn handle_data(&mut self, now: Time, packet: &Packet) {
        let Header { flags, seq, .. } = packet.header;
        if flags.has(Flags::DATA | Flags::END) {
            let payload = if flags.has(Flags::DATA) { packet.payload } else { &[] };
            if self.channels().is_some() {
                self.handle_records(now, seq, payload, flags.has(Flags::END));
            } else {
                self.receiver.handle_data(now, seq, payload, flags.has(Flags::END));
            }
            self.may_have_spare_capacity = true;
        }
    }

    fn handle_ack(&mut self, now: Time, packet: &Packet) {
        match self.sender.handle_ack(now, packet, self.liveness.max_backoff()) {
            Feedback::Nothing => {}
            // Nobody is left to give up on an orphan, so a stalled reader cannot hold it for ever.
            Feedback::WindowClosed | Feedback::WindowOpened if self.is_orphan() => {}
            Feedback::WindowClosed => self.liveness.on_window_closed(now),
            Feedback::WindowOpened | Feedback::Advanced => self.liveness.on_progress(now),
        }
        self.liveness.set_waiting(now, self.sender.is_waiting());
    }
}
