//! What a stream's handles name: an endpoint or a relay leg, with its queues for the application.

mod channels;
mod closing;
mod firewall;
mod io;
mod messages;
mod paths;
mod settings;
mod settle;

use std::collections::VecDeque;

use self::firewall::Strangers;
pub use self::firewall::{Question, Screening};
use super::endpoint::Endpoint;
use super::mailbox::Mailbox;
use super::relay::Leg;
use super::{Chore, Engine, Event, Host, Log, StreamEvent, StreamKey};
use crate::datagram::Volume;
use crate::error::{Error, Result};
use crate::proto::{Config, Connection, Path, SocketKey, Time};
use crate::stats::Traffic;
use crate::wire::Seq;

/// The numbers of the first packet that a stream sends, and of the first that it expects.
#[derive(Clone, Copy, Debug, Default)]
pub struct FirstNumbers {
    pub seq: u32,
    pub ack: u32,
}

/// Every stream starts as an endpoint.
enum Role {
    Endpoint(Box<Endpoint>),
    Leg(Box<Leg>),
}

/// The calls that have had to wait, and so are owed an event.
#[derive(Default)]
struct Waiting {
    reader: bool,
    writer: bool,
    /// The socket on which the writer has room, and waits only for the stream's turn.
    queued_writer: Option<SocketKey>,
    /// Stays set, since any number of tasks may wait for as many offsets.
    receipts: bool,
}

pub struct Stream {
    key: StreamKey,
    id: u32,
    role: Role,
    /// Why the stream closed. Boxed, like the other rare fields, to keep idle streams small.
    outcome: Option<Box<Result<()>>>,
    handles: u32,
    /// The halves that the application still has.
    halves: u8,
    /// The bytes that the read half had taken and not handed on when it was dropped.
    dropped_data: u32,
    waiting: Waiting,
    screening: Screening,
    strangers: Option<Box<Strangers>>,
    last_send_error: Option<Box<(Error, Time)>>,
    messages: Option<Box<Mailbox<Path>>>,
    events: VecDeque<StreamEvent>,
    /// What the host's total counts for it.
    receive_memory: usize,
    traffic: Traffic,
    dropped_packets: u64,
    dropped_events: u64,
}

impl Engine {
    /// Opens a stream, with one handle and both halves, under the id given or a random free one.
    pub fn add_stream(
        &mut self,
        now: Time,
        id: Option<u32>,
        first: FirstNumbers,
    ) -> Result<StreamKey> {
        let host = &mut self.host;
        host.now = now;
        if host.is_shut_down {
            return Err(Error::Shutdown);
        }
        let (id, key) = (id.unwrap_or_else(|| host.unused_id()), StreamKey(host.new_key()));
        let predecessor = host.open_id(id, key)?;
        let mut connection = Connection::new(&Config {
            timeout: host.settings.timeout,
            send_limit: host.settings.stream_send,
            receive_limit: host.settings.stream_receive,
            seq: Seq(first.seq),
            ack: Seq(first.ack),
            seed: host.random.draw() as u32,
        });
        connection.set_keepalive(host.settings.keepalive);
        predecessor
            .and_then(|it| it.as_predecessor())
            .into_iter()
            .for_each(|it| connection.succeed(it));
        self.streams.insert(key, Box::new(Stream::new(key, id, connection)));
        Ok(key)
    }

    pub fn retain_stream(&mut self, key: StreamKey) {
        self.stream_for_io(key).0.handles += 1;
    }

    pub fn release_stream(&mut self, key: StreamKey) {
        let (stream, host) = self.stream_for_io(key);
        stream.handles -= 1;
        stream.forget_if_unused(host);
    }

    pub(super) fn discard_stream(&mut self, key: StreamKey) {
        let (stream, host) = self.stream_for_io(key);
        stream.abort(host, Error::Destroyed);
        self.release_stream(key);
    }

    pub(super) fn forget_stream(&mut self, key: StreamKey) {
        if self.streams.get(&key).is_some_and(|stream| stream.handles == 0)
            && let Some(mut stream) = self.streams.remove(&key)
        {
            self.host.receive_memory.update(&mut stream.receive_memory, 0);
            super::shrink(&mut self.streams);
        }
    }

    /// Changes the connection of the open endpoint with this id, if there is one.
    pub(super) fn with_connection(
        &mut self,
        id: u32,
        change: impl FnOnce(&mut Connection, &mut Host),
    ) {
        if let Some(key) = self.host.ids.get(id).copied()
            && let Some((stream, host)) = self.open_stream(key)
        {
            stream.with_connection(host, change);
        }
    }
}

