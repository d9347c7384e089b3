//! What stands in for the system's socket.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, Sleep, sleep};

use super::network::{Datagram, Network, SharedNetwork};
use crate::datagram::{Envelope, Fill};
use crate::net::Simulated;
use crate::proto::{MAX_BATCH_LEN, MAX_BATCH_PACKETS, Time};
use crate::udp::RecvBatch;

pub(super) struct SimulatedSocket {
    network: Arc<SharedNetwork>,
    host: usize,
    port: u16,
    /// When the uplink will have taken all that is in the send buffer.
    empty_at: Mutex<Time>,
    room: Mutex<Pin<Box<Sleep>>>,
}

impl SimulatedSocket {
    pub fn bind(network: &Arc<SharedNetwork>, host: usize, port: u16) -> Self {
        let (port, room) =
            (network.lock().open(host, port), Box::pin(sleep(Duration::ZERO)).into());
        Self { network: network.clone(), host, port, empty_at: Mutex::default(), room }
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    fn fill_in(&self, network: &Network) -> Option<Fill> {
        let left = *self.empty_at.lock() - network.now();
        let used = (left.as_secs_f64() * network.uplink_rate(self.host) as f64) as usize;
        Some(Fill { used, size: network.kernel.send_buffer? })
    }

    fn time_for(&self, network: &Network, bytes: usize) -> Duration {
        Duration::from_secs_f64(bytes as f64 / network.uplink_rate(self.host) as f64)
    }
}

/// Adds to `first` the datagrams behind it that the system would join to it.
fn coalesce(first: &mut Datagram, waiting: &mut VecDeque<Datagram>) {
    let (stride, ends) = (first.bytes.len(), (first.from, first.to));
    let most = MAX_BATCH_LEN.min(MAX_BATCH_PACKETS * stride);
    while first.bytes.len().is_multiple_of(stride)
        && waiting.front().is_some_and(|next| {
            let len = next.bytes.len();
            (next.from, next.to) == ends
                && (1..=stride).contains(&len)
                && first.bytes.len() + len <= most
        })
    {
        first.bytes.extend(waiting.pop_front().into_iter().flat_map(|next| next.bytes));
    }
}

impl Simulated for SimulatedSocket {
    fn poll_recv_ready(&self, cx: &mut Context) -> Poll<()> {
        let mut network = self.network.lock();
        let inbox = network.inbox(self.host, self.port);
        if inbox.datagrams.is_empty() {
            inbox.reader = Some(cx.waker().clone());
            return Poll::Pending;
        }
        Poll::Ready(())
    }

    fn recv(&self, batch: &mut RecvBatch) {
        let mut network = self.network.lock();
        let (coalesces, inbox) = (network.kernel.coalesces, network.inbox(self.host, self.port));
        while !batch.has_more()
            && let Some(mut datagram) = inbox.datagrams.pop_front()
        {
            let stride = datagram.bytes.len();
            if coalesces {
                coalesce(&mut datagram, &mut inbox.datagrams);
            }
            batch.push(datagram.from, datagram.to.ip(), &datagram.bytes, stride);
        }
    }

    /// As on Linux, a socket is writable once it is under half full.
    fn poll_send_ready(&self, cx: &mut Context) -> Poll<()> {
        let network = self.network.lock();
        let excess = self.fill_in(&network).map_or(0, |it| it.used.saturating_sub(it.size / 2));
        if excess == 0 {
            return Poll::Ready(());
        }
        let mut room = self.room.lock();
        room.as_mut().reset(Instant::now() + self.time_for(&network, excess));
        room.as_mut().poll(cx)
    }

    fn send(&self, envelope: &Envelope, contents: &[u8]) -> io::Result<usize> {
        let (mut network, mut sent) = (self.network.lock(), None);
        let ip = envelope.from.unwrap_or_else(|| network.default_ip(self.host));
        let empty = contents.is_empty().then_some(contents);
        for bytes in contents.chunks(envelope.segment_len.max(1)).chain(empty) {
            if self.fill_in(&network).is_some_and(|fill| fill.used >= fill.size) {
                break;
            }
            let mut empty_at = self.empty_at.lock();
            *empty_at = network.now().max(*empty_at) + self.time_for(&network, bytes.len());
            *sent.get_or_insert(0) += bytes.len();
            network.send(Datagram {
                from: (ip, self.port).into(),
                to: envelope.to,
                bytes: bytes.to_vec(),
                may_fragment: envelope.options.may_fragment,
            });
        }
        self.network.on_sent();
        sent.ok_or(io::ErrorKind::WouldBlock.into())
    }

    fn fill(&self) -> Option<Fill> {
        self.fill_in(&self.network.lock())
    }
}

impl Drop for SimulatedSocket {
    fn drop(&mut self) {
        self.network.lock().close(self.host, self.port);
    }
}
