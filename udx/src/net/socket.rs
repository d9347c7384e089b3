//! One handle of a socket, which the engine counts.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::socket_io::SocketIo;
use super::{Locked, Seat, Stream, Topic, Udx, Wait};
use crate::datagram::{Envelope, SendOptions};
use crate::engine::{self, StreamKey};
use crate::error::{Error, Result};
use crate::proto::{Path, SocketKey};
use crate::stats::SocketStats;

/// The longest datagram that fits IPv6's minimum MTU. A longer one may need fragmenting, as it
/// would get on a socket that was not set up for MTU probing.
const NEVER_FRAGMENTED: usize = 1280 - 48;

pub struct Socket {
    pub udx: Arc<Udx>,
    pub(super) io: Arc<SocketIo>,
}

impl Socket {
    pub fn key(&self) -> SocketKey {
        self.io.key
    }

    pub fn local_addr(&self) -> SocketAddr {
        self.io.binding.local_addr
    }

    pub fn with<T>(&self, access: impl FnOnce(&mut engine::Socket) -> T) -> T {
        access(self.udx.lock().engine.socket(self.key()))
    }

    /// For a condition on the socket's phase, its streams or its send queue.
    pub fn wait<T>(
        &self,
        seat: Seat,
        check: impl Fn(&engine::Socket) -> Option<T>,
    ) -> Wait<'_, impl FnMut(&mut Locked) -> Option<T>> {
        let key = self.key();
        Wait::new(&self.udx, Topic::Socket(key), seat, move |it| check(it.engine.socket(key)))
    }

    /// The path to `addr`, if a stream's peer can be there.
    pub fn path_to(&self, addr: SocketAddr, local_ip: Option<IpAddr>) -> Result<Path> {
        Ok(Path { socket: self.key(), addr: self.io.binding.check_peer(addr)?, local_ip })
    }

    pub fn send_datagram(
        &self,
        datagram: &[u8],
        to: SocketAddr,
        from: Option<IpAddr>,
        ttl: Option<u8>,
    ) -> Result<()> {
        self.with(|socket| socket.check_open())?;
        let to = self.io.binding.check_destination(to)?;
        let options = SendOptions { ttl, may_fragment: datagram.len() > NEVER_FRAGMENTED };
        self.io.send(
            &self.udx,
            Envelope { to, from, segment_len: datagram.len(), options },
            datagram,
        )
    }

    /// Ends when a send would go straight to the kernel, or fail.
    pub fn room(&self) -> Wait<'_, impl FnMut(&mut Locked) -> Option<()>> {
        self.wait(Seat::Room, |socket| (!socket.is_backed_up()).then_some(()))
    }

    /// Calls `send` once there is room, and again if others have filled the queue meanwhile.
    pub async fn send_when_writable(&self, send: impl Fn() -> Result<()>) -> Result<()> {
        loop {
            if self.io.is_backed_up() {
                self.room().until().await;
            }
            match send() {
                Err(Error::QueueFull) => {}
                sent => return sent,
            }
        }
    }

    pub async fn dial(&self, addr: SocketAddr) -> Result<Arc<Stream>> {
        let (path, fill) = (self.path_to(addr, None)?, self.io.fill());
        let key = self.udx.lock_to_open().timed(|engine, now| engine.dial(now, path, fill))?;
        let _pending = Dialling { socket: self, key };
        let answer = Wait::new(&self.udx, Topic::News(key), Seat::Only, |locked| {
            let stream = locked.timed(|engine, now| engine.poll_dial(now, key))?;
            Some(stream.map(|key| Stream::adopt(&self.udx, locked, key)))
        });
        answer.until().await
    }

    /// Reads or sets socket options. No send has changed them for itself meanwhile.
    pub fn with_options<T>(
        &self,
        action: &str,
        access: impl FnOnce(&socket2::Socket) -> io::Result<T>,
    ) -> Result<T> {
        let backend = self.io.backend.write();
        let udp = backend.as_ref().ok_or(Error::SocketClosed)?.system();
        let accessed = udp.map_or(Err(io::ErrorKind::Unsupported.into()), |udp| access(&udp.raw()));
        accessed.map_err(|cause| Error::io(format!("{action} on {}", self.local_addr()), cause))
    }

    pub fn stats(&self) -> SocketStats {
        SocketStats {
            traffic: self.io.traffic.snapshot(),
            dropped_datagrams: self.with(|socket| socket.dropped_datagrams()),
            dropped_by_kernel: self.io.count_kernel_drops(&self.udx),
            send_errors: self.io.send_errors.load(Relaxed),
        }
    }
}

impl Clone for Socket {
    fn clone(&self) -> Self {
        self.udx.lock().socket(self.key())
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        self.udx.lock().engine.release_socket(self.key());
    }
}

/// Withdraws a dial when its caller has gone.
struct Dialling<'a> {
    socket: &'a Socket,
    key: StreamKey,
}

impl Drop for Dialling<'_> {
    fn drop(&mut self) {
        self.socket.udx.lock().timed(|engine, now| engine.cancel_dial(now, self.key));
    }
}
