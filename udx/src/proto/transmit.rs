//! What a connection asks its caller to send.

use super::path::Path;
use crate::wire::Greeting;

/// The most that one segmented send can carry: an IP packet's 65,535 bytes less the headers.
pub const MAX_BATCH_LEN: usize = 65_535 - 48;
/// The most segments that the kernel takes in one send, however small.
pub const MAX_BATCH_PACKETS: usize = 64;

/// How packets must leave.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route {
    /// By the stream's path, with fragmentation forbidden.
    Current,
    /// By the stream's path, with fragmentation allowed. Always a single packet.
    Fragmentable,
    /// By the path that the stream had before it moved. Always a single packet.
    Previous,
}

/// What the sender has written into the caller's buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Batch {
    /// The length of every packet but the last, which may be shorter.
    pub segment_len: usize,
    pub route: Route,
}

/// Describes the packets in the caller's buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Transmit {
    pub path: Path,
    /// The length of every packet but the last, which may be shorter.
    pub segment_len: usize,
    pub may_fragment: bool,
    /// A dialler's CONFIRM, which must leave first, by the same path.
    pub confirm: Option<Greeting>,
}
