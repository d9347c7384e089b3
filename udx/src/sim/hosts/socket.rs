//! What stands in for the system's socket.

use std::io;
use std::sync::Arc;
use std::task::{Context, Poll};

use super::network::{Datagram, SharedNetwork};
use crate::datagram::Envelope;
use crate::net::Simulated;
use crate::udp::RecvBatch;

pub(super) struct SimulatedSocket {
    network: Arc<SharedNetwork>,
    host: usize,
    port: u16,
}

impl SimulatedSocket {
    pub fn bind(network: &Arc<SharedNetwork>, host: usize, port: u16) -> Self {
        Self { network: network.clone(), host, port: network.lock().open(host, port) }
    }

    pub fn port(&self) -> u16 {
        self.port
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
        let inbox = network.inbox(self.host, self.port);
        while !batch.has_more()
            && let Some(datagram) = inbox.datagrams.pop_front()
        {
            batch.push(datagram.from, datagram.to.ip(), &datagram.bytes);
        }
    }

    fn send(&self, envelope: &Envelope, contents: &[u8]) -> io::Result<usize> {
        let mut network = self.network.lock();
        let ip = envelope.from.unwrap_or_else(|| network.default_ip(self.host));
        let empty = contents.is_empty().then_some(contents);
        for bytes in contents.chunks(envelope.segment_len.max(1)).chain(empty) {
            network.send(Datagram {
                from: (ip, self.port).into(),
                to: envelope.to,
                bytes: bytes.to_vec(),
                may_fragment: envelope.options.may_fragment,
            });
        }
        self.network.on_sent();
        Ok(contents.len())
    }
}

impl Drop for SimulatedSocket {
    fn drop(&mut self) {
        self.network.lock().close(self.host, self.port);
    }
}
