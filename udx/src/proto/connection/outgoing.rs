//! Packets for the peer.

use std::mem;
use std::time::Duration;

use super::{Connection, Grants, State};
use crate::proto::path::Path;
use crate::proto::time::Time;
use crate::proto::transmit::{Route, Transmit};
use crate::wire::{self, Flags, HEADER_LEN, Header};

/// A silence after which the stream's own address is suspect, if that is also two probe timeouts.
const MIN_UNANSWERED: Duration = Duration::from_millis(250);

impl Connection {
    /// Whether `poll_transmit` should be called, whatever `may_send` says. It may find nothing.
    pub fn wants_control(&self) -> bool {
        let must_start_clock = self.sender.is_waiting() && !self.liveness.is_waiting();
        self.path().is_some()
            && match &self.state {
                State::Closed(_) => self.linger().is_some_and(|linger| linger.wants_transmit()),
                State::Open | State::Orphaned => {
                    self.receiver.is_ack_due()
                        || self.is_heartbeat_due
                        || must_start_clock
                        || self.has_probe_due()
                        || self.succession.as_ref().is_some_and(|it| it.is_final_packet_due)
                }
            }
    }

    /// Whether the next data would be a retransmission.
    pub fn has_repairs(&self) -> bool {
        self.sender.has_repairs()
    }

    #[allow(dead_code, reason = "for callers that share nothing: tests, benchmarks and fuzzing")]
    pub fn wants_transmit(&self) -> bool {
        self.wants_control() || self.may_send(Grants::UNLIMITED).is_ok()
    }

    /// Replaces the contents of `out` with the next packets to send, if there are any.
    /// Acknowledgements and other control packets leave whatever the `grants`.
    pub fn poll_transmit(
        &mut self,
        now: Time,
        grants: Grants,
        out: &mut Vec<u8>,
    ) -> Option<Transmit> {
        out.clear();
        self.path()?;
        let transmit = self.next_transmit(now, grants, out)?;
        self.liveness.on_sent(now);
        Some(transmit)
    }

    fn next_transmit(&mut self, now: Time, grants: Grants, out: &mut Vec<u8>) -> Option<Transmit> {
        if self.outcome().is_some() {
            let header = self.linger_mut()?.poll_transmit()?;
            return self.write_alone(now, header, &[], out);
        } else if let Some(transmit) = self.write_probe(out) {
            return Some(transmit);
        }
        if let Some(succession) = &mut self.succession
            && mem::take(&mut succession.is_final_packet_due)
        {
            let header = Header { id: self.remote.current, ..succession.final_packet() };
            return self.write_alone(now, header, &[], out);
        }
        // SACK ranges do not fit beside a full payload, so they go first and alone.
        if self.receiver.is_ack_due() && (self.receiver.has_gaps() || self.is_answer_due) {
            return self.write_ack(now, out);
        }
        match self.write_data(now, grants, out) {
            None if self.receiver.is_ack_due() => self.write_ack(now, out),
            None if mem::take(&mut self.is_heartbeat_due) => self.write_heartbeat(now, out),
            data => data,
        }
    }

    fn write_data(&mut self, now: Time, grants: Grants, out: &mut Vec<u8>) -> Option<Transmit> {
        let (header, quota) = (self.header(Flags::DATA), self.quota(grants).unwrap_or(0));
        let was_end_sent = self.sender.is_end_sent();
        let batch = self.sender.poll_transmit(now, header, quota, out);
        self.liveness.set_waiting(now, self.sender.is_waiting());
        self.review_channels(now);
        let batch = batch?;
        self.ping.on_data_sent(now);
        self.end_acked_end |= !was_end_sent && self.sender.is_end_sent() && self.has_peer_ended();
        self.may_have_spare_capacity = true;
        // A probe may be too big to arrive, and a retransmission's window is taken for old.
        let is_new = self.sender.next_seq() != header.seq;
        if is_new && batch.segment_len <= HEADER_LEN + self.max_payload() {
            self.receiver.on_ack_sent();
        }
        let transmit = match self.paths.previous().filter(|_| batch.route == Route::Previous) {
            Some(previous) => {
                wire::readdress(out, self.remote.previous);
                return Some(self.transmit_by(previous, out.len()));
            }
            None => self.transmit_by_current(now, batch.segment_len)?,
        };
        if let Some(validation) = &mut self.validation {
            validation.on_data_sent(out.len(), self.sender.acked());
        }
        Some(Transmit { may_fragment: batch.route != Route::Current, ..transmit })
    }

