//! What happens to a stream.

use crate::error::Result;
use crate::net;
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
    /// After a move, the peer has been heard on this path, and nothing that it sent before is
    /// missing. See [`path_confirmed`](crate::StreamHandle::path_confirmed).
    PathConfirmed(Path),
    /// The stream has waited for the peer for about two seconds, or for less if its timeout is
    /// short. There is still time to punch again or to move it.
    Stalled,
    /// The stream is getting through again after it stalled.
    Resumed,
}

impl Event {
    pub(super) fn from_inner(event: net::Event) -> Self {
        match event {
            net::Event::Connected(to) => Self::Connected(Path::from_inner(to)),
            net::Event::RemoteChanged(to) => Self::RemoteChanged(Path::from_inner(to)),
            net::Event::PathAccepted(from) => Self::PathAccepted(Path::from_inner(from)),
            net::Event::PathConfirmed(to) => Self::PathConfirmed(Path::from_inner(to)),
            net::Event::Stalled => Self::Stalled,
            net::Event::Resumed => Self::Resumed,
            net::Event::MtuChanged(mtu) => Self::MtuChanged(mtu),
            net::Event::MtuExceeded => Self::MtuExceeded,
            net::Event::Closed(outcome) => Self::Closed(*outcome),
        }
    }
}
