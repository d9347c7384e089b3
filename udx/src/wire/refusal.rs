//! The datagram by which a listening socket says that it cannot take what it was sent.

use super::{Flags, HEADER_LEN, Packet};

const MAGIC: [u8; 4] = *b"UDXR";
const VERSION: u8 = 1;
/// No packet is shorter, so no refusal is longer than what it answers.
pub const REFUSAL_LEN: usize = HEADER_LEN;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    UnknownStream = 1,
    BacklogFull = 2,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub reason: Reason,
    /// The id that is unknown, or the dialler's.
    pub id: u32,
    /// What shows that the sender got the datagram that it refuses, or else zero.
    pub proof: u64,
}

impl Refusal {
    /// The answer to a packet for an unknown id, unless that packet expects none.
    pub fn of_packet(Packet { header, payload, .. }: &Packet) -> Option<Self> {
        let asks = header.flags.has(Flags::DATA | Flags::END | Flags::MESSAGE | Flags::HEARTBEAT);
        let token = (*payload).try_into().ok().filter(|_| header.flags.has(Flags::HEARTBEAT));
        let proof = token.map_or(0, u64::from_le_bytes);
        asks.then_some(Self { reason: Reason::UnknownStream, id: header.id, proof })
    }

    /// Returns `None` for any other datagram. The two reserved bytes are ignored.
    pub fn parse(datagram: &[u8]) -> Option<Self> {
        let (&[MAGIC, [VERSION, reason, _, _], id, low, high], []) = datagram.as_chunks() else {
            return None;
        };
        let reason = [Reason::UnknownStream, Reason::BacklogFull]
            .into_iter()
            .find(|it| *it as u8 == reason)?;
        let [id, low, high] = [id, low, high].map(u32::from_le_bytes);
        Some(Self { reason, id, proof: u64::from(high) << 32 | u64::from(low) })
    }

    pub fn to_bytes(self) -> [u8; REFUSAL_LEN] {
        let [id, low, high] =
            [self.id, self.proof as u32, (self.proof >> 32) as u32].map(u32::to_le_bytes);
        let words = [MAGIC, [VERSION, self.reason as u8, 0, 0], id, low, high];
        std::array::from_fn(|index| words[index / 4][index % 4])
    }
}
