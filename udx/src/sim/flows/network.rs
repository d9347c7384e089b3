//! The paths between the hosts, and the packets on their way.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::LazyLock;
use std::time::Duration;

use fastrand::Rng;

use super::{End, Link};
use crate::proto::{IpOverhead, Time};
use crate::wire::Packet;

static IS_TRACING: LazyLock<bool> = LazyLock::new(|| std::env::var_os("UDX_TRACE").is_some());

pub struct Path {
    pub forward: Link,
    pub back: Link,
    pub overhead: IpOverhead,
}

impl Path {
    pub fn new(link: Link) -> Self {
        Self { forward: link.clone(), back: link, overhead: IpOverhead::V4 }
    }

    /// Changes both directions alike.
    pub fn change(&mut self, change: impl Fn(&mut Link)) {
        change(&mut self.forward);
        change(&mut self.back);
    }

    pub(super) fn link_from(&mut self, end: End) -> &mut Link {
        if end.is_first() { &mut self.forward } else { &mut self.back }
    }
}

/// How a packet leaves.
#[derive(Clone, Copy, Debug)]
pub(super) struct Departure {
    pub from: End,
    pub path: usize,
    pub may_fragment: bool,
    pub extra_delay: Duration,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Arrival {
    pub at: Time,
    /// Keeps packets that arrive at the same time in order.
    serial: u64,
    pub to: End,
    pub datagram: Vec<u8>,
}

pub(super) struct Network {
    pub paths: Vec<Path>,
    rng: Rng,
    arrivals: BinaryHeap<Reverse<Arrival>>,
    serial: u64,
    spare_buffers: Vec<Vec<u8>>,
}

impl Network {
    pub fn new(rng: Rng) -> Self {
        let (paths, arrivals, spare_buffers) = Default::default();
        Self { paths, rng, arrivals, serial: 0, spare_buffers }
    }

    pub fn send(&mut self, now: Time, departure: Departure, bytes: &[u8]) {
        let Departure { from, path, may_fragment, extra_delay } = departure;
        let packet = Packet::parse(bytes).expect("a connection sent a malformed packet");
        assert_eq!(packet.header.id as usize, path, "the id is not the peer's on that path");
        let size = bytes.len() + self.paths[path].overhead as usize;
        let link = self.paths[path].link_from(from);
        let arrivals = link.carry(now, bytes, (size, may_fragment), &mut self.rng);
        if *IS_TRACING {
            trace(now, departure, &packet, arrivals[0]);
        }
        for at in arrivals.into_iter().flatten() {
            let mut datagram = self.spare_buffers.pop().unwrap_or_default();
            bytes.clone_into(&mut datagram);
            self.serial += 1;
            let (at, serial, to) = (at + extra_delay, self.serial, from.peer());
            self.arrivals.push(Reverse(Arrival { at, serial, to, datagram }));
        }
    }

    /// Sends another protocol's packet on the first path, and returns when it arrives.
    pub fn send_foreign(&mut self, now: Time, from: End, size: usize) -> Option<Time> {
        self.paths[0].link_from(from).carry(now, &[], (size, false), &mut self.rng)[0]
    }

    pub fn up_to(&mut self, most: Duration) -> Duration {
        crate::sim::link::up_to(most, &mut self.rng)
    }

    /// The next packet to arrive, if it does so by `deadline`.
    pub fn next_arrival(&mut self, deadline: Time) -> Option<Arrival> {
        self.arrivals.peek().filter(|next| next.0.at <= deadline)?;
        self.arrivals.pop().map(|next| next.0)
    }

    pub fn recycle(&mut self, datagram: Vec<u8>) {
        self.spare_buffers.push(datagram);
    }
}

fn trace(now: Time, departure: Departure, packet: &Packet, arrival: Option<Time>) {
    let (header, Departure { from, path, may_fragment, .. }) = (packet.header, departure);
    let sacks: Vec<_> = packet.sack_ranges().map(|range| range.start.0..range.end.0).collect();
    eprintln!(
        "{:.6} {from:?} path {path}{} flags {} seq {} ack {} window {} len {}+{} {sacks:?} {}",
        (now - Time::ORIGIN).as_secs_f64(),
        if may_fragment { " fragmentable" } else { "" },
        header.flags.0,
        header.seq.0,
        header.ack.0,
        header.window,
        packet.payload.len(),
        header.data_offset,
        arrival.map_or("lost".into(), |at| format!("takes {:?}", at - now)),
    );
}
