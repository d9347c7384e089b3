//! Both halves of a stream, and its life from connecting to being forgotten. This file holds what
//! the application does to it.

mod closing;
mod congestion;
mod incoming;
mod orphan;
mod outgoing;
mod predecessor;
mod repeats;
mod restart;
mod timers;

use std::time::Duration;

use bytes::Bytes;

pub(super) use self::incoming::MAX_LAG;
use self::orphan::Trailer;
pub use self::predecessor::Predecessor;
use self::predecessor::Succession;
use self::repeats::Repeats;
pub(super) use self::restart::{Finding, PeerHistory};
use super::bbr::CongestionState;
use super::linger::Linger;
use super::liveness::Liveness;
use super::mtu::IpOverhead;
use super::receiver::{Allowance, Receiver};
use super::sender::Sender;
use super::time::Time;
use crate::wire::Seq;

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
    TimedOut { after: Duration, oversized: Option<usize> },
}

#[derive(Clone, Copy, Debug)]
pub struct Metrics {
    pub rtt: Option<Duration>,
    pub min_rtt: Option<Duration>,
    pub cwnd: usize,
    pub in_flight: usize,
    pub bytes_per_second: u64,
    pub retransmits: u64,
    pub timeouts: u64,
    pub recoveries: u64,
    /// Packets dropped for lack of receive memory.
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

#[derive(Clone, Copy, Debug)]
struct RemoteIds {
    current: u32,
    /// The peer's id on the path before the last move.
    previous: u32,
}

#[derive(Debug)]
pub struct Connection {
    state: State,
    /// `None` until connected. Nothing is sent before then.
    remote: Option<RemoteIds>,
    sender: Sender,
    receiver: Receiver,
    liveness: Liveness,
    seed: u32,
    is_heartbeat_due: bool,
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
    has_slack: bool,
}

impl Connection {
    pub fn new(config: &Config) -> Self {
        Self {
            state: State::Open,
            remote: None,
            sender: Sender::new(config.seq, config.send_limit),
            receiver: Receiver::new(config.ack, config.receive_limit),
            liveness: Liveness::new(config.timeout),
            seed: config.seed,
            is_heartbeat_due: false,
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
            has_slack: false,
        }
    }

    /// Sets the number of the peer's first packet. Fails if one was taken under another numbering.
    pub fn set_initial_ack(&mut self, ack: Seq) -> bool {
        if !self.receiver.has_received() {
            self.history = PeerHistory::default();
        }
        self.receiver.set_base(ack)
    }

    /// Connects, or moves to another path, of which nothing is assumed. It gets a whole timeout,
    /// unless nobody is left to give up on the stream.
    pub fn start_path(&mut self, now: Time, remote_id: u32, overhead: IpOverhead) {
        if !self.is_orphan() {
            self.liveness.on_path_started(now);
        }
        self.follow_to_path(now, remote_id, overhead);
    }

    /// As `start_path`, for a move that the peer has caused. That is no progress, so the timeout
    /// runs on.
    pub fn follow_to_path(&mut self, now: Time, remote_id: u32, overhead: IpOverhead) {
        let previous = self.remote.map(|ids| ids.current);
        self.remote =
            Some(RemoteIds { current: remote_id, previous: previous.unwrap_or(remote_id) });
        self.sender.start_path(now, overhead, self.seed);
        if previous.is_some() {
            // A side that only receives sends nothing else that would tell the peer of the move.
            self.receiver.request_ack();
            self.repeat_path_probes(now);
        }
        self.review_succession(now, remote_id);
    }

    /// The peer turns out to have another id on the present path.
    pub fn set_remote_id(&mut self, remote_id: u32) {
        self.remote.iter_mut().for_each(|ids| ids.current = remote_id);
    }

    pub fn set_timeout(&mut self, timeout: Duration) {
        self.liveness.set_timeout(timeout);
    }

    /// Whether to send a heartbeat soon after the peer's data stops.
    pub fn set_watchful(&mut self, is_watchful: bool) {
        self.liveness.set_watchful(is_watchful);
    }

    /// Whether a repair waits for a limit of this host's own, which is not the peer's fault.
    pub fn is_held(&self) -> bool {
        self.liveness.is_held()
    }

    pub fn set_held(&mut self, now: Time, is_held: bool) {
        self.liveness.set_held(now, is_held);
    }

    /// Sends one heartbeat.
    pub fn request_heartbeat(&mut self) {
        self.is_heartbeat_due = true;
    }

    /// Whether the peer has been silent, or of no help, for longer than mere loss explains.
    pub fn is_stalled(&self) -> bool {
        self.liveness.is_stalled()
    }

    /// Since when the stream has waited for the peer in vain, if it is waiting.
    pub fn waiting_since(&self) -> Option<Time> {
        self.liveness.waiting_since().filter(|_| self.outcome().is_none())
    }

    pub fn has_heard_peer(&self) -> bool {
        self.has_heard_peer
    }

    /// How long an answer may take before its absence means something.
    pub fn pto(&self) -> Duration {
        self.sender.pto()
    }

    /// As `pto`, but a side that has sent no data goes by how long its heartbeats take.
    pub fn heartbeat_pto(&self) -> Duration {
        let is_measured = !self.sender.path().rtt.smoothed().is_zero();
        let taken = Duration::from_millis(if is_measured { 0 } else { self.heartbeat_ms.into() });
        self.pto().max(taken)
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

    /// How much the application should write at most. The `write` methods take whatever they get.
    pub fn send_room(&self) -> usize {
        self.sender.room()
    }

    /// Whether there is enough room to be worth waking a writer for.
    pub fn has_ample_send_room(&self) -> bool {
        self.sender.has_ample_room()
    }

    /// The stream must be open and not finished.
    pub fn write(&mut self, data: &[u8]) {
        self.sender.write(data);
    }

    /// As `write`, without copying.
    pub fn write_shared(&mut self, data: Bytes) {
        self.sender.write_shared(data);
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

    /// The packets that are numbered and not acknowledged.
    pub fn unacked_packets(&self) -> u64 {
        self.sender.next_seq().ahead_of(self.sender.acked_seq()).unwrap_or(0)
    }

    /// The bytes written and in no packet yet.
    pub fn unsent(&self) -> usize {
        self.sender.backlog()
    }

    pub fn readable(&self) -> usize {
        self.receiver.readable()
    }

    /// Hands up to `max` bytes to `sink`, in one or more pieces, and returns how many.
    pub fn read(&mut self, max: usize, sink: impl FnMut(&[u8])) -> usize {
        self.receiver.read(max, sink)
    }

    pub fn read_chunk(&mut self) -> Option<Bytes> {
        self.receiver.read_chunk()
    }

    /// Whether nothing follows what is readable.
    pub fn has_peer_ended(&self) -> bool {
        self.receiver.has_ended() || self.linger().is_some_and(Linger::is_complete)
    }

    /// Whether a byte or an END has been written or received.
    pub fn has_carried_data(&self) -> bool {
        self.written() > 0 || self.is_finished() || self.receiver.has_received()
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
        Metrics {
            rtt: measured(path.rtt.smoothed()),
            min_rtt: measured(path.rtt.min()),
            cwnd: path.bbr.cwnd(),
            in_flight: self.sender.in_flight(),
            bytes_per_second: path.bbr.bandwidth().bytes_per_second(),
            retransmits: counts.retransmits,
            timeouts: counts.timeouts,
            recoveries: counts.recoveries,
            dropped: self.receiver.dropped(),
        }
    }
}
