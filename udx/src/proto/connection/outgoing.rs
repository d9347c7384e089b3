//! Packets for the peer.

use std::mem;

use super::{Connection, State};
use crate::proto::time::Time;
use crate::proto::transmit::{Route, Transmit};
use crate::wire::{self, Flags, HEADER_LEN, Header};

impl Connection {
    /// Whether `poll_transmit` should be called, even with no quota. It may still find nothing.
    pub fn wants_control(&self) -> bool {
        let is_unwatched = self.sender.is_waiting() && !self.liveness.is_waiting();
        self.remote.is_some()
            && match &self.state {
                State::Closed(_) => self.linger().is_some_and(|linger| linger.wants_transmit()),
                State::Open | State::Orphaned => {
                    self.receiver.is_ack_due()
                        || self.is_heartbeat_due
                        || is_unwatched
                        || self.succession.as_ref().is_some_and(|it| it.is_last_word_due)
                }
            }
    }

    /// Whether `poll_transmit` should be called with a quota. It may still find nothing.
    pub fn wants_data(&self) -> bool {
        self.remote.is_some() && self.outcome().is_none() && self.sender.wants_transmit()
    }

    /// Whether the next data would be a retransmission.
    pub fn has_repairs(&self) -> bool {
        self.sender.has_repairs()
    }

    #[allow(dead_code, reason = "for the callers without a quota: tests, benchmarks and fuzzing")]
    pub fn wants_transmit(&self) -> bool {
        self.wants_control() || self.wants_data()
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
        self.remote?;
        let transmit = self.next_transmit(now, quota, out)?;
        self.liveness.on_sent(now);
        Some(transmit)
    }

    fn next_transmit(&mut self, now: Time, quota: usize, out: &mut Vec<u8>) -> Option<Transmit> {
        if self.outcome().is_some() {
            return Some(alone(self.linger_mut()?.poll_transmit()?, out));
        }
        let header = self.header(Flags::DATA);
        if let Some(succession) = &mut self.succession
            && mem::take(&mut succession.is_last_word_due)
        {
            return Some(alone(Header { id: header.id, ..succession.last_word() }, out));
        }
        // SACK ranges do not fit beside a full payload, so they go first and alone.
        if self.receiver.is_ack_due() && self.receiver.has_gaps() {
            return Some(self.write_ack(out));
        }
        self.write_data(now, header, quota, out)
            .or_else(|| self.receiver.is_ack_due().then(|| self.write_ack(out)))
            .or_else(|| mem::take(&mut self.is_heartbeat_due).then(|| self.write_heartbeat(out)))
    }

    fn write_data(
        &mut self,
        now: Time,
        header: Header,
        quota: usize,
        out: &mut Vec<u8>,
    ) -> Option<Transmit> {
        let was_end_sent = self.sender.is_end_sent();
        let transmit = self.sender.poll_transmit(now, header, quota, out);
        self.liveness.set_waiting(now, self.sender.is_waiting());
        let transmit = transmit?;
        self.end_acked_end |= !was_end_sent && self.sender.is_end_sent() && self.has_peer_ended();
        self.has_slack = true;
        // A probe may be too big to arrive, and a retransmission's window is taken for old.
        let is_new = self.sender.next_seq() != header.seq;
        if is_new && transmit.segment_len <= HEADER_LEN + self.max_payload() {
            self.receiver.on_ack_sent();
        }
        if transmit.route == Route::Previous {
            wire::readdress(out, self.remote?.previous);
        }
        Some(transmit)
    }

    /// Appends a packet that takes no number, such as a message. The stream must be connected.
    pub fn write_unnumbered(&mut self, now: Time, flags: Flags, payload: &[u8], out: &mut Vec<u8>) {
        self.header(flags).write(out);
        out.extend_from_slice(payload);
        self.liveness.on_sent(now);
    }

    pub(super) fn header(&self, flags: Flags) -> Header {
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

    /// udx-native before 1.20.1 does not know HEARTBEAT, but acknowledges a duplicate. So once a
    /// heartbeat has gone unanswered, the next ones are also empty DATA with an acknowledged number.
    fn write_heartbeat(&mut self, out: &mut Vec<u8>) -> Transmit {
        let plain = self.header(Flags::HEARTBEAT);
        if !self.liveness.on_heartbeat_sent() {
            return alone(plain, out);
        }
        let seq = self.sender.acked_seq().plus(u32::MAX.into());
        alone(Header { flags: Flags::HEARTBEAT | Flags::DATA, seq, ..plain }, out)
    }
}

fn alone(header: Header, out: &mut Vec<u8>) -> Transmit {
    header.write(out);
    Transmit { segment_len: out.len(), route: Route::Current }
}
