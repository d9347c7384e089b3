//! Streams that only pass packets on. Their graph must never send a packet round in a circle.

use std::collections::BTreeSet;
use std::iter::successors;
use std::net::SocketAddr;
use std::time::Duration;

use super::mailbox::Mailbox;
use super::{Engine, Outbox, Stream, StreamKey};
use crate::datagram::Volume;
use crate::error::{Error, Result};
use crate::proto::{Path, Paths, Run, Time};
use crate::stats::Traffic;
use crate::wire::{Flags, Header};

/// What may wait for a leg to be connected: a sender's whole first flight, and some to spare.
const MAX_EARLY_BYTES: usize = 64 << 10;
/// A packet that would return to this host more often than this is taken to be in a loop.
const MAX_HOPS: usize = 64;

/// Where a leg sends: its peer's address and id.
type Exit = (SocketAddr, u32);

/// A stream that relays, or is relayed to. It keeps no data and sends nothing of its own.
#[derive(Default)]
pub(super) struct Leg {
    pub paths: Paths,
    pub remote_id: u32,
    /// How long a former path is listened to, and how long the id lingers.
    pub timeout: Duration,
    pub is_background: bool,
    pub destination: Option<StreamKey>,
    sources: BTreeSet<StreamKey>,
    /// Packets to send once this leg is connected.
    early: Mailbox<()>,
    /// Where the reset went that closed this leg.
    pub reset_exit: Option<(Path, u32)>,
}

impl Leg {
    pub fn new(paths: Paths, remote_id: u32, timeout: Duration, is_background: bool) -> Self {
        Self { paths, remote_id, timeout, is_background, ..Self::default() }
    }

    fn exit(&self) -> Option<Exit> {
        Some((self.paths.current()?.addr, self.remote_id))
    }

    pub fn on_received(&mut self, now: Time, run: &Run) {
        if self.paths.is_on(&run.from) {
            self.paths.on_sent_to(now, run.from.local_ip, run.is_bare_heartbeat());
            self.paths.on_heard(now, || self.timeout);
        }
    }

    pub fn send_early_packets(&mut self, to: &Path, traffic: &mut Traffic, outbox: &mut Outbox) {
        while let Some((packet, ())) = self.early.pop() {
            traffic.on_sent(Volume { packets: 1, bytes: packet.len() });
            outbox.push_relayed(&packet, to, self.remote_id);
        }
    }
}

fn is_reset(packet: &[u8]) -> bool {
    Header::parse(packet).is_some_and(|(header, _)| header.flags.has(Flags::DESTROY))
}

impl Engine {
    pub fn relay_to(&mut self, now: Time, source: StreamKey, destination: StreamKey) -> Result<()> {
        let (from, to) = (self.stream(source), self.stream(destination));
        if self.would_link_loop(source, destination) {
            return Err(Error::RelayCycle(from.id()));
        }
        from.check_can_relay()?;
        if let Some(present) = self.destination_of(source) {
            let ids = [from, self.stream(present)].map(Stream::id);
            let message = format!("stream {} already relays to stream {}", ids[0], ids[1]);
            return Err(Error::InvalidInput(message));
        }
        to.check_can_relay()?;
        let (to, host) = self.stream_mut(now, destination);
        to.become_leg(host).sources.insert(source);
        let (from, host) = self.stream_mut(now, source);
        from.become_leg(host).destination = Some(destination);
        Ok(())
    }

    /// Sends on what the leg `source` has received.
    pub(super) fn forward(&mut self, source: StreamKey, destination: StreamKey, run: &Run) {
        let exit = self.open_stream(destination).and_then(|(stream, host)| {
            let leg = stream.leg_mut()?;
            let Some((path, id)) = leg.paths.current().zip(Some(leg.remote_id)) else {
                let refused = run.datagrams().filter(|it| !leg.early.push(it, (), MAX_EARLY_BYTES));
                let dropped = refused.count();
                stream.count_dropped(dropped);
                return None;
            };
            run.datagrams().for_each(|packet| host.outbox.push_relayed(packet, &path, id));
            stream.count_sent(Volume::of(run.bytes.len(), run.stride));
            Some((path, id))
        });
        if run.datagrams().any(is_reset)
            && let Some((stream, host)) = self.open_stream(source)
        {
            stream.leg_mut().into_iter().for_each(|leg| leg.reset_exit = exit);
            stream.abort(host, Error::Reset);
        }
    }

    /// Cuts a closed leg loose, and closes the legs that relay to it.
    pub(super) fn close_sources(&mut self, key: StreamKey) {
        let Some(leg) = self.streams.get_mut(&key).and_then(|it| it.leg_mut()) else { return };
        let (sources, destination) = (std::mem::take(&mut leg.sources), leg.destination.take());
        leg.early = Mailbox::default();
        if let Some(next) = destination.and_then(|it| self.streams.get_mut(&it)?.leg_mut()) {
            next.sources.remove(&key);
        }
        for source in sources {
            self.open_stream(source)
                .into_iter()
                .for_each(|(it, host)| it.abort(host, Error::RelayClosed));
        }
    }

    fn leg(&self, key: StreamKey) -> Option<&Leg> {
        self.streams.get(&key).filter(|stream| !stream.is_closed())?.leg()
    }

    fn destination_of(&self, key: StreamKey) -> Option<StreamKey> {
        self.leg(key)?.destination
    }

    fn would_link_loop(&self, source: StreamKey, destination: StreamKey) -> bool {
        let chain = successors(Some(destination), |&key| self.destination_of(key));
        let mut seen = BTreeSet::new();
        // Two legs that relay to each other are a relay. Any other ring is a mistake.
        let ring = chain.take_while(|&key| seen.insert(key)).position(|key| key == source);
        let exit = self.stream(destination).remote().map(|(path, id)| (path.addr, id));
        ring.is_some_and(|len| len != 1)
            || self.comes_back(exit, |id| id == self.stream(source).id())
    }

    /// Fails if what the stream `key` sent to `exit` would be relayed back to it.
    pub(super) fn check_exit(&self, key: StreamKey, exit: Exit) -> Result<()> {
        let feeds_it =
            |id| self.host.ids.get(id).and_then(|&it| self.destination_of(it)) == Some(key);
        if self.leg(key).is_some() && self.comes_back(Some(exit), feeds_it) {
            return Err(Error::RelayCycle(self.stream(key).id()));
        }
        Ok(())
    }

    /// Follows a packet for as long as it returns to this host's own legs.
    fn comes_back(&self, exit: Option<Exit>, closes_loop: impl Fn(u32) -> bool) -> bool {
        let next =
            |&(_, id): &Exit| self.leg(self.destination_of(*self.host.ids.get(id)?)?)?.exit();
        let is_local = |addr| self.host.sockets.values().any(|socket| socket.receives_at(addr));
        let hops = successors(exit, next).take_while(|&(addr, _)| is_local(addr));
        hops.enumerate().any(|(count, (_, id))| count == MAX_HOPS || closes_loop(id))
    }
}
