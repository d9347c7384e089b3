//! Takes datagrams from a socket and hands them to their streams.

use std::cell::Cell;
use std::io;
use std::sync::Arc;

use super::socket::{Outbox, Run, Socket};
use crate::udp::{Arrival, RecvBatch};
use crate::wire;

/// A turn ends after this many bytes or arrivals, so that the ACK is not held back. Without offload
/// an arrival is one datagram, and on some systems takes a call of its own.
const BYTES_PER_TURN: usize = 256 << 10;
const ARRIVALS_PER_TURN: usize = 128;

/// Working memory, kept per thread rather than per socket because sockets come by the hundred.
#[derive(Default)]
pub struct Scratch {
    pub batch: Vec<u8>,
    received: RecvBatch,
    outbox: Outbox,
}

pub fn with_scratch<T>(work: impl FnOnce(&mut Scratch) -> T) -> T {
    thread_local! {
        static SCRATCH: Cell<Option<Box<Scratch>>> = const { Cell::new(None) };
    }
    let mut scratch = SCRATCH.take().unwrap_or_default();
    let result = work(&mut scratch);
    SCRATCH.set(Some(scratch));
    result
}

/// Receives one turn's worth, and returns whether there was anything. With `insist` it asks the
/// kernel even if tokio knows of nothing. An error means that the socket is dead.
pub fn receive(socket: &Arc<Socket>, insist: bool) -> io::Result<bool> {
    with_scratch(|Scratch { received, outbox, .. }| {
        let (mut total, mut arrivals) = (0, 0);
        let outcome = loop {
            match socket.udp.read().as_ref().map(|udp| udp.recv(received, insist)) {
                Some(Ok(())) => {}
                Some(Err(error)) => break Err(error),
                None => break Ok(()),
            }
            let (now, before) = (socket.udx.now(), arrivals);
            for Arrival { from, local_ip, bytes, stride } in received.arrivals() {
                let local_ip = local_ip.filter(|_| socket.local_addr().ip().is_unspecified());
                dispatch(Run { socket, from, local_ip, now, bytes, stride }, outbox);
                (total, arrivals) = (total + bytes.len(), arrivals + 1);
            }
            // A call that brought only an error counts too.
            arrivals = arrivals.max(before + usize::from(received.has_more()));
            if !received.has_more() || total >= BYTES_PER_TURN || arrivals >= ARRIVALS_PER_TURN {
                break Ok(());
            }
        };
        outbox.flush();
        outcome.map(|()| arrivals > 0)
    })
}

/// Splits what came from one source into runs for streams, and plain datagrams.
fn dispatch(mut all: Run, outbox: &mut Outbox) {
    let socket = all.socket;
    socket.on_received(all.volume());
    if all.bytes.is_empty() {
        socket.on_datagram(&[], &all);
    }
    while let Some(first) = all.packets().next() {
        let id = wire::stream_id(first);
        let run =
            all.split_off_front(all.packets().take_while(|p| wire::stream_id(p) == id).count());
        match id.and_then(|id| socket.udx.ids.lock().get(id).cloned()) {
            Some(stream) => stream.handle_run(run, outbox),
            None if id.is_some_and(|id| socket.udx.answer_lingering(id, &run, outbox)) => {}
            None => {
                socket.refuse_packets(&run);
                let source = run.source();
                let is_ours =
                    |it| socket.handle_greeting(it, &source) || socket.handle_refusal(it, &source);
                let plain = run.packets().filter(|it| !is_ours(it));
                plain.for_each(|datagram| socket.on_datagram(datagram, &run));
            }
        }
    }
}
