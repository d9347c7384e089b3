//! How all channels end together: what was written leaves, then a CLOSE, then the connection's END.

use std::mem;
use std::time::Duration;

use bytes::Bytes;

use super::outgoing::IDLE_SWEEPS;
use super::{ChannelError, Channels, Packets};
use crate::proto::connection::Failure;
use crate::proto::time::Time;
use crate::wire::{RECORD_HEADER_LEN, Record};

/// What an application gives as its reason for closing.
#[derive(Clone, Debug, Default)]
pub struct Close {
    pub code: u32,
    pub reason: Bytes,
}

/// Why something that was written has been given up, though neither application reset its channel.
#[derive(Clone, Copy, Debug)]
pub enum Undelivered {
    /// Its reader took nothing for the length of the timeout.
    Stalled,
    PeerClosed,
}

#[derive(Debug)]
pub(super) enum Phase {
    Open,
    /// Nothing more may be written, and what has been is leaving.
    Draining(Close),
    /// The last record is in a packet.
    Ending,
    Over,
}

impl Phase {
    pub fn check_open(&self) -> Result<(), ChannelError> {
        if matches!(self, Self::Open) { Ok(()) } else { Err(ChannelError::Closed) }
    }

    pub fn may_send(&self) -> bool {
        matches!(self, Self::Open | Self::Draining(_))
    }

    pub fn is_over(&self) -> bool {
        matches!(self, Self::Over)
    }
}

impl Channels {
    /// Does nothing if either side has begun to close.
    pub fn close(&mut self, close: Close) {
        if self.shared.phase.check_open().is_ok() {
            (self.shared.phase, self.shared.has_orphans) = (Phase::Draining(close), true);
            self.report_availability();
            self.update_all(|_, _| {});
        }
    }

    /// The reason that the peer has given, once all that it sent before has arrived.
    pub fn peer_close(&self) -> Option<&Close> {
        self.peer_close.as_ref().filter(|_| self.shared.has_peer_ended)
    }

    pub fn undelivered(&self) -> Option<Undelivered> {
        self.shared.undelivered
    }

    /// Whether the connection's END should follow what is in packets.
    pub fn has_ended(&self) -> bool {
        !self.shared.phase.may_send()
    }

    pub(super) fn is_close_due(&self) -> bool {
        matches!(self.shared.phase, Phase::Draining(_))
            && self.shared.unsent == 0
            && self.shared.schedule.is_empty()
    }

    pub(super) fn write_close(&mut self, packets: &mut Packets) {
        if let Phase::Draining(Close { code, reason }) = &self.shared.phase
            && packets.make_room(RECORD_HEADER_LEN + reason.len())
        {
            packets.write(Record::Close { code: *code, reason });
            self.shared.phase = Phase::Ending;
        }
    }

    /// The peer's END has arrived, and all before it. What has yet to leave is given up.
    pub fn on_peer_ended(&mut self) -> Result<(), Failure> {
        if !self.has_heard_preface() {
            return Err(Failure::NoChannels("it has ended the stream"));
        } else if self.peer_close.is_none() && self.shared.phase.may_send() {
            return Err(Failure::BrokenRule(
                "it has ended the stream without closing its channels",
            ));
        } else if !mem::replace(&mut self.shared.has_peer_ended, true) {
            self.shared.phase = Phase::Ending;
            self.report_availability();
            self.update_all(|channel, shared| {
                if channel.outgoing.unsent() > 0 {
                    shared.undelivered.get_or_insert(Undelivered::PeerClosed);
                }
                if !channel.outgoing.is_all_sent() {
                    channel.outgoing.fail(ChannelError::Closed);
                }
            });
        }
        Ok(())
    }

    /// The connection has closed. What has arrived can still be read, unless it `is_destroyed`.
    pub fn on_closed(&mut self, is_destroyed: bool) {
        self.count_deliveries();
        let shared = &mut self.shared;
        (shared.phase, shared.has_peer_ended, self.is_preface_due) = (Phase::Over, true, false);
        self.report_availability();
        self.update_all(|channel, _| {
            channel.outgoing.fail(ChannelError::Closed);
            channel.outgoing.chain = Default::default();
            if is_destroyed {
                channel.incoming.discard();
            }
        });
        (self.shared.schedule, self.shared.control, self.shared.deliveries) = Default::default();
    }

    /// Closes once the application has let go of everything, and keeps the timer of sweeps set.
    pub(super) fn review_closing(&mut self, now: Time, timeout: Duration) {
        if !self.has_owner && self.in_use == 0 {
            self.close(Close::default());
        }
        if self.shared.has_orphans || self.is_closing() || !self.has_heard_preface {
            self.sweep_at.get_or_insert(now + timeout / u32::from(IDLE_SWEEPS));
        }
    }

    fn is_closing(&self) -> bool {
        self.shared.phase.check_open().is_err()
    }

    /// Whether a close has made no progress for two timeouts. After one, stalled channels are reset,
    /// so that the others still get their CLOSE.
    pub fn is_close_overdue(&self) -> bool {
        self.idle_sweeps > 2 * IDLE_SWEEPS
    }

    /// Gives up on what has waited too long. Fails if that is the peer's preface.
    pub(super) fn sweep(&mut self) -> Result<(), Failure> {
        let (acked, has_read) =
            (self.shared.deliveries.acked(), mem::take(&mut self.has_peer_read));
        let has_progressed = mem::replace(&mut self.acked_at_sweep, acked) < acked || has_read;
        let is_idle = !self.has_heard_preface || self.is_closing() && !has_progressed;
        self.idle_sweeps = if is_idle { self.idle_sweeps + 1 } else { 0 };
        if !self.has_heard_preface && self.idle_sweeps >= IDLE_SWEEPS {
            return Err(Failure::NoChannels("it has sent nothing within the timeout"));
        }
        // A peer may read one channel after another, and a close has only so much left to deliver.
        let is_working_through = self.is_closing() && has_read;
        if self.shared.has_orphans && !is_working_through {
            self.sweep_orphans();
        }
        Ok(())
    }

    fn sweep_orphans(&mut self) {
        self.shared.has_orphans = false;
        self.update_all(|channel, shared| {
            if channel.halves == 0 || shared.phase.check_open().is_err() {
                channel.outgoing.sweep(shared);
                shared.has_orphans |= channel.outgoing.unsent() > 0;
            }
        });
    }
}
