//! Evidence that the peer is no longer the stream that it was. With no handshake, a peer that
//! starts again with the same ids looks like the old one, except that it begins at the beginning.

use crate::wire::{Flags, Header, Packet, Seq};

/// A first flight's worth. A peer that has started again resends these until they are acknowledged.
const FINGERPRINTS: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Finding {
    Consistent,
    /// The answer to a heartbeat will tell.
    Suspect,
    Restarted,
}

/// What the peer's ACKs say about when it first acknowledged something.
#[derive(Clone, Copy, Debug, Default)]
enum FirstAck {
    #[default]
    NotSeen,
    /// Every packet from this number on was made later.
    Before(Seq),
    /// It had seq 0, which some implementations put in every ACK, and a packet contradicted it.
    InDoubt,
    Undated,
}

#[derive(Debug, Default)]
pub struct PeerHistory {
    /// Of the peer's first packets, by number. Zero stands for one not seen.
    fingerprints: Option<Box<[u32; FINGERPRINTS]>>,
    first_ack: FirstAck,
}

impl PeerHistory {
    /// `number` is the packet's, counted from the peer's first. `acks_nothing` says that its ack is
    /// still the number of our first packet.
    pub fn examine(&mut self, packet: &Packet, number: Option<u64>, acks_nothing: bool) -> Finding {
        match self.examine_ack(&packet.header, acks_nothing) {
            Finding::Consistent if self.has_other_content(packet, number) => Finding::Restarted,
            finding => finding,
        }
    }

    fn has_other_content(&mut self, packet: &Packet, number: Option<u64>) -> bool {
        let is_numbered = packet.header.flags.has(Flags::DATA | Flags::END);
        let Some(number) = number.filter(|&it| is_numbered && it < FINGERPRINTS as u64) else {
            return false;
        };
        let known = &mut self.fingerprints.get_or_insert_default()[number as usize];
        let seen = fingerprint(packet);
        if *known == 0 {
            *known = seen;
        }
        *known != seen
    }

    /// A peer that has started again can never acknowledge anything: what its former self
    /// acknowledged is not sent again.
    fn examine_ack(&mut self, header: &Header, acks_nothing: bool) -> Finding {
        let is_numbered = header.flags.has(Flags::DATA | Flags::END);
        let is_ack = !is_numbered && !header.flags.has(Flags::MESSAGE | Flags::DESTROY);
        let is_from = |first| header.seq.ahead_of(first).is_some_and(|by| is_numbered || by > 0);
        match (self.first_ack, acks_nothing) {
            (FirstAck::NotSeen, false) if is_ack => self.first_ack = FirstAck::Before(header.seq),
            (FirstAck::InDoubt, false) if is_ack => self.first_ack = FirstAck::Undated,
            (FirstAck::InDoubt, true) if is_ack => return Finding::Restarted,
            (FirstAck::InDoubt, true) => return Finding::Suspect,
            (FirstAck::Before(Seq(0)), true) if is_from(Seq(0)) => {
                self.first_ack = FirstAck::InDoubt;
                return Finding::Suspect;
            }
            (FirstAck::Before(first), true) if is_from(first) => return Finding::Restarted,
            _ => {}
        }
        Finding::Consistent
    }
}

/// Never zero. It need not withstand an attacker, who could as well send a reset.
fn fingerprint(packet: &Packet) -> u32 {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let mix = |hash: u64, word: u64| (hash ^ word).wrapping_mul(ODD).rotate_left(29);
    let flags = packet.header.flags;
    let payload = if flags.has(Flags::DATA) { packet.payload } else { &[] };
    // Fletcher's two sums, in independent lanes so that they take a few cycles per block.
    let (blocks, rest) = payload.as_chunks::<32>();
    let (mut sums, mut sums_of_sums) = ([0_u64; 4], [0_u64; 4]);
    for block in blocks {
        for (lane, word) in block.as_chunks().0.iter().enumerate() {
            sums[lane] = sums[lane].wrapping_add(u64::from_le_bytes(*word));
            sums_of_sums[lane] = sums_of_sums[lane].wrapping_add(sums[lane]);
        }
    }
    let words = sums.into_iter().chain(sums_of_sums).chain(rest.iter().map(|&byte| byte.into()));
    let hash = words.fold((payload.len() as u64) << 1 | u64::from(flags.has(Flags::END)), mix);
    (mix(hash, 0) as u32).max(1)
}
