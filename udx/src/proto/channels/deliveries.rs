//! Which turns of each channel the peer has, so that a wait for an acknowledgement depends on the
//! channel's own packets alone.

use std::collections::VecDeque;
use std::num::NonZeroU64;
use std::ops::Range;

use super::{ChannelId, Channels};
use crate::proto::spare::release_spare;

/// Turns are numbered from 1.
type Number = NonZeroU64;

/// The oldest and the newest of a channel's turns that are not yet counted as delivered.
#[derive(Clone, Copy, Debug, Default)]
pub struct Chain(Option<(Number, Number)>);

#[derive(Debug)]
struct Sent {
    /// Where its records are in the connection's stream.
    records: Range<u64>,
    /// How much of them is not known to have arrived.
    missing: u32,
    channel: ChannelId,
    /// The offset in the channel that it reaches, and whether it ends the channel.
    reach: (u64, bool),
    next: Option<Number>,
}

#[derive(Debug, Default)]
pub struct Deliveries {
    turns: VecDeque<Sent>,
    dropped: u64,
    /// The peer has the connection's stream up to here.
    acked: u64,
    /// The channels with a turn that has arrived beyond a gap, and is not yet counted.
    sacked: Vec<ChannelId>,
}

impl Deliveries {
    pub fn acked(&self) -> u64 {
        self.acked
    }

    fn get(&mut self, number: Number) -> &mut Sent {
        &mut self.turns[(number.get() - 1 - self.dropped) as usize]
    }

    pub fn push(
        &mut self,
        chain: &mut Chain,
        channel: ChannelId,
        records: Range<u64>,
        reach: (u64, bool),
    ) {
        let number = Number::MIN.saturating_add(self.dropped + self.turns.len() as u64);
        let missing = (records.end - records.start) as u32;
        self.turns.push_back(Sent { records, missing, channel, reach, next: None });
        chain.0.into_iter().for_each(|(_, newest)| self.get(newest).next = Some(number));
        chain.0 = Some((chain.0.map_or(number, |(oldest, _)| oldest), number));
    }

    /// Takes the delivered turns off the front of a chain, and returns how far they reach.
    fn advance(&mut self, chain: &mut Chain) -> Option<(u64, bool)> {
        let mut reach = None;
        while let Some((oldest, newest)) = chain.0
            && let &mut Sent { missing: 0, reach: delivered, next, .. } = self.get(oldest)
        {
            (reach, chain.0) = (Some(delivered), next.map(|next| (next, newest)));
        }
        reach
    }
}

impl Channels {
    /// The peer has the connection's stream up to `offset`.
    pub fn on_acked(&mut self, offset: u64) {
        self.shared.deliveries.acked = offset;
    }

    /// Tells the channels what is acknowledged. That comes after the records that arrived with the
    /// acknowledgement, which may refuse a channel, and after the preface, without which the peer
    /// holds only bytes.
    pub(super) fn count_deliveries(&mut self) {
        if !self.has_heard_preface {
            return;
        }
        while let Some(channel) = self.shared.deliveries.sacked.pop() {
            self.on_turn_delivered(channel);
        }
        let offset = self.shared.deliveries.acked;
        while let Some(turn) =
            self.shared.deliveries.turns.front_mut().filter(|it| it.records.end <= offset)
        {
            turn.missing = 0;
            let channel = turn.channel;
            self.on_turn_delivered(channel);
            self.shared.deliveries.turns.pop_front();
            self.shared.deliveries.dropped += 1;
            release_spare(&mut self.shared.deliveries.turns);
        }
    }

    /// The peer has the packet with these bytes of the connection's stream, beyond a gap.
    pub fn on_sacked(&mut self, packet: Range<u64>) {
        let mut index =
            self.shared.deliveries.turns.partition_point(|it| it.records.end <= packet.start);
        while let Some(turn) =
            self.shared.deliveries.turns.get_mut(index).filter(|it| it.records.start < packet.end)
        {
            let overlap = turn.records.end.min(packet.end) - turn.records.start.max(packet.start);
            turn.missing = turn.missing.saturating_sub(overlap as u32);
            if let Sent { missing: 0, channel, .. } = *turn {
                self.shared.deliveries.sacked.push(channel);
            }
            index += 1;
        }
    }

    fn on_turn_delivered(&mut self, id: ChannelId) {
        self.update(id, |channel, shared| {
            let reach = shared.deliveries.advance(&mut channel.outgoing.chain);
            reach.into_iter().for_each(|reach| channel.outgoing.on_delivered(id, reach, shared));
        });
    }
}
