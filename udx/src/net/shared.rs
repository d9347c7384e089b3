//! What the sockets and streams of one `Udx` share. It holds them without knowing what they are.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use super::entropy::Entropy;
use super::traffic::SharedTraffic;
use crate::policy::{
    FirstFlights, FrameMemory, Ids, KeepaliveRounds, Key, Lingering, Peers, RateCap, Relays, Secret,
};
use crate::proto::{PathEstimate, Time};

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

/// The memory that all streams hold for one purpose.
#[derive(Default)]
pub struct Total(AtomicUsize);

impl Total {
    pub fn get(&self) -> usize {
        self.0.load(Relaxed)
    }

    /// Changes one stream's part from `*counted` to `held`, and returns the part of the others.
    pub fn update(&self, counted: &mut usize, held: usize) -> usize {
        if *counted != held {
            self.0.fetch_add(held.wrapping_sub(*counted), Relaxed);
            *counted = held;
        }
        self.get().saturating_sub(held)
    }
}

/// What holds streams back for the sake of the link that they share. Whichever driver is awake
/// when a waiting stream's time has come lets it through, and only one sets a timer for that.
pub struct Uplink<Stream> {
    pub first_flights: FirstFlights<Arc<Stream>>,
    pub cap: RateCap<Arc<Stream>>,
    pub peers: Peers<PathEstimate>,
}

impl<Stream> Uplink<Stream> {
    /// Empties the queues, which would otherwise keep their streams, and so the `Udx`, alive.
    pub fn take_waiting(&mut self) -> impl Sized + use<Stream> {
        (mem::take(&mut self.first_flights.waiting), mem::take(&mut self.cap.waiting))
    }

    fn deadline(&self) -> Option<Time> {
        self.first_flights.deadline().into_iter().chain(self.cap.deadline()).min()
    }
}

/// Boxed, since the spare slots of a hash table would each be as large.
type Closed<Socket> = Box<Lingering<Arc<Socket>>>;

pub struct Shared<Stream, Socket> {
    pub(super) settings: Settings,
    pub(super) secret: Secret,
    pub(super) ids: Mutex<Ids<Arc<Stream>, Closed<Socket>>>,
    /// Also held while any stream takes a path, so that two changes cannot form a cycle.
    pub(super) relays: Mutex<Relays<Arc<Stream>>>,
    /// `None` after a shutdown.
    pub(super) sockets: Mutex<Option<BTreeMap<Key, Arc<Socket>>>>,
    pub(super) receive_memory: Total,
    pub(super) send_memory: Total,
    pub(super) frame_memory: Mutex<FrameMemory>,
    pub(super) keepalive_rounds: Mutex<KeepaliveRounds>,
    pub(super) traffic: SharedTraffic,
    pub(super) kernel_drops: AtomicU64,
    entropy: Entropy,
    uplink: Mutex<Uplink<Stream>>,
    /// Copies of what `uplink` says, which spare the hot paths its lock.
    is_capped: AtomicBool,
    has_waiting: AtomicBool,
    /// The key of the socket whose driver has that timer: the last that was seen to run.
    uplink_watcher: AtomicU64,
    origin: Instant,
    next_key: AtomicU64,
}

impl<Stream, Socket> Shared<Stream, Socket> {
    pub fn new(settings: Settings, entropy: Entropy) -> Arc<Self> {
        let (first_flights, cap, peers) = Default::default();
        Arc::new(Self {
            settings,
            secret: entropy.secret,
            ids: Mutex::new(Ids::new(settings.lingering)),
            relays: Mutex::default(),
            sockets: Mutex::new(Some(BTreeMap::new())),
            receive_memory: Total::default(),
            send_memory: Total::default(),
            frame_memory: Mutex::new(FrameMemory::new(settings.total_frames)),
            keepalive_rounds: Mutex::default(),
            traffic: SharedTraffic::default(),
            kernel_drops: AtomicU64::new(0),
            entropy,
            uplink: Mutex::new(Uplink { first_flights, cap, peers }),
            is_capped: AtomicBool::new(false),
            has_waiting: AtomicBool::new(false),
            uplink_watcher: AtomicU64::new(0),
            origin: Instant::now(),
            next_key: AtomicU64::new(0),
        })
    }

    /// By tokio's clock, so that time can be paused.
    pub(super) fn now(&self) -> Time {
        Time::ORIGIN + self.origin.elapsed()
    }

    pub(super) fn new_key(&self) -> Key {
        Key(self.next_key.fetch_add(1, Relaxed))
    }

    pub(super) fn random(&self) -> u64 {
        self.entropy.draw(self.new_key())
    }

    pub(super) fn new_secret(&self) -> Secret {
        Secret(u128::from(self.random()) << 64 | u128::from(self.random()))
    }

    pub(super) fn sockets(&self) -> Vec<Arc<Socket>> {
        self.sockets.lock().iter().flat_map(BTreeMap::values).cloned().collect()
    }

    pub(super) fn with_uplink<T>(&self, action: impl FnOnce(&mut Uplink<Stream>) -> T) -> T {
        let mut uplink = self.uplink.lock();
        let result = action(&mut uplink);
        self.is_capped.store(uplink.cap.rate().is_some(), Relaxed);
        self.has_waiting.store(uplink.deadline().is_some(), Relaxed);
        result
    }

    pub(super) fn is_capped(&self) -> bool {
        self.is_capped.load(Relaxed)
    }

    pub(super) fn uplink_watcher(&self) -> Key {
        Key(self.uplink_watcher.load(Relaxed))
    }

    pub(super) fn watch_uplink(&self, socket: Key) {
        self.uplink_watcher.store(socket.0, Relaxed);
    }

    /// When a stream that waits for the uplink may next be let through.
    pub(super) fn uplink_deadline(&self) -> Option<Time> {
        self.has_waiting.load(Relaxed).then(|| self.uplink.lock().deadline())?
    }
}
