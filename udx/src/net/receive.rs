//! Takes datagrams from a socket and hands them to their streams.

use std::cell;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use super::outbox::Outbox;
use super::port::Port;
use super::traffic::Volume;
use crate::proto::Time;
use crate::udp::{Arrival, RecvBatch};
use crate::wire;

/// A turn ends after this many bytes or calls, so that the ACK is not held back.
const BYTES_PER_TURN: usize = 256 << 10;
const CALLS_PER_TURN: usize = 8;

/// Working memory, kept per thread rather than per socket because sockets come by the hundred.
#[derive(Default)]
pub struct Scratch {
    pub batch: Vec<u8>,
    received: RecvBatch,
    outbox: Outbox,
}

pub fn with_scratch<T>(work: impl FnOnce(&mut Scratch) -> T) -> T {
    thread_local! {
        static SCRATCH: cell::Cell<Option<Box<Scratch>>> = const { cell::Cell::new(None) };
    }
    let mut scratch = SCRATCH.take().unwrap_or_default();
    let result = work(&mut scratch);
    SCRATCH.set(Some(scratch));
    result
}

/// Consecutive packets from one source for one stream.
#[derive(Clone, Copy)]
pub struct Run<'a> {
    pub port: &'a Arc<Port>,
    pub from: SocketAddr,
    /// Where it was sent, if the socket has more than one address.
    pub local_ip: Option<IpAddr>,
    pub now: Time,
    pub bytes: &'a [u8],
    /// The length of every packet but the last.
    pub stride: usize,
}

impl<'a> Run<'a> {
    pub fn packets(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        self.bytes.chunks(self.stride)
    }

    pub fn volume(&self) -> Volume {
        Volume::of(self.bytes.len(), self.stride)
    }

    /// Takes the first `packets` packets off.
    pub fn split_off_front(&mut self, packets: usize) -> Self {
        let (front, rest) = self.bytes.split_at(self.bytes.len().min(packets * self.stride));
        self.bytes = rest;
        Self { bytes: front, ..*self }
    }
}

/// Receives one turn's worth, and returns whether there was anything. With `insist` it asks the
/// kernel even if tokio knows of nothing.
pub fn receive(port: &Arc<Port>, insist: bool) -> bool {
    with_scratch(|Scratch { received, outbox, .. }| {
        let (mut total, mut has_received) = (0, false);
        for _ in 0..CALLS_PER_TURN {
            if !port.udp.read().as_ref().is_some_and(|udp| udp.recv(received, insist).is_ok()) {
                break;
            }
            let now = port.node.now();
            for Arrival { from, local_ip, bytes, stride } in received.arrivals() {
                let local_ip = local_ip.filter(|_| port.local_addr().ip().is_unspecified());
                dispatch(Run { port, from, local_ip, now, bytes, stride }, outbox);
                (total, has_received) = (total + bytes.len(), true);
            }
            if !received.has_more() || total >= BYTES_PER_TURN {
                break;
            }
        }
        outbox.flush();
        has_received
    })
}

/// Splits what came from one source into runs for streams, and plain datagrams.
fn dispatch(mut all: Run, outbox: &mut Outbox) {
    let port = all.port;
    port.on_received(all.volume());
    if all.bytes.is_empty() {
        port.on_datagram(&[], all.from);
    }
    while let Some(first) = all.packets().next() {
        let id = wire::stream_id(first);
        let run =
            all.split_off_front(all.packets().take_while(|p| wire::stream_id(p) == id).count());
        match id.and_then(|id| port.node.table.lock().get(id)) {
            Some(cell) => cell.handle_run(run, outbox),
            None => run.packets().for_each(|datagram| port.on_datagram(datagram, run.from)),
        }
    }
}
