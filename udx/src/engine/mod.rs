//! A whole host as a state machine: its sockets, its streams, and all that they share.
//!
//! Nothing here knows a system call, a clock or a lock. Time and entropy are arguments, sockets and
//! streams are named by key, and output is pulled. After any call the owner takes the [`Event`]s
//! from `poll_event` and sends the [`Outbox`]. For each socket it also repeats a turn whenever
//! `poll_work` asks for one: `handle_arrival`, `handle_timeout`, then `poll_transmit`.

mod arrival;
mod dial;
mod endpoint;
mod event;
mod fair_queue;
mod frames;
mod ids;
mod keepalives;
mod lingering;
mod mailbox;
mod memory;
mod outbox;
mod relay;
mod socket;
mod stream;
#[cfg(test)]
mod tests;
mod timers;
mod turn;
mod uplink;

use std::collections::VecDeque;
use std::num::NonZeroU64;
use std::time::Duration;

use rustc_hash::FxHashMap;

use self::dial::Dial;
pub use self::event::{Event, Log, StreamEvent};
use self::frames::FrameMemory;
pub use self::frames::{Extent, FrameCharge, SMALL_FRAME};
use self::ids::Ids;
use self::keepalives::KeepaliveRounds;
use self::lingering::Lingering;
use self::memory::Total;
pub use self::outbox::{Outbox, Transmit};
pub use self::socket::{Binding, Socket};
pub use self::stream::{FirstNumbers, Question, Screening, Stream};
pub use self::turn::{Budget, Work};
use self::uplink::Uplink;
use crate::error::{Error, Result};
use crate::proto::{ChannelId, Random, Secret, SocketKey, Time, release_spare, shrink};
use crate::stats::UdxStats;

/// Names a stream of one host. Unlike an id it is never used again, and later keys are greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StreamKey(pub u64);

/// What a pair of halves reads and writes: a stream's own bytes, or one of its channels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Lane {
    pub stream: StreamKey,
    pub channel: Option<ChannelId>,
}

impl From<StreamKey> for Lane {
    fn from(stream: StreamKey) -> Self {
        Self { stream, channel: None }
    }
}

/// The settings of `UdxBuilder`, which documents them.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub timeout: Duration,
    pub keepalive: Option<Duration>,
    pub stream_send: usize,
    pub stream_receive: usize,
    pub total_send: usize,
    pub total_receive: usize,
    pub total_frames: usize,
    pub datagram_queue: usize,
    pub message_queue: usize,
    pub event_queue: usize,
    pub lingering: usize,
}

pub struct Engine {
    /// Each stays until it has closed and has no handle left.
    streams: FxHashMap<StreamKey, Box<Stream>>,
    host: Host,
}

/// All but the streams, so that one stream can be changed together with it.
pub struct Host {
    /// The time of the present call.
    now: Time,
    settings: Settings,
    random: Random,
    /// Signs what must stay the same for a peer, and must differ between peers.
    secret: Secret,
    /// A moment, and what the system's clock read at it.
    system_time: (Time, Duration),
    last_key: u64,
    is_shut_down: bool,
    /// A closed one stays for as long as a handle or a stream may name it.
    sockets: FxHashMap<SocketKey, Box<Socket>>,
    /// How many more may close before those that nothing names are looked for.
    closes_until_sweep: usize,
    /// Boxed, since the spare slots of a hash table would each be as large.
    ids: Ids<StreamKey, Box<Lingering>>,
    /// By the key of the stream that each will connect.
    dials: FxHashMap<StreamKey, Dial>,
    uplink: Uplink,
    receive_memory: Total,
    send_memory: Total,
    frame_memory: FrameMemory,
    keepalive_rounds: KeepaliveRounds,
    chores: VecDeque<Chore>,
    questions: VecDeque<Question>,
    events: VecDeque<Event>,
    outbox: Outbox,
}

/// What one stream or socket leaves to be done to other streams, before the next event is given.
#[derive(Clone, Copy, Debug)]
enum Chore {
    KeepaliveRound,
    /// The leg has closed, so those that relay to it must too.
    CloseSources(StreamKey),
    /// Resets and releases a stream that the application never got.
    Discard(StreamKey),
    /// The stream is closed, and has no handle.
    Forget(StreamKey),
}

