//! What the engine tells its owner.

use std::net::SocketAddr;

use bytes::Bytes;

use super::{Lane, StreamKey};
use crate::error::Result;
use crate::proto::{CongestionState, Path, SocketKey};

pub enum Event {
    /// A read that had to wait can go on.
    Readable(Lane),
    /// A write or a shutdown that had to wait can go on.
    Writable(Lane),
    /// So many bytes are acknowledged. Only where somebody has waited for that.
    Acked(Lane, u64),
    /// The stream has a message, an event, a confirmed path, room to send, a channel or its dial's
    /// answer.
    News(StreamKey),
    /// It stands for each of the above on the stream's own lane, where nothing waits any more.
    Closed(StreamKey),
    /// The socket's driver was told to sleep, and must call `poll_work` again.
    Wake(SocketKey),
    /// The socket has changed its phase or between idle and busy, or its send queue has left.
    SocketChanged(SocketKey),
    Datagram(SocketKey),
    /// The socket has a stream to accept, or will never have one.
    Acceptable(SocketKey),
    /// The socket is closed, and its key will not come up again.
    SocketForgotten(SocketKey),
    /// The last reference of ours to what was written. Dropping it may run the application's code.
    Released(Bytes),
    Log(Log),
}

pub enum Log {
    Stream { id: u32, event: StreamEvent },
    Congestion { id: u32, state: CongestionState },
    Refused { id: u32, from: SocketAddr },
}

/// What a stream queues for the application. The public `Event` documents each.
#[derive(Clone)]
pub enum StreamEvent {
    Connected(Path),
    RemoteChanged(Path),
    PathAccepted(Path),
    PathConfirmed(Path),
    Stalled,
    Resumed,
    MtuChanged(usize),
    MtuExceeded,
    Closed(Box<Result<()>>),
}

impl StreamEvent {
    pub(super) fn path(&self) -> Option<&Path> {
        match self {
            Self::Connected(path)
            | Self::RemoteChanged(path)
            | Self::PathAccepted(path)
            | Self::PathConfirmed(path) => Some(path),
            _ => None,
        }
    }
}
