//! What a socket's datagrams pass through, and what tells when they can.

use std::io;
use std::task::{Context, Poll};

use super::Driving;
use super::reactor::Registration;
use crate::datagram::Envelope;
use crate::udp::{RecvBatch, Udp};

/// A socket that a test's network provides in place of the system's.
#[cfg(test)]
pub trait Simulated: Send + Sync {
    fn poll_recv_ready(&self, cx: &mut Context) -> Poll<()>;
    fn recv(&self, batch: &mut RecvBatch);
    fn send(&self, envelope: &Envelope, contents: &[u8]) -> io::Result<usize>;

    fn poll_send_ready(&self, _: &mut Context) -> Poll<()> {
        Poll::Ready(())
    }

    fn fill(&self) -> Option<crate::datagram::Fill> {
        None
    }
}

pub enum Backend {
    System(Udp<Registration>),
    #[cfg(test)]
    Simulated(Box<dyn Simulated>),
}

/// Outside tests there is one variant, so the choice costs nothing.
macro_rules! either {
    ($backend:expr, $udp:ident => $real:expr, $socket:pat => $simulated:expr) => {
        match $backend {
            Backend::System($udp) => $real,
            #[cfg(test)]
            Backend::Simulated($socket) => $simulated,
        }
    };
}

impl Backend {
    pub(super) fn new(udp: Udp, driving: Driving) -> io::Result<Self> {
        udp.move_into(|socket| Registration::new(socket, driving)).map(Self::System)
    }

    pub(super) fn system(&self) -> Option<&Udp<Registration>> {
        either!(self, udp => Some(udp), _ => None)
    }

    pub(super) fn poll_recv_ready(&self, cx: &mut Context) -> Poll<()> {
        either!(self, udp => udp.poll_recv_ready(cx), socket => socket.poll_recv_ready(cx))
    }

    /// Ready when a send that found no room is worth trying again with `resend`.
    pub(super) fn poll_send_ready(&self, cx: &mut Context) -> Poll<()> {
        either!(self, udp => udp.poll_send_ready(cx), socket => socket.poll_send_ready(cx))
    }

    /// With `insist` it asks the kernel even if the reactor knows of nothing.
    pub(super) fn recv(&self, batch: &mut RecvBatch, insist: bool) -> io::Result<()> {
        batch.clear();
        either!(self, udp => return udp.recv_if_ready(batch, insist), socket => socket.recv(batch));
        #[cfg(test)]
        Ok(())
    }

    pub(super) fn send(&self, envelope: &Envelope, contents: &[u8]) -> io::Result<usize> {
        either!(self, udp => udp.send(envelope, contents), socket => socket.send(envelope, contents))
    }

    /// As `send`, except that `WouldBlock` makes `poll_send_ready` wait for room.
    pub(super) fn resend(&self, envelope: &Envelope, contents: &[u8]) -> io::Result<usize> {
        either!(self, udp => udp.resend(envelope, contents), socket => socket.send(envelope, contents))
    }

    pub(super) fn fill(&self) -> Option<crate::datagram::Fill> {
        either!(self, udp => udp.fill(), socket => socket.fill())
    }
}
