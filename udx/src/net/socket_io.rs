//! A socket's descriptor and counters, which its driver and every sender share.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use parking_lot::RwLock;

use super::traffic::SharedTraffic;
use super::{Backend, Udx};
use crate::datagram::{Envelope, Fill, SendOptions, Volume};
use crate::engine::{Binding, Transmit};
use crate::error::{Error, Result};
use crate::proto::SocketKey;

pub struct SocketIo {
    pub key: SocketKey,
    pub binding: Binding,
    /// `None` once closed. Shared to use the socket, exclusive to change its options.
    pub backend: RwLock<Option<Backend>>,
    /// Whether the engine queues sends for it, which none may overtake. It changes under the lock.
    is_backed_up: AtomicBool,
    pub traffic: SharedTraffic,
    pub send_errors: AtomicU64,
    kernel_drops: AtomicU64,
}

impl SocketIo {
    pub fn new(key: SocketKey, binding: Binding, backend: Backend) -> Self {
        let (is_backed_up, traffic, send_errors, kernel_drops) = Default::default();
        let backend = RwLock::new(Some(backend));
        Self { key, binding, backend, is_backed_up, traffic, send_errors, kernel_drops }
    }

    pub fn is_backed_up(&self) -> bool {
        self.is_backed_up.load(Relaxed)
    }

    pub fn fill(&self) -> Option<Fill> {
        self.backend.read().as_ref()?.fill()
    }

    /// Sends what the engine has asked for, and tells it of a failure that it cares about.
    pub fn transmit(&self, udx: &Arc<Udx>, transmit: &Transmit, contents: &[u8]) {
        if let (Err(error), Some(owner)) =
            (self.send(udx, transmit.envelope, contents), transmit.owner)
        {
            udx.lock().timed(|engine, now| engine.on_send_error(now, owner, error));
        }
    }

    /// Sends now, and queues what the kernel has no room for.
    pub fn send(&self, udx: &Arc<Udx>, envelope: Envelope, mut contents: &[u8]) -> Result<()> {
        if !self.is_backed_up() {
            // Options change the socket for a moment, in which nothing else may be sent.
            let sent = if envelope.options == SendOptions::default() {
                self.backend.read().as_ref().map(|backend| backend.send(&envelope, contents))
            } else {
                self.backend.write().as_ref().map(|backend| backend.send(&envelope, contents))
            };
            match self.count(udx, &envelope, sent.ok_or(Error::SocketClosed)?) {
                Ok(len) if len == contents.len() => return Ok(()),
                Ok(len) => contents = &contents[len..],
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(cause) => {
                    let action = format!("send {} bytes to {}", contents.len(), envelope.to);
                    return Err(Error::io(action, cause));
                }
            }
        }
        let mut locked = udx.lock();
        locked.engine.push_send_queue(self.key, envelope, contents)?;
        self.is_backed_up.store(true, Relaxed);
        Ok(())
    }

    fn count(&self, udx: &Udx, envelope: &Envelope, sent: io::Result<usize>) -> io::Result<usize> {
        match &sent {
            Ok(len) => {
                let volume = Volume::of(*len, envelope.segment_len);
                [&self.traffic, &udx.traffic].iter().for_each(|traffic| traffic.sent.add(volume));
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(_) => _ = self.send_errors.fetch_add(1, Relaxed),
        }
        sent
    }

    /// Sends from the queue until it is empty or the kernel is full again.
    pub fn flush_send_queue(&self, udx: &Arc<Udx>) {
        let mut done = None;
        while self.is_backed_up() {
            let mut locked = udx.lock();
            let Some((contents, envelope)) = locked.engine.advance_send_queue(self.key, done)
            else {
                return self.is_backed_up.store(false, Relaxed);
            };
            drop(locked);
            let sent = self.backend.write().as_ref().map(|it| it.resend(&envelope, &contents));
            done = match sent.map(|sent| self.count(udx, &envelope, sent)) {
                Some(Ok(len)) => Some(len),
                Some(Err(error)) if error.kind() == ErrorKind::WouldBlock => return,
                Some(Err(_)) | None => Some(contents.len()),
            };
        }
    }

    /// Asks the kernel what it has dropped, and adds what is new to the udx's total.
    pub fn count_kernel_drops(&self, udx: &Udx) -> u64 {
        let backend = self.backend.read();
        let now = backend.as_ref().and_then(Backend::system).map_or(0, |udp| udp.kernel_drops());
        let before = self.kernel_drops.fetch_max(now, Relaxed);
        udx.kernel_drops.fetch_add(now.saturating_sub(before), Relaxed);
        now.max(before)
    }

    pub fn fail(&self, udx: &Arc<Udx>, cause: io::Error) {
        let (local, cause) = (self.binding.local_addr, Arc::new(cause));
        self.tear_down(udx, Error::SocketFailed { local, cause });
    }

    /// Closes the socket at once, with whatever still uses it. It may be called again.
    pub fn tear_down(&self, udx: &Arc<Udx>, reason: Error) {
        udx.lock().timed(|engine, now| engine.abandon_socket(now, self.key, reason));
        self.count_kernel_drops(udx);
        // Closed under its lock, so that a second caller cannot return before the port is free.
        let was_open = self.backend.write().take().is_some();
        udx.lock().engine.on_socket_closed(self.key);
        if was_open {
            tracing::debug!(local = %self.binding.local_addr, "socket closed");
        }
    }
}
