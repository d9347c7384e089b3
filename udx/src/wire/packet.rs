//! A whole packet: header, SACK ranges and payload.

use std::ops::Range;

use super::header::{Flags, Header};
use super::seq::Seq;

/// The most SACK ranges in a packet. Any more are not read.
pub const MAX_SACK_RANGES: usize = 50;
const SACK_RANGE_LEN: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet<'a> {
    pub header: Header,
    sack_area: &'a [u8],
    pub payload: &'a [u8],
}

impl<'a> Packet<'a> {
    /// A packet that is only a header.
    pub fn bare(header: Header) -> Self {
        Self { header, sack_area: &[], payload: &[] }
    }

    /// Returns `None` if the datagram is not UDX version 1 or is malformed.
    pub fn parse(datagram: &'a [u8]) -> Option<Self> {
        let (header, body) = Header::parse(datagram)?;
        let (offset_area, payload) = body.split_at_checked(header.data_offset.into())?;
        if !header.flags.has(Flags::SACK) {
            Some(Self { header, sack_area: &[], payload })
        } else if header.data_offset > 0 {
            Some(Self { header, sack_area: offset_area, payload })
        } else if header.flags.has(Flags::DATA | Flags::MESSAGE) {
            // The ranges and the payload both claim the rest of the datagram.
            None
        } else {
            Some(Self { header, sack_area: body, payload: &[] })
        }
    }

    /// Whether it is a heartbeat and nothing more.
    pub fn is_bare_heartbeat(&self) -> bool {
        self.header.flags == Flags::HEARTBEAT && self.payload.is_empty()
    }

    /// The sender's own id, which the heartbeats of a peer that has moved carry.
    pub fn sender_id(&self) -> Option<u32> {
        let id = self.payload.try_into().ok().filter(|_| self.header.flags.has(Flags::HEARTBEAT));
        id.map(u32::from_le_bytes)
    }

    /// The SACK ranges as the peer wrote them, which may be empty, reversed or out of order.
    pub fn sack_ranges(&self) -> impl ExactSizeIterator<Item = Range<Seq>> + 'a {
        let (ranges, _) = self.sack_area.as_chunks::<SACK_RANGE_LEN>();
        ranges.iter().take(MAX_SACK_RANGES).map(|range| {
            let both = u64::from_le_bytes(*range);
            Seq(both as u32)..Seq((both >> 32) as u32)
        })
    }
}

/// Appends one SACK range to a packet whose header is in `out`.
pub fn write_sack_range(range: Range<Seq>, out: &mut Vec<u8>) {
    out.extend_from_slice([range.start.0.to_le_bytes(), range.end.0.to_le_bytes()].as_flattened());
}
