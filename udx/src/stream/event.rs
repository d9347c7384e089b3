//! What happens to a stream.

use crate::error::Result;
use crate::net::Notice;
use crate::socket::Path;

/// A change in a stream's life, from [`StreamHandle::next_event`](crate::StreamHandle::next_event).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// The stream was connected to this path.
    Connected(Path),
    /// A move to this path is complete: everything written before it is acknowledged.
    RemoteChanged(Path),
    /// The firewall accepted a packet from this path, which is not the one that it last accepted.
    PathAccepted(Path),
    /// The MTU is now this many bytes.
    MtuChanged(usize),
    /// For the first time, a write was too long for one packet.
    MtuExceeded,
    /// The stream closed, cleanly or for this reason. It is always the last event.
    Closed(Result<()>),
}

impl Event {
    pub(super) fn from_notice(notice: Notice) -> Self {
        match notice {
            Notice::Connected(to) => Self::Connected(Path::from_endpoint(to)),
            Notice::RemoteChanged(to) => Self::RemoteChanged(Path::from_endpoint(to)),
            Notice::PathAccepted(from) => Self::PathAccepted(Path::from_endpoint(from)),
            Notice::MtuChanged(mtu) => Self::MtuChanged(mtu),
            Notice::MtuExceeded => Self::MtuExceeded,
            Notice::Closed(outcome) => Self::Closed(*outcome),
        }
    }
}