    /// Writes an unordered message into the empty buffer `out`, unless the path may not be sent it.
    pub fn write_message(
        &mut self,
        now: Time,
        payload: &[u8],
        out: &mut Vec<u8>,
    ) -> Option<Transmit> {
        self.liveness.on_sent(now);
        self.on_untimed_packets(now, 1);
        let transmit = self.write_alone(now, self.header(Flags::MESSAGE), payload, out)?;
        Some(Transmit {
            may_fragment: payload.len() > self.max_payload(),
            confirm: None,
            ..transmit
        })
    }

    pub(super) fn header(&self, flags: Flags) -> Header {
        Header {
            flags,
            data_offset: 0,
            id: self.remote.current,
            window: self.receiver.window().try_into().unwrap_or(u32::MAX),
            seq: self.sender.next_seq(),
            ack: self.receiver.ack(),
        }
    }

    fn write_ack(&mut self, now: Time, out: &mut Vec<u8>) -> Option<Transmit> {
        let flags = if self.receiver.has_gaps() { Flags::SACK } else { Flags::BARE_ACK };
        self.header(flags).write(out);
        self.receiver.write_sack_ranges(out);
        self.receiver.on_ack_sent();
        self.is_answer_due = false;
        self.transmit_unnumbered(now, flags, out.len())
    }

    /// udx-native before 1.20.1 does not know HEARTBEAT, but acknowledges a duplicate. So once a
    /// heartbeat has gone unanswered, the next ones are also empty DATA with an acknowledged number.
    fn write_heartbeat(&mut self, now: Time, out: &mut Vec<u8>) -> Option<Transmit> {
        let mut header = self.header(Flags::HEARTBEAT);
        self.ping.on_heartbeat_sent(now);
        if self.liveness.on_heartbeat_sent() {
            header.flags = Flags::HEARTBEAT | Flags::DATA;
            header.seq = self.sender.acked_seq().plus(u32::MAX.into());
        }
        match (self.validation.as_ref().map(|it| it.token), self.announced_id) {
            (Some(token), _) => self.write_alone(now, header, &token, out),
            (None, Some(id)) => self.write_alone(now, header, &id.to_le_bytes(), out),
            (None, None) => self.write_alone(now, header, &[], out),
        }
    }

    fn write_alone(
        &mut self,
        now: Time,
        header: Header,
        payload: &[u8],
        out: &mut Vec<u8>,
    ) -> Option<Transmit> {
        header.write(out);
        out.extend_from_slice(payload);
        self.transmit_unnumbered(now, header.flags, out.len())
    }

    /// Nothing repairs such a packet, so one that an unvalidated address may not be sent is left out.
    fn transmit_unnumbered(&mut self, now: Time, flags: Flags, len: usize) -> Option<Transmit> {
        let may_use_reserve = flags.has(Flags::HEARTBEAT | Flags::DESTROY);
        let may_leave = self.validation.as_mut().is_none_or(|it| it.spend(len, may_use_reserve));
        if may_leave { self.transmit_by_current(now, len) } else { None }
    }

    fn transmit_by_current(&mut self, now: Time, segment_len: usize) -> Option<Transmit> {
        let is_long = |wait| wait > MIN_UNANSWERED && wait > self.pto() * 2;
        let is_unanswered =
            self.waiting_since().is_some_and(|since| is_long(now - since)) || self.seems_unheard();
        let path = Path { local_ip: self.paths.next_source(now, is_unanswered), ..self.path()? };
        Some(self.transmit_by(path, segment_len))
    }

    fn transmit_by(&self, path: Path, segment_len: usize) -> Transmit {
        let confirm = self.confirm.as_deref().copied().filter(|_| self.validation.is_none());
        Transmit { path, segment_len, may_fragment: false, confirm }
    }
}
