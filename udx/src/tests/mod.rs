//! The public API on whole simulated hosts.

mod channel_stalls;
mod channels;
mod dialling;
mod ends;
mod impostor;
mod keepalives;
mod kernels;
mod limits;
mod lingering;
mod memory;
mod random;
mod rate_cap;
mod refusals;
mod roaming;
mod threats;
mod uplink;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use crate::sim::hosts::{Datagram, Host, Kernel, Nat, World, simulate};
use crate::sim::{Link, for_seeds, ms, secs};
use crate::wire::{Flags, Header};
use crate::{Error, Event, Stream, StreamHandle, Udx};

/// Two of these make a path of 20 Mbit/s with a round trip of 50 ms.
fn broadband() -> Link {
    Link::new(20, ms(25))
}

fn two_hosts(world: &World) -> (Host, Host) {
    (world.host(broadband()), world.host(broadband()))
}

fn host_behind_nat(world: &World, lifetime: Duration) -> Host {
    world.host_at(world.site(broadband(), Some(Nat::new(lifetime))), Udx::builder())
}

/// Both ends of a stream that `client` has dialled.
async fn dial(client: &Host, server: &Host) -> (Stream, Stream) {
    let listener = server.socket.listen().unwrap();
    let dialled = client.socket.dial(server.addr()).await.unwrap();
    (dialled, listener.accept().await.unwrap().0)
}

/// Sends `len` bytes, checks that they arrive, and returns how long that took.
async fn transfer(from: &mut Stream, to: &mut Stream, len: usize) -> Duration {
    let (mut sent, mut got, start) = (vec![0; len], vec![0; len], Instant::now());
    fastrand::Rng::with_seed(len as u64).fill(&mut sent);
    tokio::try_join!(biased; from.write_all(&sent), to.read_exact(&mut got)).unwrap();
    assert!(got == sent);
    start.elapsed()
}

/// A count that tasks and filters add to.
#[derive(Clone, Default)]
struct Counter(Arc<AtomicUsize>);

impl Counter {
    fn add(&self, amount: usize) {
        self.0.fetch_add(amount, Relaxed);
    }

    fn get(&self) -> usize {
        self.0.load(Relaxed)
    }

    /// What is added in the time to come.
    async fn over(&self, duration: Duration) -> usize {
        let before = self.get();
        sleep(duration).await;
        self.get() - before
    }
}

/// Starts an endless transfer, and counts the bytes that are read.
fn flood((mut from, mut to): (Stream, Stream)) -> Counter {
    let read = Counter::default();
    let count = read.clone();
    tokio::spawn(async move { while from.write_all(&[0; 16 << 10]).await.is_ok() {} });
    tokio::spawn(async move {
        let mut buffer = vec![0; 64 << 10];
        while let Ok(len @ 1..) = to.read(&mut buffer).await {
            count.add(len);
        }
    });
    read
}

/// Counts the bytes of the datagrams that `filter` picks, as they are sent.
fn tap(world: &World, filter: impl Fn(&Datagram) -> bool + Send + 'static) -> Counter {
    let bytes = Counter::default();
    let count = bytes.clone();
    world.drop_if(move |datagram| {
        count.add(if filter(datagram) { datagram.bytes.len() } else { 0 });
        false
    });
    bytes
}

fn has_flag(datagram: &Datagram, flag: Flags) -> bool {
    datagram.packet().is_some_and(|packet| packet.header.flags.has(flag))
}

/// The header of the latest packet that `host` has sent.
fn overhear(world: &World, host: &Host) -> Arc<parking_lot::Mutex<Header>> {
    let (latest, from) = (Arc::new(parking_lot::Mutex::new(Header::default())), host.addr());
    let seen = latest.clone();
    world.drop_if(move |datagram| {
        if let Some(packet) = datagram.packet().filter(|_| datagram.from == from) {
            *seen.lock() = packet.header;
        }
        false
    });
    latest
}

fn packet(header: Header, flags: Flags, payload: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    Header { flags, data_offset: 0, ..header }.write(&mut bytes);
    [&bytes, payload].concat()
}

async fn wait_for_event(stream: &StreamHandle, is_wanted: impl Fn(&Event) -> bool) {
    while !is_wanted(&stream.next_event().await.expect("the stream has closed")) {}
}
