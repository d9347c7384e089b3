//! What a stream queues for the application beside its data: events and messages.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use bytes::Bytes;

use super::{Cell, Locked, Stage};
use crate::error::{Error, Result};
use crate::net::port::Endpoint;
use crate::net::traffic::Volume;
use crate::net::wait;

/// The inside of an `Event`.
#[derive(Clone)]
pub enum Notice {
    Connected(Endpoint),
    RemoteChanged(Endpoint),
    PathAccepted(Endpoint),
    MtuChanged(usize),
    MtuExceeded,
    Closed(Box<Result<()>>),
}

impl Notice {
    fn trace(&self, stream: u32) {
        match self {
            Self::Connected(path) => tracing::debug!(stream, remote = %path.addr, "connected"),
            Self::RemoteChanged(path) => {
                tracing::debug!(stream, remote = %path.addr, "remote changed")
            }
            Self::PathAccepted(path) => tracing::debug!(stream, from = %path.addr, "path accepted"),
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
    /// The oldest notice makes room, so the last one, `Closed`, is never lost.
    pub fn post(&mut self, notice: Notice) {
        if self.notices.len() >= self.cell.node.limits.event_queue {
            self.notices.pop_front();
            self.dropped_notices += 1;
        }
        let (id, traced) = (self.cell.id, notice.clone());
        self.later(move || traced.trace(id));
        // Most streams have one notice that nobody reads, and doubling would start at four.
        self.notices.reserve_exact(1);
        self.notices.push_back(notice);
        self.signal_news();
    }

    pub fn on_message(&mut self, payload: &[u8], from: Endpoint) {
        let node = &self.cell.node;
        let allowance = node.receive_allowance(self.seen.receive_memory);
        let room = allowance.saturating_sub(self.connection.receive_memory());
        if self.halves > 0 && self.messages.push(payload, from, node.limits.message_queue.min(room))
        {
            self.signal_news();
        } else {
            self.dropped_packets += 1;
        }
    }
}

impl Cell {
    pub async fn next_notice(&self) -> Option<Notice> {
        wait::until(&self.has_news, || {
            let mut state = self.state.lock();
            state.notices.pop_front().map(Some).or((state.stage != Stage::Open).then_some(None))
        })
        .await
    }

    pub async fn recv_message(self: &Arc<Self>) -> Result<Option<(Bytes, Endpoint)>> {
        wait::until(&self.has_news, || {
            let mut state = self.lock();
            let Some(message) = state.messages.pop() else {
                return state.outcome.as_deref().map(|outcome| outcome.clone().map(|()| None));
            };
            state.account_memory();
            Some(Ok(Some(message)))
        })
        .await
    }

    pub fn max_message_len(&self) -> usize {
        self.state.lock().connection.max_payload()
    }

    /// Sends once the path's socket has room. The stream may move or die meanwhile.
    pub async fn send_message_when_writable(self: &Arc<Self>, payload: &[u8]) -> Result<()> {
        loop {
            let mut news = pin!(self.has_news.notified());
            let port = self.lock().check_can_send()?.port.clone();
            let mut room = pin!(port.send_when_writable(|| Ok(())));
            let has_room = poll_fn(|cx| match room.as_mut().poll(cx) {
                Poll::Ready(_) => Poll::Ready(true),
                Poll::Pending => news.as_mut().poll(cx).map(|()| false),
            });
            match has_room.await.then(|| self.send_message(payload)) {
                None | Some(Err(Error::QueueFull)) => {}
                Some(sent) => return sent,
            }
        }
    }

    pub fn send_message(self: &Arc<Self>, payload: &[u8]) -> Result<()> {
        let state = self.lock();
        let path = state.check_can_send()?.clone();
        let limit = state.connection.max_payload();
        if payload.len() > limit {
            return Err(Error::MessageTooLarge { len: payload.len(), limit });
        }
        let mut packet = Vec::with_capacity(state.connection.mtu());
        state.connection.write_message(payload, &mut packet);
        drop(state);
        path.port.send(path.envelope(packet.len()), &packet)?;
        self.state.lock().traffic.on_sent(Volume { packets: 1, bytes: packet.len() });
        Ok(())
    }
}
