//! The events that a stream queues for the application.

use super::{Locked, Stage, Stream};
use crate::error::Result;
use crate::net::socket::Path;
use crate::net::wait;

#[derive(Clone)]
pub enum Event {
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

impl Event {
    fn trace(&self, stream: u32) {
        match self {
            Self::Connected(path) => tracing::debug!(stream, remote = %path.addr, "connected"),
            Self::RemoteChanged(path) => {
                tracing::debug!(stream, remote = %path.addr, "remote changed")
            }
            Self::PathAccepted(path) => tracing::debug!(stream, from = %path.addr, "path accepted"),
            Self::PathConfirmed(_) => tracing::debug!(stream, "path confirmed"),
            Self::Stalled => tracing::debug!(stream, "stalled"),
            Self::Resumed => tracing::debug!(stream, "resumed"),
            Self::MtuChanged(mtu) => tracing::debug!(stream, mtu, "MTU changed"),
            Self::MtuExceeded => tracing::trace!(stream, "first write larger than the MTU"),
            Self::Closed(outcome) => match &**outcome {
                Ok(()) => tracing::debug!(stream, "closed"),
                Err(error) => tracing::debug!(stream, %error, "closed"),
            },
        }
    }
}

impl Locked<'_> {
    /// The oldest event makes room, so the last one, `Closed`, is never lost.
    pub fn post(&mut self, event: Event) {
        if self.events.len() >= self.stream.udx.settings.event_queue {
            self.events.pop_front();
            self.dropped_events += 1;
        }
        let (id, traced) = (self.stream.id, event.clone());
        self.later(move || traced.trace(id));
        // Most streams have one event that nobody reads, and doubling would start at four.
        self.events.reserve_exact(1);
        self.events.push_back(event);
        self.signal_news();
    }
}

impl Stream {
    pub async fn next_event(&self) -> Option<Event> {
        wait::until(&self.has_news, || {
            let mut state = self.state.lock();
            state.events.pop_front().map(Some).or((state.stage != Stage::Open).then_some(None))
        })
        .await
    }
}
