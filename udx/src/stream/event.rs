//! What happens to a stream.

use std::task::{Context, Poll};

use super::StreamHandle;
use crate::engine::StreamEvent;
use crate::error::Result;
use crate::net::{Locked, Seat, Topic, Wait};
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
    fn from_inner(locked: &mut Locked, event: StreamEvent) -> Self {
        match event {
            StreamEvent::Connected(to) => Self::Connected(Path::from_inner(locked, &to)),
            StreamEvent::RemoteChanged(to) => Self::RemoteChanged(Path::from_inner(locked, &to)),
            StreamEvent::PathAccepted(from) => Self::PathAccepted(Path::from_inner(locked, &from)),
            StreamEvent::PathConfirmed(to) => Self::PathConfirmed(Path::from_inner(locked, &to)),
            StreamEvent::Stalled => Self::Stalled,
            StreamEvent::Resumed => Self::Resumed,
            StreamEvent::MtuChanged(mtu) => Self::MtuChanged(mtu),
            StreamEvent::MtuExceeded => Self::MtuExceeded,
            StreamEvent::Closed(outcome) => Self::Closed(*outcome),
        }
    }
}

/// # Events
impl StreamHandle {
    /// Takes the oldest unread event, or returns `None` after [`Event::Closed`]. Events are queued
    /// from the stream's creation, and each goes to one caller. Cancel-safe.
    pub async fn next_event(&self) -> Option<Event> {
        self.event().until().await
    }

    /// As [`next_event`](Self::next_event), for a caller that polls. Only the last call's waker is
    /// woken.
    pub fn poll_next_event(&self, cx: &mut Context<'_>) -> Poll<Option<Event>> {
        self.event().poll(cx)
    }

    /// As [`next_event`](Self::next_event), without waiting.
    ///
    /// # Errors
    ///
    /// [`Error::WouldBlock`](crate::Error::WouldBlock).
    pub fn try_next_event(&self) -> Result<Option<Event>> {
        self.event().now()
    }

    fn event(&self) -> Wait<'_, impl FnMut(&mut Locked) -> Option<Option<Event>>> {
        let key = self.inner.key;
        Wait::new(&self.inner.udx, Topic::News(key), Seat::Event, move |locked| {
            let next = locked.engine.stream_for_io(key).0.poll_event()?;
            Some(next.map(|event| Event::from_inner(locked, event)))
        })
    }
}
