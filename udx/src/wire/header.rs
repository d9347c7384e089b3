//! The fixed header that starts every packet.

use std::ops::{BitOr, Range};

use super::seq::Seq;

pub const HEADER_LEN: usize = 20;
const MAGIC: u8 = 255;
const VERSION: u8 = 1;
const ID_FIELD: Range<usize> = 4..8;

/// What a packet carries. Unknown bits are kept and ignored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags(pub u8);

impl Flags {
    pub const BARE_ACK: Self = Self(0);
    pub const DATA: Self = Self(1);
    pub const END: Self = Self(2);
    pub const SACK: Self = Self(4);
    pub const MESSAGE: Self = Self(8);
    pub const DESTROY: Self = Self(16);
    pub const HEARTBEAT: Self = Self(32);
    /// Ours: marks the last ACK of a stream that has ended and will answer no more.
    pub const GONE: Self = Self(64);

    /// Whether any of `flags` is set.
    pub fn has(self, flags: Self) -> bool {
        self.0 & flags.0 != 0
    }
}

impl BitOr for Flags {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Header {
    pub flags: Flags,
    /// Bytes between the header and the payload: SACK ranges or padding.
    pub data_offset: u8,
    /// The receiver's stream id.
    pub id: u32,
    /// The sender's receive window, in bytes.
    pub window: u32,
    pub seq: Seq,
    /// The next number that the sender expects.
    pub ack: Seq,
}

impl Header {
    /// Splits a datagram into its header and the rest, unless it is not UDX version 1.
    pub fn parse(datagram: &[u8]) -> Option<(Self, &[u8])> {
        let (bytes, rest) = datagram.split_first_chunk::<HEADER_LEN>()?;
        let (&[[MAGIC, VERSION, flags, data_offset], id, window, seq, ack], _) = bytes.as_chunks()
        else {
            return None;
        };
        let [id, window, seq, ack] = [id, window, seq, ack].map(u32::from_le_bytes);
        let flags = Flags(flags);
        Some((Self { flags, data_offset, id, window, seq: Seq(seq), ack: Seq(ack) }, rest))
    }

    /// Whether this is a heartbeat that also poses as old data, for a peer that knows no heartbeats.
    pub fn is_disguised_heartbeat(&self) -> bool {
        self.flags.has(Flags::HEARTBEAT) && self.flags.has(Flags::DATA)
    }

    /// Whether it takes a number, and so may be a retransmission.
    pub fn is_numbered(&self) -> bool {
        self.flags.has(Flags::DATA | Flags::END) && !self.flags.has(Flags::HEARTBEAT)
    }

    /// Appends the header to `out`.
    pub fn write(&self, out: &mut Vec<u8>) {
        let words = [
            [MAGIC, VERSION, self.flags.0, self.data_offset],
            self.id.to_le_bytes(),
            self.window.to_le_bytes(),
            self.seq.0.to_le_bytes(),
            self.ack.0.to_le_bytes(),
        ];
        out.extend_from_slice(words.as_flattened());
    }
}

/// The stream that a datagram is addressed to, unless it is not UDX version 1.
pub fn stream_id(datagram: &[u8]) -> Option<u32> {
    Header::parse(datagram).map(|(header, _)| header.id)
}

/// Addresses a packet, which has at least a header, to another stream.
pub fn readdress(packet: &mut [u8], id: u32) {
    packet[ID_FIELD].copy_from_slice(&id.to_le_bytes());
}
