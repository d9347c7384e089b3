//! What the tests over real sockets share.

// Each test program uses a part of it.
#![allow(dead_code)]

pub mod link;
pub mod native;
pub mod process;
pub mod raw;
#[cfg(target_os = "linux")]
pub mod ttl;

use std::net::SocketAddr;
use std::pin::pin;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::task::{Context, Waker};
use std::time::Duration;
use std::{io, panic, thread};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::runtime::{Builder, Runtime};
use udx::{
    Error, Event, Peer, PeerBuilder, Socket, Stream, StreamHandle, Udx, UdxBuilder, Verdict,
};

use self::link::Link;

/// Turns a hang into a failure.
const TIME_LIMIT: Duration = Duration::from_secs(60);
/// For streams that are meant to time out.
pub const SHORT_TIMEOUT: Duration = Duration::from_millis(300);

pub const KIB: usize = 1 << 10;
pub const MIB: usize = 1 << 20;

/// Fails unless the value matches the pattern, and shows the value.
#[macro_export]
macro_rules! assert_is {
    ($value:expr, $pattern:pat $(if $guard:expr)?) => {
        match $value {
            $pattern $(if $guard)? => {}
            other => panic!("expected {}, got {other:?}", stringify!($pattern $(if $guard)?)),
        }
    };
}

/// Runs `test` on a thread of its own, so that even a deadlock or a spin ends in a failure.
pub fn guard(test: impl FnOnce() + Send + 'static) {
    let (running, ended) = mpsc::channel::<()>();
    let thread = thread::spawn(move || {
        let _running = running;
        test();
    });
    assert_ne!(ended.recv_timeout(TIME_LIMIT), Err(RecvTimeoutError::Timeout), "the test hangs");
    thread.join().unwrap_or_else(|failure| panic::resume_unwind(failure));
}

/// Runs `test` under the [`guard`], on a single-threaded runtime.
pub fn run(test: impl AsyncFnOnce() + Send + 'static) {
    guard(|| runtime().block_on(test()));
}

/// As [`run`], with more threads than the machine is likely to have free.
pub fn run_threaded(test: impl AsyncFnOnce() + Send + 'static) {
    let runtime = Builder::new_multi_thread().worker_threads(4).enable_all().build().unwrap();
    guard(move || runtime.block_on(test()));
}

pub fn runtime() -> Runtime {
    Builder::new_current_thread().enable_all().build().unwrap()
}

