//! What the engine keeps for one socket.

mod binding;
pub(super) mod cookies;
pub(super) mod dials;
pub(super) mod hellos;
mod lifecycle;
mod refusals;
mod schedule;

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};

use bytes::Bytes;

pub use self::binding::Binding;
use self::cookies::Cookies;
use self::dials::Dials;
use self::hellos::Hellos;
use self::lifecycle::Phase;
use self::refusals::Refusals;
use self::schedule::Schedule;
use super::mailbox::Mailbox;
use super::{Engine, Event, Host, StreamKey};
use crate::datagram::{Envelope, Fill};
use crate::error::{Error, Result};
use crate::proto::{Path, SocketKey, Time};

/// Room for several full batches. Streams stop at the first, so the rest is for datagrams.
const MAX_SEND_QUEUE: usize = 1 << 20;

pub struct Socket {
    pub(super) binding: Binding,
    phase: Phase,
    /// Why the system has given up on the socket, if it has.
    failure: Option<Error>,
    handles: usize,
    /// The open streams, each with the number of its paths that run through this socket.
    members: BTreeMap<StreamKey, u8>,
    /// Set once the socket is closing and its last stream has gone.
    closes_by: Option<Time>,
    pub(super) schedule: Schedule,
    /// Sends that found the kernel's buffer full. While there are any, streams are not served.
    send_queue: Mailbox<Envelope>,
    /// The streams that wait for the send queue to leave, in order to send a message.
    waiting_for_room: BTreeSet<StreamKey>,
    /// Plain datagrams, which pass beside the streams.
    inbox: Mailbox<Path>,
    dropped_datagrams: u64,
    pub(super) dials: Dials<StreamKey, StreamKey>,
    pub(super) cookies: Cookies,
    pub(super) hellos: Hellos,
    pub(super) refusals: Refusals,
}

impl Host {
    /// For a socket that a handle, a driver's call or an open stream's current path names.
    pub(super) fn socket(&mut self, key: SocketKey) -> &mut Socket {
        self.sockets.get_mut(&key).expect("a socket stays for as long as it is named")
    }
}

impl Engine {
    /// Adds a socket with one handle, whose driver must then call `poll_work`.
    pub fn add_socket(&mut self, binding: Binding) -> Result<SocketKey> {
        let host = &mut self.host;
        if host.is_shut_down {
            return Err(Error::Shutdown);
        }
        let socket = Socket {
            binding,
            phase: Phase::Open,
            failure: None,
            handles: 1,
            members: BTreeMap::new(),
            closes_by: None,
            schedule: Schedule::default(),
            send_queue: Mailbox::default(),
            waiting_for_room: BTreeSet::new(),
            inbox: Mailbox::default(),
            dropped_datagrams: 0,
            dials: Dials::default(),
            cookies: Cookies::new(host.random.draw_secret()),
            hellos: Hellos::default(),
            refusals: Refusals::new(host.random.draw_secret()),
        };
        let key = SocketKey(host.new_key());
        host.sockets.insert(key, Box::new(socket));
        Ok(key)
    }

    /// The socket, for which the caller holds a handle.
    pub fn socket(&mut self, key: SocketKey) -> &mut Socket {
        self.host.socket(key)
    }

    /// Queues what the kernel had no room for, or what must not overtake that.
    pub fn push_send_queue(
        &mut self,
        key: SocketKey,
        envelope: Envelope,
        bytes: &[u8],
    ) -> Result<()> {
        let socket = self.host.sockets.get_mut(&key).filter(|socket| !socket.is_closed());
        let is_queued =
            socket.ok_or(Error::SocketClosed)?.send_queue.push(bytes, envelope, MAX_SEND_QUEUE);
        self.host.wake_driver(key);
        if is_queued { Ok(()) } else { Err(Error::QueueFull) }
    }

    /// Drops the `sent` bytes that have left the front of the send queue, and shows what is next.
    pub fn advance_send_queue(
        &mut self,
        key: SocketKey,
        sent: Option<usize>,
    ) -> Option<(Bytes, Envelope)> {
        let socket = self.host.sockets.get_mut(&key)?;
        sent.into_iter().for_each(|len| socket.send_queue.advance(len));
        let next = socket.send_queue.front().cloned();
        if next.is_none() {
            self.host.on_send_queue_gone(key);
        }
        next
    }
}

impl Host {
    fn on_send_queue_gone(&mut self, key: SocketKey) {
        let waiting = std::mem::take(&mut self.socket(key).waiting_for_room);
        self.events.extend(waiting.into_iter().map(Event::News).chain([Event::SocketChanged(key)]));
    }
}

impl Socket {
    pub fn is_backed_up(&self) -> bool {
        self.send_queue.front().is_some()
    }

    /// Whether a send would go straight to the kernel. If not, `stream` gets news when it would.
    pub(super) fn has_room_for(&mut self, stream: StreamKey) -> bool {
        if self.is_backed_up() {
            self.waiting_for_room.insert(stream);
        }
        !self.is_backed_up()
    }

    /// Whether a dial's HELLO may leave now.
    pub(super) fn admit_hello(
        &mut self,
        now: Time,
        to: IpAddr,
        was_heard: bool,
        fill: Option<Fill>,
    ) -> bool {
        self.send_queue.memory() < MAX_SEND_QUEUE / 2
            && fill.is_none_or(|fill| self.hellos.admit(now, to, was_heard, fill))
    }

    /// Whether a packet for `addr` is known to come to this socket.
    pub(super) fn receives_at(&self, addr: SocketAddr) -> bool {
        let local = self.binding.local_addr;
        let is_wildcard = local.ip().is_unspecified() && addr.ip().is_loopback();
        !self.is_closed() && local.port() == addr.port() && (local.ip() == addr.ip() || is_wildcard)
    }

    /// Returns whether it was queued.
    pub(super) fn queue_datagram(&mut self, datagram: &[u8], from: &Path, limit: usize) -> bool {
        if self.is_closing() {
            return false;
        }
        let is_queued = self.inbox.push(datagram, *from, limit);
        self.dropped_datagrams += u64::from(!is_queued);
        is_queued
    }

    /// `Event::Datagram` tells when to ask again.
    pub fn poll_datagram(&mut self) -> Option<Result<(Bytes, Path)>> {
        self.inbox.pop().map(Ok).or_else(|| self.check_open().err().map(Err))
    }

    pub fn dropped_datagrams(&self) -> u64 {
        self.dropped_datagrams
    }

    pub fn listen(&mut self, backlog: usize) -> Result<()> {
        self.check_open()?;
        let is_first = self.dials.listen(backlog);
        if is_first { Ok(()) } else { Err(Error::AlreadyListening(self.binding.local_addr)) }
    }

    /// A stream with one handle. `Event::Acceptable` tells when to ask again.
    pub fn poll_accept(&mut self) -> Option<Result<StreamKey>> {
        self.dials.accept().map(Ok).or_else(|| self.check_open().err().map(Err))
    }
}
