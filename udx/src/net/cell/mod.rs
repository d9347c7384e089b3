//! A stream as its handles and the drivers share it: the state machine under a lock, with its
//! paths, its queues and whoever waits on it.

mod closing;
mod io;
mod lent;
mod locked;
mod notices;
mod packets;
mod paths;
mod relay;
mod turn;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::Waker;

use parking_lot::Mutex;
use tokio::sync::Notify;

use self::lent::Lent;
use self::locked::Locked;
pub use self::notices::Notice;
use self::paths::FormerPath;
use self::relay::Leg;
use self::turn::Turn;
use super::mailbox::Mailbox;
use super::node::Node;
use super::port::Endpoint;
use crate::error::Result;
use crate::proto::{Config, CongestionState, Connection, Time};
use crate::stats::{StreamStats, Traffic};
use crate::wire::Seq;

/// Decides whether a packet from outside a stream's path is accepted.
pub type Firewall = dyn Fn(&Arc<Cell>, &Endpoint) -> bool + Send + Sync;

#[derive(Clone, Copy, Debug)]
pub struct CellOptions {
    pub seq: u32,
    pub ack: u32,
}

pub struct Cell {
    id: u32,
    /// Tells this stream from earlier ones with its id.
    key: u64,
    node: Arc<Node>,
    state: Mutex<State>,
    /// Signals that more is acknowledged, or that nothing more will be.
    progressed: Notify,
    /// Signals a message, a notice or the close.
    has_news: Notify,
}

struct State {
    connection: Connection,
    /// Where packets go. It stays set after the close.
    path: Option<Endpoint>,
    remote_id: u32,
    /// Oldest first.
    former_paths: Vec<FormerPath>,
    stage: Stage,
    /// Why the stream closed. Boxed, like the other rare fields, to keep idle streams small.
    outcome: Option<Box<Result<()>>>,
    leg: Option<Box<Leg>>,
    firewall: Option<Arc<Firewall>>,
    strangers: Option<Box<Strangers>>,

    reader: Option<Waker>,
    writer: Option<Waker>,
    turn: Turn,
    lent: Option<Box<Lent>>,
    /// The halves of the `Stream` that the application still has.
    halves: u8,
    /// Whether the read half was dropped with data that it had taken and not handed on.
    has_dropped_data: bool,
    messages: Mailbox<Endpoint>,
    notices: VecDeque<Notice>,

    /// Whether the path's driver has this cell in a ready queue.
    is_queued: bool,
    /// When the path's driver has this cell's timer.
    timer: Option<Time>,
    seen: Seen,
    traffic: Traffic,
    dropped_packets: u64,
    dropped_notices: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Open,
    Lingering,
    Forgotten,
}

/// What the firewall has made of packets from outside the path.
#[derive(Default)]
struct Strangers {
    refused: u64,
    last_refused: Option<(SocketAddr, Time)>,
    last_accepted: Option<Endpoint>,
}

/// What has been acted on, so that changes can be told.
struct Seen {
    acked: u64,
    receive_memory: usize,
    mtu: usize,
    congestion_state: CongestionState,
    has_exceeded_mtu: bool,
}

impl Cell {
    pub(super) fn new(node: &Arc<Node>, id: u32, options: CellOptions) -> Arc<Self> {
        let connection = Connection::new(&Config {
            timeout: node.limits.timeout,
            send_limit: node.limits.stream_send,
            receive_limit: node.limits.stream_receive,
            seq: Seq(options.seq),
            ack: Seq(options.ack),
            seed: node.random(),
        });
        Arc::new(Self {
            id,
            key: node.new_key(),
            node: node.clone(),
            state: Mutex::new(State::new(connection)),
            progressed: Notify::new(),
            has_news: Notify::new(),
        })
    }

    pub fn id(&self) -> u32 {
        self.id
    }

    pub(super) fn key(&self) -> u64 {
        self.key
    }

    pub fn set_firewall(self: &Arc<Self>, firewall: Option<Arc<Firewall>>) {
        let mut state = self.lock();
        // A closed stream keeps no hook, since a hook may well hold a handle of the stream.
        let unused = match state.stage {
            Stage::Open => std::mem::replace(&mut state.firewall, firewall),
            Stage::Lingering | Stage::Forgotten => firewall,
        };
        state.later(|| drop(unused));
    }

    pub fn stats(&self) -> StreamStats {
        let state = self.state.lock();
        let metrics = state.connection.metrics();
        StreamStats {
            traffic: state.traffic,
            rtt: metrics.rtt,
            min_rtt: metrics.min_rtt,
            cwnd: metrics.cwnd,
            bytes_in_flight: metrics.in_flight,
            mtu: state.connection.mtu(),
            bandwidth: metrics.bytes_per_second,
            congestion_state: state.connection.congestion_state(),
            retransmits: metrics.retransmits,
            timeouts: metrics.timeouts,
            recoveries: metrics.recoveries,
            refused_packets: state.strangers.as_ref().map_or(0, |strangers| strangers.refused),
            dropped_packets: state.dropped_packets + metrics.dropped,
            dropped_events: state.dropped_notices,
        }
    }
}

impl State {
    fn new(connection: Connection) -> Self {
        let seen = Seen {
            acked: 0,
            receive_memory: 0,
            mtu: connection.mtu(),
            congestion_state: connection.congestion_state(),
            has_exceeded_mtu: false,
        };
        Self {
            connection,
            path: None,
            remote_id: 0,
            former_paths: Vec::new(),
            stage: Stage::Open,
            outcome: None,
            leg: None,
            firewall: None,
            strangers: None,
            reader: None,
            writer: None,
            turn: Turn::default(),
            lent: None,
            halves: 2,
            has_dropped_data: false,
            messages: Mailbox::default(),
            notices: VecDeque::new(),
            is_queued: false,
            timer: None,
            seen,
            traffic: Traffic::default(),
            dropped_packets: 0,
            dropped_notices: 0,
        }
    }
}

impl Drop for Cell {
    fn drop(&mut self) {
        self.node.on_receive_memory_changed(self.state.get_mut().seen.receive_memory, 0);
    }
}
