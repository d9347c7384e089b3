//! Both halves of a stream, and its life from connecting to being forgotten. This file holds what
//! the application does to it.

mod channels;
mod closing;
mod congestion;
mod events;
mod incoming;
mod limits;
mod orphan;
mod outgoing;
mod paths;
mod ping;
mod predecessor;
mod probes;
mod repeats;
mod restart;
mod roaming;
mod timers;

use std::time::Duration;

pub use self::events::Event;
use self::events::Reported;
pub(super) use self::incoming::MAX_LAG;
pub use self::limits::{Grants, Wait};
use self::orphan::Trailer;
use self::paths::Confirmation;
use self::ping::Ping;
pub use self::predecessor::Predecessor;
use self::predecessor::Succession;
use self::probes::Probes;
use self::repeats::Repeats;
pub(super) use self::restart::{Finding, PeerHistory};
use super::bbr::CongestionState;
use super::byte_queue::ByteQueue;
use super::linger::Linger;
use super::liveness::Liveness;
use super::path::{Challenge, Echoes, Paths, Validation};
use super::receiver::{Allowance, Receiver};
use super::sender::Sender;
use super::time::Time;
use crate::wire::{Greeting, Seq};

#[derive(Clone, Copy, Debug)]
pub struct Config {
    /// How long to wait without progress, and how long to linger.
    pub timeout: Duration,
    pub send_limit: usize,
    pub receive_limit: usize,
    /// The number of our first packet.
    pub seq: Seq,
    /// The number of the peer's first packet.
    pub ack: Seq,
    pub seed: u32,
}

