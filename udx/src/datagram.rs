//! Datagrams as the engine and a socket hand them to each other.

use std::net::{IpAddr, SocketAddr};

/// Consecutive datagrams from one source.
#[derive(Clone, Copy, Debug)]
pub struct Arrival<'a> {
    pub from: SocketAddr,
    /// Where they were sent, if the system tells.
    pub local_ip: Option<IpAddr>,
    /// No bytes are one empty datagram.
    pub bytes: &'a [u8],
    /// The length of every datagram but the last. It is at least 1.
    pub stride: usize,
}

/// How one send differs from the socket's settings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SendOptions {
    pub ttl: Option<u8>,
    pub may_fragment: bool,
}

/// One or more datagrams for one address.
#[derive(Clone, Copy, Debug)]
pub struct Envelope {
    /// In canonical form, as are all addresses here.
    pub to: SocketAddr,
    /// The source address, if it is not left to the system.
    pub from: Option<IpAddr>,
    /// The length of every datagram but the last.
    pub segment_len: usize,
    pub options: SendOptions,
}

/// A number of datagrams and their total length.
#[derive(Clone, Copy, Debug, Default)]
pub struct Volume {
    pub packets: usize,
    pub bytes: usize,
}

impl Volume {
    /// Of `bytes` cut into segments. No bytes are one empty datagram.
    pub fn of(bytes: usize, segment_len: usize) -> Self {
        Self { packets: bytes.div_ceil(segment_len.max(1)).max(1), bytes }
    }
}

/// How much of a socket's send buffer is taken by packets that have yet to leave the host.
#[derive(Clone, Copy, Debug)]
pub struct Fill {
    pub used: usize,
    pub size: usize,
}