impl Engine {
    pub fn new(settings: Settings, secret: Secret) -> Self {
        let mut random = Random::new(secret);
        let host = Host {
            now: Time::ORIGIN,
            settings,
            secret: random.draw_secret(),
            random,
            system_time: Default::default(),
            last_key: 0,
            is_shut_down: false,
            sockets: Default::default(),
            closes_until_sweep: 0,
            ids: Ids::new(settings.lingering),
            dials: Default::default(),
            uplink: Uplink::default(),
            receive_memory: Total::default(),
            send_memory: Total::default(),
            frame_memory: FrameMemory::new(settings.total_frames),
            keepalive_rounds: KeepaliveRounds::default(),
            chores: VecDeque::new(),
            questions: VecDeque::new(),
            events: VecDeque::new(),
            outbox: Outbox::default(),
        };
        Self { streams: Default::default(), host }
    }

    /// Mixes fresh entropy into the random numbers, which a fork would otherwise copy.
    pub fn reseed(&mut self, entropy: u64) {
        self.host.random.reseed(entropy);
    }

    /// Takes what the system's clock reads at `now`, for the paths that start from now on.
    pub fn set_system_time(&mut self, now: Time, since_epoch: Duration) {
        self.host.system_time = (now, since_epoch);
    }

    /// The stream, for which the caller holds a handle.
    pub fn stream(&self, key: StreamKey) -> &Stream {
        &self.streams[&key]
    }

    /// As `stream`, with what its methods need in order to change it.
    pub fn stream_mut(&mut self, now: Time, key: StreamKey) -> (&mut Stream, &mut Host) {
        self.host.now = now;
        self.stream_for_io(key)
    }

    /// As `stream_mut`, for reading and writing, which ask for the time only if they need it.
    pub fn stream_for_io(&mut self, key: StreamKey) -> (&mut Stream, &mut Host) {
        (self.streams.get_mut(&key).expect("a handle keeps its stream"), &mut self.host)
    }

    /// For a key from a queue, which may have outlived its stream.
    fn open_stream(&mut self, key: StreamKey) -> Option<(&mut Stream, &mut Host)> {
        Some((self.streams.get_mut(&key).filter(|it| !it.is_closed())?, &mut self.host))
    }

    /// Whether `poll_event` or the outbox may have anything.
    pub fn has_output(&self) -> bool {
        !(self.host.events.is_empty() && self.host.chores.is_empty() && self.host.outbox.is_empty())
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        while self.host.events.is_empty() {
            let Some(chore) = self.host.chores.pop_front() else {
                release_spare(&mut self.host.chores);
                release_spare(&mut self.host.events);
                return None;
            };
            match chore {
                Chore::KeepaliveRound => self.hold_keepalive_round(),
                Chore::CloseSources(key) => self.close_sources(key),
                Chore::Discard(key) => self.discard_stream(key),
                Chore::Forget(key) => self.forget_stream(key),
            }
        }
        self.host.events.pop_front()
    }

    /// Exchanges the packets that must leave now for an empty outbox. The events come first.
    pub fn swap_outbox(&mut self, empty: &mut Outbox) {
        std::mem::swap(&mut self.host.outbox, empty);
    }

    pub fn send_rate_limit(&self) -> Option<NonZeroU64> {
        self.host.uplink.cap.rate()
    }

    pub fn set_send_rate_limit(&mut self, now: Time, bytes_per_second: Option<NonZeroU64>) {
        self.host.uplink.cap.set_rate(now, bytes_per_second);
        self.host.watch_uplink(self.host.uplink.watcher);
    }

    /// Charges a read half for a buffer of `capacity` bytes.
    pub fn count_frame(&mut self, charge: &mut FrameCharge, capacity: usize) {
        self.host.frame_memory.set(charge, capacity);
    }

    /// Charges for a buffer that holds `len` bytes and must take `needed`, and returns its capacity.
    pub fn grow_frame(
        &mut self,
        charge: &mut FrameCharge,
        len: usize,
        needed: usize,
        extent: Extent,
    ) -> Result<usize> {
        let capacity = self.host.frame_memory.grow(charge, len, needed, extent);
        capacity.ok_or(Error::FrameMemoryFull { limit: self.host.settings.total_frames })
    }

    /// All but what the sockets count for themselves: the traffic and the kernel's drops.
    pub fn stats(&self) -> UdxStats {
        let host = &self.host;
        UdxStats {
            traffic: Default::default(),
            dropped_by_kernel: 0,
            sockets: host.sockets.values().filter(|socket| !socket.is_closed()).count(),
            streams: host.ids.open_count(),
            lingering_streams: host.ids.lingering_count(),
            receive_memory: host.receive_memory.get(),
            send_memory: host.send_memory.get(),
            frame_memory: host.frame_memory.held(),
        }
    }
}

impl Host {
    fn new_key(&mut self) -> u64 {
        self.last_key += 1;
        self.last_key
    }
}
