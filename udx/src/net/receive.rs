//! Takes datagrams from a socket and hands them to their streams.

use std::cell;
use std::io::{self, ErrorKind, IoSliceMut};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use quinn_udp::RecvMeta;
use tokio::io::Interest;

use super::address;
use super::outbox::Outbox;
use super::port::Port;
use super::traffic::Volume;
use crate::proto::Time;
use crate::wire;

/// Longer than any datagram, and than what GRO joins unless a device is configured for more.
const SLOT_LEN: usize = 1 << 16;
const SLOTS: usize = if quinn_udp::BATCH_SIZE < 16 { quinn_udp::BATCH_SIZE } else { 16 };
/// A turn ends after this many bytes or calls, so that the ACK is not held back.
const BYTES_PER_TURN: usize = 256 << 10;
const CALLS_PER_TURN: usize = 8;

/// Working memory, kept per thread rather than per socket because sockets come by the hundred.
#[derive(Default)]
pub struct Scratch {
    pub batch: Vec<u8>,
    slots: Vec<u8>,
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
    with_scratch(|Scratch { slots, outbox, .. }| {
        if slots.is_empty() {
            *slots = vec![0; SLOTS * SLOT_LEN];
        }
        let mut metas = [RecvMeta::default(); SLOTS];
        let (mut bytes, mut has_received) = (0, false);
        for _ in 0..CALLS_PER_TURN {
            let Ok(count) = fill_slots(port, slots, &mut metas, insist) else {
                // An ICMP report or the like, which says nothing of the next datagram.
                has_received = true;
                continue;
            };
            let now = port.node.now();
            for (meta, slot) in metas[..count].iter().zip(slots.chunks(SLOT_LEN)) {
                let (from, stride) = (address::canonical(meta.addr), meta.stride.max(1));
                if let Some(whole) = whole_datagrams(slot, meta) {
                    let local_ip = meta.dst_ip.filter(|_| port.local_addr().ip().is_unspecified());
                    dispatch(Run { port, from, local_ip, now, bytes: whole, stride }, outbox);
                }
                bytes += meta.len;
            }
            has_received |= count > 0;
            if count < SLOTS || bytes >= BYTES_PER_TURN {
                break;
            }
        }
        outbox.flush();
        has_received
    })
}

fn fill_slots(
    port: &Port,
    slots: &mut [u8],
    metas: &mut [RecvMeta],
    insist: bool,
) -> io::Result<usize> {
    let Some(udp) = &*port.udp.read() else { return Ok(0) };
    let mut outcome = None;
    let mut recv = || {
        let mut slots = slots.chunks_mut(SLOT_LEN);
        let mut buffers: [_; SLOTS] =
            std::array::from_fn(|_| IoSliceMut::new(slots.next().unwrap_or_default()));
        udp.recv(&mut buffers, metas)
    };
    let _ = udp.socket().try_io(Interest::READABLE, || match outcome.insert(recv()) {
        Ok(SLOTS) => Ok(()),
        // A short batch has emptied the socket, which saves the call that would find it empty.
        // An error clears the readiness too, so that one which persists cannot make a spin.
        _ => Err(ErrorKind::WouldBlock.into()),
    });
    match outcome.or_else(|| insist.then(recv)) {
        Some(Err(error)) if error.kind() == ErrorKind::WouldBlock => Ok(0),
        outcome => outcome.unwrap_or(Ok(0)),
    }
}

/// What a slot holds, less a datagram that may have been cut short. Nothing reports truncation,
/// so a full slot is taken for it.
pub(super) fn whole_datagrams<'a>(slot: &'a [u8], meta: &RecvMeta) -> Option<&'a [u8]> {
    if meta.len < slot.len() {
        return Some(&slot[..meta.len]);
    }
    let stride = meta.stride.max(1);
    Some(&slot[..(slot.len() - 1) / stride * stride]).filter(|whole| !whole.is_empty())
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
