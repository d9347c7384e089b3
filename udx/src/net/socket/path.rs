//! A path through a socket, and the packets that come by one.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use super::Socket;
use crate::address;
use crate::error::{Error, Result};
use crate::net::traffic::Volume;
use crate::policy;
use crate::proto::Time;
use crate::udp::{Envelope, SendOptions};
use crate::wire::{Greeting, Packet};

pub type Path = policy::Path<Arc<Socket>>;

impl Path {
    pub(in crate::net) fn envelope(&self, segment_len: usize) -> Envelope {
        Envelope {
            to: self.addr,
            from: self.local_ip,
            segment_len,
            options: SendOptions::default(),
        }
    }

    pub(in crate::net) fn send_greeting(&self, greeting: Greeting) -> Result<()> {
        let datagram = greeting.to_bytes();
        self.socket.send(self.envelope(datagram.len()), &datagram)
    }

    /// Sends a dial's HELLO. Returns `false` if the socket has no room for it now.
    pub(in crate::net) fn send_hello(&self, hello: Greeting) -> Result<bool> {
        let (socket, now) = (&self.socket, self.socket.udx.now());
        let was_heard = socket.udx.with_uplink(|uplink| uplink.peers.get(now, self.addr).is_some());
        let admit = |fill| socket.hellos.lock().admit(now, self.addr.ip(), was_heard, fill);
        if !socket.fill().is_none_or(admit) {
            return Ok(false);
        }
        match self.send_greeting(hello) {
            Err(Error::QueueFull) => Ok(false),
            sent => sent.map(|()| true),
        }
    }

    pub(in crate::net) fn on_hello_answered(&self) {
        self.socket.hellos.lock().on_answered(self.addr.ip());
    }
}

impl Socket {
    /// The path to `addr`, if a stream's peer can be there.
    pub fn path_to(self: &Arc<Self>, addr: SocketAddr) -> Result<Path> {
        let addr = self.check_destination(addr)?;
        if !address::is_one_host(addr) {
            return Err(Error::InvalidRemote(addr));
        }
        if address::lacks_scope(addr) {
            let message = format!("the link-local address {addr} needs its interface's scope id");
            return Err(Error::InvalidInput(message));
        }
        Ok(Path { socket: self.clone(), addr, local_ip: None })
    }
}

/// Consecutive packets from one source for one stream.
#[derive(Clone, Copy)]
pub struct Run<'a> {
    pub socket: &'a Arc<Socket>,
    pub from: SocketAddr,
    /// Where it was sent, if the socket has more than one address.
    pub local_ip: Option<IpAddr>,
    pub now: Time,
    pub bytes: &'a [u8],
    /// The length of every packet but the last.
    pub stride: usize,
}

impl<'a> Run<'a> {
    pub fn source(&self) -> Path {
        Path { socket: self.socket.clone(), addr: self.from, local_ip: self.local_ip }
    }

    pub fn packets(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        self.bytes.chunks(self.stride)
    }

    pub fn volume(&self) -> Volume {
        Volume::of(self.bytes.len(), self.stride)
    }

    pub fn is_bare_heartbeat(&self) -> bool {
        self.packets().all(|it| Packet::parse(it).is_some_and(|it| it.is_bare_heartbeat()))
    }

    /// Takes the first `packets` packets off.
    pub fn split_off_front(&mut self, packets: usize) -> Self {
        let (front, rest) = self.bytes.split_at(self.bytes.len().min(packets * self.stride));
        self.bytes = rest;
        Self { bytes: front, ..*self }
    }
}
