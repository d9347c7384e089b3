//! A connection whose payloads are the records of channels.

use super::{Connection, Failure};
use crate::proto::channels::{ChannelLimits, Channels, SendRoom};
use crate::proto::time::Time;
use crate::wire::Seq;

impl Connection {
    /// From now on it carries channels. `taken` is what the application has read ahead, and not used.
    /// The stream must be open, connected and not finished.
    pub fn start_channels(&mut self, now: Time, limits: ChannelLimits, nonce: u64, taken: &[u8]) {
        let channels = Channels::new(limits, self.written(), nonce);
        self.sender.channels = Some(Box::new(channels));
        let outcome = self.look_for_preface(taken);
        self.settle_channels(now, outcome);
    }

    pub fn channels(&self) -> Option<&Channels> {
        self.sender.channels.as_deref()
    }

    /// Unless only who waits is changed, `review_channels` must follow before the next transmit.
    pub fn channels_mut(&mut self) -> Option<&mut Channels> {
        self.sender.channels.as_deref_mut()
    }

    /// Does what follows for the connection from any change to its channels.
    pub fn review_channels(&mut self, now: Time) {
        self.settle_channels(now, Ok(()));
    }

    /// `memory` is how much more the host lets the connection hold.
    pub fn channel_room(&self, memory: usize) -> SendRoom {
        SendRoom { unsent: self.sender.max_unsent(), memory: memory.min(self.sender.memory_room()) }
    }

    /// Takes a numbered packet. Until the preface has come, packets wait as a plain stream's do.
    pub(super) fn handle_records(&mut self, now: Time, seq: Seq, payload: &[u8], is_end: bool) {
        let has_room = |ahead| {
            let channels =
                self.channels().filter(|it| it.has_heard_preface() && !payload.is_empty());
            channels.is_none_or(|channels| channels.has_room(ahead == 0))
        };
        if !self.receiver.distance_to(seq).is_none_or(has_room) {
            return self.receiver.refuse();
        }
        let is_new = self.receiver.handle_data(now, seq, payload, is_end);
        let outcome = match self.channels_mut().filter(|channels| channels.has_heard_preface()) {
            Some(channels) if is_new => channels.handle_payload(payload),
            Some(_) => Ok(()),
            None => self.look_for_preface(&[]),
        };
        if outcome.is_err() || self.receiver.has_ended() {
            self.settle_channels(now, outcome);
        } else if let Some(memory) = self.channels().map(Channels::receive_memory) {
            self.receiver.set_channel_memory(memory);
        }
    }

    fn look_for_preface(&mut self, taken: &[u8]) -> Result<(), Failure> {
        let mut bytes = taken.to_vec();
        self.receiver.read(|ready| ready.drain(|part| bytes.extend_from_slice(part)));
        let channels = self.sender.channels.as_deref_mut().filter(|_| !bytes.is_empty());
        let Some(channels) = channels else { return Ok(()) };
        channels.handle_first_bytes(&bytes)?;
        self.receiver
            .pass_packets_on()
            .try_for_each(|payload| channels.handle_payload(payload.as_ref()))
    }

    /// As `review_channels`, where `outcome` is that of the records that have just been handled.
    fn settle_channels(&mut self, now: Time, mut outcome: Result<(), Failure>) {
        if self.channels().is_none() {
            return;
        }
        let (is_open, timeout) = (self.outcome().is_none(), self.timeout());
        self.sender.show_window_to_channels();
        let Some(channels) = self.sender.channels.as_deref_mut() else { return };
        if is_open && self.receiver.has_ended() {
            outcome = outcome.and_then(|()| channels.on_peer_ended());
        }
        channels.review(now, self.receiver.allowance(), timeout);
        self.receiver.set_channel_memory(channels.receive_memory());
        match outcome {
            Err(failure) if is_open => self.close(now, Err(failure)),
            _ if is_open && channels.has_ended() => self.sender.finish(),
            _ => {}
        }
    }

    pub(super) fn handle_channel_timeout(&mut self, now: Time) {
        let Some(channels) = self.channels_mut() else { return };
        let outcome = channels.handle_timeout(now);
        if outcome.is_ok() && channels.is_close_overdue() {
            // With our END acknowledged the peer has everything, though it has not answered.
            let timed_out =
                Failure::TimedOut { after: self.timeout().saturating_mul(2), oversized: None };
            return self.close(now, if self.is_end_acked() { Ok(()) } else { Err(timed_out) });
        }
        self.settle_channels(now, outcome);
    }
}