/// Waits for a condition that no event announces, such as the value of a counter.
pub async fn until(mut condition: impl FnMut() -> bool) {
    while !condition() {
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
}

/// Polls `future` once, and drops it. Returns its output if it had no need to wait.
pub fn at_once<F: IntoFuture>(future: F) -> Option<F::Output> {
    let future = pin!(tokio::task::unconstrained(future.into_future()));
    match future.poll(&mut Context::from_waker(Waker::noop())) {
        std::task::Poll::Ready(output) => Some(output),
        std::task::Poll::Pending => None,
    }
}

/// The library's own error, from a failed read or write.
pub fn typed<T>(result: io::Result<T>) -> Result<T, Error> {
    result.map_err(|error| error.downcast().expect("the error is the library's"))
}

/// A `Udx` with one socket.
pub struct Host {
    pub udx: Udx,
    pub socket: Socket,
}

impl Host {
    pub fn new() -> Self {
        Self::with(Udx::builder())
    }

    pub fn with(settings: UdxBuilder) -> Self {
        let udx = settings.build().unwrap();
        Self { socket: udx.bind("127.0.0.1:0").unwrap(), udx }
    }

    /// One whose streams have the [`SHORT_TIMEOUT`].
    pub fn impatient() -> Self {
        Self::with(Udx::builder().timeout(SHORT_TIMEOUT))
    }

    pub fn on(addr: &str) -> Self {
        let udx = Udx::new();
        Self { socket: udx.bind(addr).unwrap(), udx }
    }

    /// The same `Udx` with another socket.
    pub fn sibling(&self) -> Self {
        Self { udx: self.udx.clone(), socket: self.udx.bind("127.0.0.1:0").unwrap() }
    }

    pub fn addr(&self) -> SocketAddr {
        self.socket.local_addr()
    }

    /// A stream whose peer at `remote` has the same id.
    pub fn stream(&self, id: u32, remote: SocketAddr) -> Stream {
        let stream = self.udx.stream(id).unwrap();
        stream.connect(&self.socket, id, remote).unwrap();
        stream
    }

    pub fn pair(&self, other: &Self, id: u32) -> (Stream, Stream) {
        (self.stream(id, other.addr()), other.stream(id, self.addr()))
    }

    /// A pair with id 1, whose packets cross a link. This host is on its left.
    pub fn linked_pair(&self, other: &Self) -> (Stream, Stream, Link) {
        let link = Link::between(self.addr(), other.addr());
        (self.stream(1, link.left_addr()), other.stream(1, link.right_addr()), link)
    }

    /// Relays between a peer whose ids are 1 and a peer whose ids are 2.
    pub fn relay(&self, one: SocketAddr, two: SocketAddr) -> [Stream; 2] {
        let legs = [self.stream(1, one), self.stream(2, two)];
        wire(&legs);
        legs
    }
}

pub fn wire([one, two]: &[Stream; 2]) {
    one.relay_to(two).unwrap();
    two.relay_to(one).unwrap();
}

/// Two streams on hosts of their own.
pub fn pair() -> (Stream, Stream) {
    Host::new().pair(&Host::new(), 1)
}

/// Two peers on hosts of their own.
pub fn peers() -> (Peer, Peer) {
    peers_with(Peer::builder())
}

pub fn peers_with(limits: PeerBuilder) -> (Peer, Peer) {
    let (a, b) = pair();
    (limits.build(a).unwrap(), limits.build(b).unwrap())
}

/// Makes `stream` connect, or move, to wherever a packet comes from.
pub fn follow(stream: &StreamHandle, remote_id: u32) {
    stream.set_firewall(move |stream, path| {
        let (socket, from) = (path.socket(), path.remote_addr());
        let followed = match stream.remote_addr() {
            None => stream.connect(socket, remote_id, from),
            Some(_) => stream.change_remote(socket, remote_id, from).map(drop),
        };
        if followed.is_ok() { Verdict::Accept } else { Verdict::Refuse }
    });
}

/// Takes the events that are queued.
pub fn events(stream: &StreamHandle) -> Vec<Event> {
    std::iter::from_fn(|| at_once(stream.next_event())?).collect()
}

/// The same bytes for the same seed and length.
pub fn data(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// As `assert_eq!`, without printing megabytes.
#[track_caller]
pub fn assert_same(got: &[u8], expected: &[u8]) {
    if got != expected {
        let same = got.iter().zip(expected).take_while(|(a, b)| a == b).count();
        panic!("got {} bytes for {}, which differ from byte {same}", got.len(), expected.len());
    }
}

pub async fn read_all(stream: &mut (impl AsyncReadExt + Unpin)) -> Vec<u8> {
    let mut bytes = Vec::new();
    stream.read_to_end(&mut bytes).await.unwrap();
    bytes
}

/// Sends `len` bytes one way, checks them, and leaves the streams open with nothing in flight.
pub async fn transfer(from: &mut Stream, to: &mut Stream, len: usize) {
    let (sent, mut got) = (data(len as u64, len), vec![0; len]);
    tokio::try_join!(from.write_all(&sent), to.read_exact(&mut got)).unwrap();
    assert_same(&got, &sent);
    from.acked().await.unwrap();
}

/// Writes `sent` while reading `expected`, and closes cleanly.
pub async fn exchange(stream: &mut Stream, sent: &[u8], expected: &[u8]) {
    let (reader, writer) = stream.split();
    let write = async {
        writer.write_all(sent).await.unwrap();
        // A peer that does not linger could otherwise vanish with our last data unacknowledged.
        writer.acked().await.unwrap();
        writer.shutdown().await.unwrap();
    };
    assert_same(&tokio::join!(write, read_all(reader)).1, expected);
    stream.closed().await.unwrap();
}

/// Sends `len` bytes each way at once, checks them, and closes cleanly.
pub async fn swap(a: &mut Stream, b: &mut Stream, len: usize) {
    let seed = u64::from(a.id());
    let (from_a, from_b) = (data(seed, len), data(!seed, len));
    tokio::join!(exchange(a, &from_a, &from_b), exchange(b, &from_b, &from_a));
}
