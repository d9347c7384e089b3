//! Unordered messages.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use bytes::Bytes;

use super::{Locked, State, Stream};
use crate::error::{Error, Result};
use crate::net::socket::Path;
use crate::net::traffic::Volume;
use crate::net::wait;
use crate::policy::memory;
use crate::proto::MAX_MTU;
use crate::udp::{Envelope, SendOptions};
use crate::wire::Flags;

impl State {
    fn max_message_len(&self) -> usize {
        let unproven = if self.has_large_messages { MAX_MTU - self.connection.mtu() } else { 0 };
        self.connection.max_payload() + unproven
    }
}

impl Locked<'_> {
    pub fn on_message(&mut self, payload: &[u8], from: Path) {
        let udx = &self.stream.udx;
        let others = udx.receive_memory.get().saturating_sub(self.seen.receive_memory);
        let allowance = memory::receive_allowance(udx.settings.total_receive, others);
        // Half at most, since messages that are never read must not keep out data that is.
        let room =
            allowance.most.saturating_sub(self.connection.receive_memory()).min(allowance.most / 2);
        let limit = udx.settings.message_queue.min(room);
        if self.halves > 0 && self.messages.get_or_insert_default().push(payload, from, limit) {
            self.signal_news();
        } else {
            self.dropped_packets += 1;
        }
    }
}

impl Stream {
    pub async fn recv_message(self: &Arc<Self>) -> Result<Option<(Bytes, Path)>> {
        wait::until(&self.has_news, || {
            let mut state = self.lock();
            let Some(message) = state.messages.as_mut().and_then(|it| it.pop()) else {
                return state.outcome.as_deref().map(|outcome| outcome.clone().map(|()| None));
            };
            state.account_memory();
            Some(Ok(Some(message)))
        })
        .await
    }

    pub fn max_message_len(&self) -> usize {
        self.state.lock().max_message_len()
    }

    pub fn set_large_messages(&self, is_allowed: bool) {
        self.state.lock().has_large_messages = is_allowed;
    }

    /// Sends once the path's socket has room. The stream may move or die meanwhile.
    pub async fn send_message_when_writable(self: &Arc<Self>, payload: &[u8]) -> Result<()> {
        loop {
            let mut news = pin!(self.has_news.notified());
            let socket = self.lock().check_can_send()?.socket.clone();
            let mut room = pin!(socket.send_when_writable(|| Ok(())));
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
        let (mut state, now) = (self.lock(), self.udx.now());
        state.check_can_send()?;
        let limit = state.max_message_len();
        if payload.len() > limit {
            return Err(Error::MessageTooLarge { len: payload.len(), limit });
        }
        let mut packet = Vec::with_capacity(MAX_MTU);
        state.connection.write_unnumbered(now, Flags::MESSAGE, payload, &mut packet);
        let Some(path) = state.fit_to_validation(&mut packet).and_then(|_| state.next_route(now))
        else {
            state.dropped_packets += 1;
            return Ok(());
        };
        let may_fragment = payload.len() > state.connection.max_payload();
        drop(state);
        let options = SendOptions { ttl: None, may_fragment };
        path.socket.send(Envelope { options, ..path.envelope(packet.len()) }, &packet)?;
        self.state.lock().traffic.on_sent(Volume { packets: 1, bytes: packet.len() });
        Ok(())
    }
}
