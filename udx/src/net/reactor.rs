//! Waiting for a socket through tokio.

use std::future::pending;
use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use parking_lot::Mutex;
use tokio::io::Interest;
use tokio::net::UdpSocket;
use tokio::time::{Sleep, sleep};

use super::Driving;
use crate::datagram::Envelope;
use crate::udp::{self, PAUSE, RecvBatch, Udp};

/// Owns a socket's descriptor.
pub enum Registration {
    Tokio(Reactor),
    /// The application polls it.
    None(socket2::Socket),
}

pub struct Reactor {
    socket: Arc<UdpSocket>,
    /// Ends when the system flags an error on the socket.
    error_watch: Mutex<Pin<Box<dyn Future<Output = ()> + Send>>>,
    /// Made by the first poll, since a send may come from outside the runtime.
    pause: Mutex<Option<Pin<Box<Sleep>>>>,
}

fn watch_for_error(socket: Arc<UdpSocket>) -> Pin<Box<dyn Future<Output = ()> + Send>> {
    Box::pin(async move {
        if socket.ready(Interest::ERROR).await.is_err() {
            // The runtime is going, and the socket's task with it.
            pending().await
        }
    })
}

impl Registration {
    pub fn new(socket: socket2::Socket, driving: Driving) -> io::Result<Self> {
        if driving == Driving::Application {
            return Ok(Self::None(socket));
        }
        let socket = Arc::new(UdpSocket::from_std(socket.into())?);
        let error_watch = Mutex::new(watch_for_error(socket.clone()));
        Ok(Self::Tokio(Reactor { socket, error_watch, pause: Mutex::default() }))
    }

    fn reactor(&self) -> Option<&Reactor> {
        if let Self::Tokio(reactor) = self { Some(reactor) } else { None }
    }

    fn owner(&self) -> &dyn udp::Owner {
        match self {
            Self::Tokio(reactor) => &reactor.socket,
            Self::None(socket) => socket,
        }
    }
}

impl udp::Owner for Registration {
    #[cfg(unix)]
    fn as_fd(&self) -> std::os::fd::BorrowedFd<'_> {
        self.owner().as_fd()
    }

    #[cfg(windows)]
    fn as_socket(&self) -> std::os::windows::io::BorrowedSocket<'_> {
        self.owner().as_socket()
    }
}

impl Udp<Registration> {
    pub(super) fn poll_recv_ready(&self, cx: &mut Context) -> Poll<()> {
        let Some(Reactor { socket, error_watch, .. }) = self.owner.reactor() else {
            return Poll::Pending;
        };
        if !self.is_dead() && socket.poll_recv_ready(cx).is_pending() {
            let mut watch = error_watch.lock();
            ready!(watch.as_mut().poll(cx));
            let _ = socket.try_io(Interest::ERROR, || -> io::Result<()> {
                self.take_error();
                Err(ErrorKind::WouldBlock.into())
            });
            *watch = watch_for_error(socket.clone());
        }
        Poll::Ready(())
    }

    pub(super) fn recv_if_ready(&self, batch: &mut RecvBatch, insist: bool) -> io::Result<()> {
        let mut received = None;
        if let Some(reactor) = self.owner.reactor() {
            let _ = reactor.socket.try_io(Interest::READABLE, || {
                received = Some(self.recv(batch));
                // A short batch has emptied the socket, which saves the call that would find it empty.
                batch.has_more().then_some(()).ok_or(ErrorKind::WouldBlock.into())
            });
        }
        received.unwrap_or_else(|| if insist || self.is_dead() { self.recv(batch) } else { Ok(()) })
    }

    pub(super) fn poll_send_ready(&self, cx: &mut Context) -> Poll<()> {
        let Some(reactor) = self.owner.reactor() else { return Poll::Pending };
        if self.needs_pause() {
            let mut pause = reactor.pause.lock();
            ready!(pause.get_or_insert_with(|| Box::pin(sleep(PAUSE))).as_mut().poll(cx));
            *pause = None;
            self.end_pause();
        }
        reactor.socket.poll_send_ready(cx).map(drop)
    }

    pub(super) fn resend(&self, envelope: &Envelope, contents: &[u8]) -> io::Result<usize> {
        let Some(reactor) = self.owner.reactor() else {
            self.end_pause();
            return self.send(envelope, contents);
        };
        reactor.socket.try_io(Interest::WRITABLE, || match self.send(envelope, contents) {
            // Kept from tokio, which would wait for a socket that is writable to become so.
            Err(error) if self.needs_pause() => Ok(Err(error)),
            sent => sent.map(Ok),
        })?
    }
}