/// Why a stream died.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    Reset,
    Destroyed,
    Restarted,
    TimedOut {
        after: Duration,
        oversized: Option<usize>,
    },
    /// The peer does not speak channels, and this is how it shows.
    NoChannels(&'static str),
    /// The peer has broken a rule of channels.
    BrokenRule(&'static str),
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Metrics {
    pub rtt: Option<Duration>,
    pub min_rtt: Option<Duration>,
    pub cwnd: usize,
    pub in_flight: usize,
    pub bytes_per_second: u64,
    pub retransmits: u64,
    pub resent_bytes: u64,
    pub peer_window: usize,
    pub timeouts: u64,
    pub recoveries: u64,
    /// Packets dropped as malformed, or for lack of receive memory.
    pub dropped: u64,
}

#[derive(Debug)]
enum State {
    Open,
    /// The application is gone; what it wrote is still being delivered.
    Orphaned,
    /// Boxed, to keep open streams small.
    Closed(Box<Closed>),
}

#[derive(Debug)]
struct Closed {
    outcome: Result<(), Failure>,
    /// `None` if the stream never had a peer, or once it has been taken.
    linger: Option<Linger>,
}

#[derive(Clone, Copy, Debug, Default)]
struct RemoteIds {
    current: u32,
    /// The peer's id on the path before the last move.
    previous: u32,
}

#[derive(Debug)]
pub struct Connection {
    state: State,
    /// Nothing is sent until there is a current one.
    paths: Paths,
    remote: RemoteIds,
    confirmation: Confirmation,
    /// Set while an address that the stream has roamed to has not shown that it receives.
    validation: Option<Box<Validation>>,
    echoes: Echoes,
    /// Our id, while heartbeats tell it to a peer that may have known only a relay's.
    announced_id: Option<u32>,
    /// What a dialler sends ahead of each batch until the listener is heard.
    confirm: Option<Box<Greeting>>,
    /// Where the peer has moved to, until that is reported.
    won_challenge: Option<Box<Challenge>>,
    probes: Option<Box<Probes>>,
    reported: Reported,
    is_roaming: bool,
    /// Whether it came of a dial, at either end, and so has random numbers.
    is_dialled: bool,
    has_moved: bool,
    /// Whether the peer has been heard from its present address, under its present id.
    has_met_remote: bool,
    malformed_packets: u64,
    sender: Sender,
    receiver: Receiver,
    liveness: Liveness,
    seed: u32,
    is_heartbeat_due: bool,
    /// Whether the peer's heartbeat has yet to be answered. It times an ACK that travels alone.
    is_answer_due: bool,
    ping: Ping,
    /// How long the last heartbeat took to be answered, its repeats included.
    heartbeat_ms: u16,
    /// How often in a row the peer has paused, and then sent something other than what comes next.
    peer_retries: u8,
    /// Whether a packet has come that can only be from this stream's own peer.
    has_heard_peer: bool,
    /// Whether the peer is known to have let go of the stream, or to be about to.
    is_peer_gone: bool,
    history: PeerHistory,
    succession: Option<Box<Succession>>,
    /// Whether it took over a lingering id. That stays true when the succession is over.
    is_successor: bool,
    /// Heartbeats that go on until the peer is heard on the current path.
    path_probes: Option<Box<Repeats>>,
    trailer: Option<Trailer>,
    /// Whether our END, when first sent, acknowledged the peer's.
    end_acked_end: bool,
    /// Whether buffers may have grown since they were last trimmed.
    may_have_spare_capacity: bool,
}

impl Connection {
    pub fn new(config: &Config) -> Self {
        let sender = Sender::new(config.seq, config.send_limit);
        Self {
            state: State::Open,
            paths: Paths::default(),
            remote: RemoteIds::default(),
            confirmation: Confirmation::Unheard,
            validation: None,
            echoes: Echoes::UNASKED,
            announced_id: None,
            confirm: None,
            won_challenge: None,
            probes: None,
            reported: Reported::new(sender.path()),
            is_roaming: false,
            is_dialled: false,
            has_moved: false,
            has_met_remote: false,
            malformed_packets: 0,
            sender,
            receiver: Receiver::new(config.ack, config.receive_limit),
            liveness: Liveness::new(config.timeout),
            seed: config.seed,
            is_heartbeat_due: false,
            is_answer_due: false,
            ping: Ping::default(),
            heartbeat_ms: 0,
            peer_retries: 0,
            has_heard_peer: false,
            is_peer_gone: false,
            history: PeerHistory::default(),
            succession: None,
            is_successor: false,
            path_probes: None,
            trailer: None,
            end_acked_end: false,
            may_have_spare_capacity: false,
        }
    }

    /// Sets the number of the peer's first packet. Fails if one was taken under another numbering.
    pub fn set_initial_ack(&mut self, ack: Seq) -> bool {
        if !self.receiver.has_received() {
            self.history = PeerHistory::default();
        }
        self.receiver.set_base(ack)
    }

    pub fn set_timeout(&mut self, timeout: Duration) {
        self.liveness.set_timeout(timeout);
    }

    /// Whether a repair waits for a limit of this host's own, which is not the peer's fault.
    pub fn is_held(&self) -> bool {
        self.liveness.is_held()
    }

    pub fn set_held(&mut self, now: Time, is_held: bool) {
        self.liveness.set_held(now, is_held);
    }

    /// Since when the stream has waited for the peer in vain, if it is waiting.
    pub fn waiting_since(&self) -> Option<Time> {
        self.liveness.waiting_since().filter(|_| self.outcome().is_none())
    }

    /// How long an answer may take before its absence means something.
    pub fn pto(&self) -> Duration {
        self.sender.pto()
    }

    pub fn set_keepalive(&mut self, interval: Option<Duration>) {
        self.liveness.set_keepalive(interval);
    }

    /// Tells the stream its share of the memory that all streams have for receiving.
    pub fn set_receive_allowance(&mut self, allowance: Allowance) {
        self.receiver.set_allowance(allowance);
    }

    pub fn receive_memory(&self) -> usize {
        self.receiver.memory()
    }

    /// How much the application should write at most. The buffer takes whatever it gets.
    pub fn send_room(&self) -> usize {
        self.sender.room()
    }

    /// Whether there is enough room to be worth waking a writer for.
    pub fn has_ample_send_room(&self) -> bool {
        self.sender.has_ample_room()
    }

    /// To add to it, the stream must be open and not finished.
    pub fn send_buffer(&mut self) -> &mut ByteQueue {
        self.sender.buffer_mut()
    }

    /// Queues the END.
    pub fn finish(&mut self) {
        self.sender.finish();
    }

    pub fn is_finished(&self) -> bool {
        self.sender.is_finished()
    }

    pub fn is_end_acked(&self) -> bool {
        self.sender.is_end_acked()
    }

    /// The bytes written since the stream began.
    pub fn written(&self) -> u64 {
        self.sender.written()
    }

    /// The bytes that the peer has acknowledged since the stream began.
    pub fn acked(&self) -> u64 {
        self.sender.acked()
    }

    /// The bytes that are held for sending.
    pub fn unacked(&self) -> usize {
        (self.written() - self.acked()) as usize + self.sender.unsent_on_channels()
    }

    /// The packets that are numbered and not acknowledged.
    pub fn unacked_packets(&self) -> u64 {
        self.sender.next_seq().ahead_of(self.sender.acked_seq()).unwrap_or(0)
    }

    /// The bytes written and in no packet yet.
    pub fn unsent(&self) -> usize {
        self.sender.unsent() + self.sender.unsent_on_channels()
    }

    pub fn readable(&self) -> usize {
        self.receiver.readable()
    }

    /// Lets `read` take from the front of what has arrived in order.
    pub fn read_with<T>(&mut self, read: impl FnOnce(&mut ByteQueue) -> T) -> T {
        self.receiver.read(read)
    }

    /// Whether nothing follows what is readable.
    pub fn has_peer_ended(&self) -> bool {
        self.receiver.has_ended() || self.linger().is_some_and(Linger::is_complete)
    }

    /// Whether a byte or an END has been written or received.
    pub fn has_carried_data(&self) -> bool {
        self.written() > 0
            || self.is_finished()
            || self.receiver.has_received()
            || self.channels().is_some()
    }

    pub fn mtu(&self) -> usize {
        self.sender.path().mtu.current()
    }

    pub fn max_payload(&self) -> usize {
        self.sender.path().mtu.max_payload()
    }

    pub fn congestion_state(&self) -> CongestionState {
        self.sender.path().bbr.state()
    }

    pub fn metrics(&self) -> Metrics {
        let (path, counts) = (self.sender.path(), self.sender.counts());
        let measured = |rtt: Duration| (!rtt.is_zero()).then_some(rtt);
        let [latest, least] = self.ping.round_trips();
        Metrics {
            rtt: measured(latest).or(measured(path.rtt.smoothed())),
            min_rtt: [path.rtt.min(), least].into_iter().filter_map(measured).min(),
            resent_bytes: counts.resent_bytes,
            peer_window: self.sender.peer_window(),
            cwnd: path.bbr.cwnd(),
            in_flight: self.sender.in_flight(),
            bytes_per_second: path.bbr.bandwidth().bytes_per_second(),
            retransmits: counts.retransmits,
            timeouts: counts.timeouts,
            recoveries: counts.recoveries,
            dropped: self.receiver.dropped() + self.malformed_packets,
        }
    }
}

#[allow(dead_code, reason = "for callers that copy as they go: tests, benchmarks and fuzzing")]
impl Connection {
    pub fn write(&mut self, data: &[u8]) {
        self.send_buffer().push(data);
    }

    /// Hands up to `max` bytes to `sink`, in one or more pieces, and returns how many.
    pub fn read(&mut self, max: usize, sink: impl FnMut(&[u8])) -> usize {
        self.read_with(|ready| ready.read(max, sink))
    }
}
