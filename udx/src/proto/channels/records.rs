//! Records from the peer.

use super::allowance::ChannelAllowance;
use super::{Channel, ChannelId, Channels, Close, Shared};
use crate::proto::connection::Failure;
use crate::wire::{Preface, Record};

/// The rule that the peer has broken, if it has.
type Verdict = Result<(), &'static str>;

impl Channels {
    /// Takes all that has come in order since the stream's plain bytes, which is whole packets.
    pub fn handle_first_bytes(&mut self, bytes: &[u8]) -> Result<(), Failure> {
        let (preface, rest) = Preface::parse(bytes).map_err(Failure::NoChannels)?;
        if preface.nonce == self.nonce {
            return Err(Failure::NoChannels("it only echoes what it is sent"));
        }
        (self.has_heard_preface, self.idle_sweeps) = (true, 0);
        self.handle_payload(rest)?;
        self.use_grown_allowance();
        Ok(())
    }

    /// Takes the payload of a packet that has not come before.
    pub fn handle_payload(&mut self, mut payload: &[u8]) -> Result<(), Failure> {
        while let Some(record) = Record::parse(&mut payload).map_err(Failure::BrokenRule)? {
            self.handle_record(record).map_err(Failure::BrokenRule)?;
        }
        Ok(())
    }

    fn handle_record(&mut self, record: Record) -> Verdict {
        let limit = self.limits.channel_memory;
        match record {
            Record::Piece { channel, offset, bytes, is_last } => {
                self.on_channel(channel, |it, shared| {
                    let window = shared.given.window(it.incoming.reported());
                    it.incoming.handle_piece(offset, bytes, is_last, (window, limit))
                })?
            }
            Record::Read { channel, offset } => {
                self.has_peer_read = true;
                self.on_channel(channel, |it, _| it.outgoing.handle_read(offset))?
            }
            Record::Reset { channel, code } => self.on_channel(channel, |it, _| {
                it.incoming.handle_reset(code);
                Ok(())
            })?,
            Record::Stop { channel, offset, code } => self.on_channel(channel, |it, _| {
                it.outgoing.handle_stop(offset, code);
                Ok(())
            })?,
            Record::Channels { count } => {
                self.ours.allowed = self.ours.allowed.max(count);
                self.report_availability();
            }
            Record::Allowance { serial, initial, most } => {
                self.shared.handle_allowance(ChannelAllowance { serial, initial, most })?;
            }
            Record::Close { code, reason } => {
                self.peer_close
                    .get_or_insert_with(|| Close { code, reason: reason.to_vec().into() });
            }
        }
        Ok(())
    }

    /// Any record opens a channel of the peer's, and those with lower numbers before it.
    fn on_channel(
        &mut self,
        as_sent: u64,
        handle: impl FnOnce(&mut Channel, &mut Shared) -> Verdict,
    ) -> Verdict {
        let id = ChannelId(as_sent ^ 1);
        if id.is_ours() && id.number() >= self.ours.opened {
            return Err("it has named a channel that this side has not opened");
        } else if !id.is_ours() && id.number() >= self.theirs.opened {
            if id.number() >= self.theirs.allowed {
                return Err("it has opened more channels than it was allowed");
            }
            for number in std::mem::replace(&mut self.theirs.opened, id.number() + 1)..=id.number()
            {
                self.all.insert(
                    ChannelId::new(number, false),
                    Box::new(Channel { halves: 2, ..Channel::default() }),
                );
            }
            self.report_availability();
            self.refuse_if_unowned();
        }
        self.update(id, handle).unwrap_or(Ok(()))
    }
}

impl Shared {
    fn handle_allowance(&mut self, new: ChannelAllowance) -> Verdict {
        if new.initial == 0 || new.most == 0 {
            return Err("it has given an allowance of nothing");
        } else if new.serial > self.taken.serial {
            self.has_allowance_grown |=
                new.initial > self.taken.initial || new.most > self.taken.most;
            self.taken = new;
        }
        Ok(())
    }
}
