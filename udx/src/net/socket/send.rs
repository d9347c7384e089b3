//! Sending, and the backlog of what the kernel had no room for.

use std::io::{self, ErrorKind};
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};

use super::Socket;
use crate::error::{Error, Result};
use crate::net::traffic::Volume;
use crate::net::wait;
use crate::policy::Fill;
use crate::udp::{Envelope, SendOptions};

/// Room for several full batches. Streams stop at the first, so the rest is for datagrams.
const MAX_BACKLOG: usize = 1 << 20;

impl Socket {
    /// Sends now, and queues what the kernel has no room for.
    pub(in crate::net) fn send(&self, envelope: Envelope, mut contents: &[u8]) -> Result<()> {
        if !self.is_backed_up() {
            let sent = if envelope.options == SendOptions::default() {
                self.udp.read().as_ref().map(|udp| udp.send(&envelope, contents))
            } else {
                self.udp.write().as_ref().map(|udp| udp.send(&envelope, contents))
            };
            match self.count(&envelope, sent.ok_or(Error::SocketClosed)?) {
                Ok(len) if len == contents.len() => return Ok(()),
                Ok(len) => contents = &contents[len..],
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(cause) => {
                    let action = format!("send {} bytes to {}", contents.len(), envelope.to);
                    return Err(Error::io(action, cause));
                }
            }
        }
        let is_queued = self.backlog.lock().push(contents, envelope, MAX_BACKLOG);
        self.poke();
        if is_queued { Ok(()) } else { Err(Error::QueueFull) }
    }

    fn count(&self, envelope: &Envelope, sent: io::Result<usize>) -> io::Result<usize> {
        match &sent {
            Ok(len) => {
                let volume = Volume::of(*len, envelope.segment_len);
                self.traffic.sent.add(volume);
                self.udx.traffic.sent.add(volume);
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(_) => drop(self.send_errors.fetch_add(1, Relaxed)),
        }
        sent
    }

    pub(in crate::net) fn is_backed_up(&self) -> bool {
        self.backlog.lock().front().is_some()
    }

    pub(super) fn fill(&self) -> Option<Fill> {
        let (used, size) = self.udp.read().as_ref()?.send_buffer_use()?;
        Some(Fill { used, size })
    }

    pub(in crate::net) fn is_half_full(&self) -> bool {
        self.fill().is_some_and(|fill| fill.used > fill.size / 2)
    }

    /// Calls `send` once it would go straight to the kernel, and again if it finds the queue full.
    pub async fn send_when_writable(&self, send: impl Fn() -> Result<()>) -> Result<()> {
        wait::until(&self.changed, || {
            let is_writable = !self.is_backed_up() || self.is_closed();
            is_writable.then(&send).filter(|sent| !matches!(sent, Err(Error::QueueFull)))
        })
        .await
    }

    pub(in crate::net) fn poll_send_ready(&self, cx: &mut Context) -> Poll<()> {
        self.udp.read().as_ref().map_or(Poll::Ready(()), |udp| udp.poll_send_ready(cx))
    }

    /// Sends from the backlog until it is empty or the kernel is full again.
    pub(in crate::net) fn flush_backlog(&self) {
        let mut backlog = self.backlog.lock();
        if backlog.front().is_none() {
            return;
        }
        while let Some((contents, envelope)) = backlog.front() {
            let Some(udp) = &*self.udp.write() else { break };
            match self.count(envelope, udp.resend(envelope, contents)) {
                Ok(len) => backlog.advance(len),
                Err(error) if error.kind() == ErrorKind::WouldBlock => return,
                Err(_) => drop(backlog.pop()),
            }
        }
        drop(backlog);
        self.changed.notify_waiters();
    }
}