impl Stream {
    fn new(key: StreamKey, id: u32, connection: Connection) -> Self {
        Self {
            key,
            id,
            role: Role::Endpoint(Box::new(Endpoint::new(key, connection))),
            outcome: None,
            handles: 1,
            halves: 2,
            dropped_data: 0,
            waiting: Waiting::default(),
            screening: Screening::RefuseAll,
            strangers: None,
            last_send_error: None,
            messages: None,
            events: VecDeque::new(),
            receive_memory: 0,
            traffic: Traffic::default(),
            dropped_packets: 0,
            dropped_events: 0,
        }
    }

    pub fn id(&self) -> u32 {
        self.id
    }

    fn connection(&self) -> Option<&Connection> {
        if let Role::Endpoint(endpoint) = &self.role { Some(&endpoint.connection) } else { None }
    }

    pub(super) fn leg(&self) -> Option<&Leg> {
        if let Role::Leg(leg) = &self.role { Some(leg) } else { None }
    }

    pub(super) fn leg_mut(&mut self) -> Option<&mut Leg> {
        if let Role::Leg(leg) = &mut self.role { Some(leg) } else { None }
    }

    /// Changes an endpoint's connection, and acts on what comes of it.
    pub(super) fn with_connection(
        &mut self,
        host: &mut Host,
        change: impl FnOnce(&mut Connection, &mut Host),
    ) {
        if let Role::Endpoint(endpoint) = &mut self.role {
            change(&mut endpoint.connection, host);
            self.settle(host);
        }
    }

    pub(super) fn check_can_relay(&self) -> Result<()> {
        self.check_open()?;
        match self.connection() {
            Some(connection) if connection.has_carried_data() => Err(Error::RelayConflict(self.id)),
            Some(connection) if connection.is_dialled() => Err(Error::InvalidInput(format!(
                "stream {} came of a dial, so it cannot relay: no other peer has its numbers",
                self.id
            ))),
            _ => Ok(()),
        }
    }

    /// The stream must have passed `check_can_relay`. It keeps its paths and nothing else.
    pub(super) fn become_leg(&mut self, host: &mut Host) -> &mut Leg {
        if let Role::Endpoint(endpoint) = &mut self.role {
            endpoint.leave_path(host, self.id);
            let old = &mut endpoint.connection;
            let paths = std::mem::take(old.paths_mut());
            let leg = Leg::new(paths, old.remote_id(), old.timeout(), old.is_background());
            self.role = Role::Leg(Box::new(leg));
            host.events.push_back(Event::News(self.key));
        }
        self.leg_mut().expect("it has just become one")
    }

    pub fn count_sent(&mut self, volume: Volume) {
        self.traffic.on_sent(volume);
    }

    pub(super) fn count_dropped(&mut self, packets: usize) {
        self.dropped_packets += packets as u64;
    }

    /// The oldest event makes room, so the last one, `Closed`, is never lost.
    fn post(&mut self, host: &mut Host, event: StreamEvent) {
        if self.events.len() >= host.settings.event_queue {
            self.events.pop_front();
            self.dropped_events += 1;
        }
        let log = Log::Stream { id: self.id, event: event.clone() };
        host.events.extend([Event::Log(log), Event::News(self.key)]);
        // Most streams have one event that nobody reads, and doubling would start at four.
        self.events.reserve_exact(1);
        self.events.push_back(event);
    }

    /// `Some(None)` comes after the last. `Event::News` tells when to ask again.
    pub fn poll_event(&mut self) -> Option<Option<StreamEvent>> {
        self.events.pop_front().map(Some).or(self.is_closed().then_some(None))
    }

    /// The sockets that the application may yet hear of from this stream.
    pub(super) fn named_sockets(&self) -> impl Iterator<Item = SocketKey> {
        let messages = self.messages.iter().flat_map(|messages| messages.labels());
        let strangers = self.strangers.iter().flat_map(|strangers| strangers.paths());
        let paths =
            self.events.iter().filter_map(StreamEvent::path).chain(messages).chain(strangers);
        paths.map(|path| path.socket).chain(self.paths().sockets())
    }

    fn forget_if_unused(&self, host: &mut Host) {
        if self.handles == 0 && self.is_closed() {
            host.chores.push_back(Chore::Forget(self.key));
        }
    }
}
