//! What is done to all the sockets and streams of a `Udx`.

use std::net::SocketAddr;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::driver::Driver;
use super::shared::Shared;
use super::socket::{Outbox, Socket};
use super::stream::Stream;
use crate::error::{Error, Result};
use crate::stats::UdxStats;
use crate::udp::Udp;

/// A shutdown cannot wait to see its resets confirmed, so it sends each this often.
const SHUTDOWN_RESETS: usize = 3;

pub type Udx = Shared<Stream, Socket>;

impl Udx {
    /// Starts driving a socket. It has one handle, which the caller owns.
    pub fn start(
        self: &Arc<Self>,
        udp: Udp,
        local: SocketAddr,
        ipv6_only: bool,
    ) -> Result<Arc<Socket>> {
        let socket = Socket::new(self, udp, local, ipv6_only);
        self.sockets.lock().as_mut().ok_or(Error::Shutdown)?.insert(socket.key(), socket.clone());
        tracing::debug!(%local, "socket bound");
        tokio::spawn(Driver::new(socket.clone()).run());
        Ok(socket)
    }

    pub fn send_rate_limit(&self) -> Option<NonZeroU64> {
        self.with_uplink(|uplink| uplink.cap.rate())
    }

    pub fn set_send_rate_limit(&self, bytes_per_second: Option<NonZeroU64>) {
        self.with_uplink(|uplink| uplink.cap.set_rate(self.now(), bytes_per_second));
        let sockets = self.sockets.lock();
        let watcher = sockets.as_ref().and_then(|it| it.get(&self.uplink_watcher())).cloned();
        drop(sockets);
        watcher.iter().for_each(|socket| socket.poke());
    }

    pub fn shut_down(&self) {
        let sockets = self.sockets.lock().take();
        let streams = self.ids.lock().shut_down(|stream| stream.key());
        // Unwired first, or one leg's close would give the next another reason than this.
        let relays = std::mem::take(&mut *self.relays.lock());
        let lingering = sockets.iter().flat_map(|it| it.values()).flat_map(|it| it.end_lingering());
        let resets = Vec::from_iter(lingering.chain(streams.iter().filter_map(Stream::shut_down)));
        // In batches, as thousands of single packets would overflow the peer's socket.
        let mut outbox = Outbox::default();
        for (path, reset) in (0..SHUTDOWN_RESETS).flat_map(|_| &resets) {
            outbox.push(reset, path, None);
        }
        outbox.flush();
        drop(relays);
        for socket in sockets.iter().flat_map(|sockets| sockets.values()) {
            socket.flush_backlog();
            socket.tear_down(Error::Shutdown);
        }
    }

    pub fn stats(&self) -> UdxStats {
        let sockets = self.sockets();
        for socket in &sockets {
            socket.count_kernel_drops();
        }
        let frame_memory = self.frame_memory.lock().held();
        let ids = self.ids.lock();
        UdxStats {
            traffic: self.traffic.snapshot(),
            dropped_by_kernel: self.kernel_drops.load(Relaxed),
            sockets: sockets.len(),
            streams: ids.open_count(),
            lingering_streams: ids.lingering_count(),
            receive_memory: self.receive_memory.get(),
            send_memory: self.send_memory.get(),
            frame_memory,
        }
    }
}
