//! A stream as its handles and the drivers share it: the state machine under a lock, with its
//! paths, its queues and whoever waits on it.

mod closing;
mod events;
mod first_flight;
mod incoming;
mod io;
mod keepalive;
mod lent;
mod locked;
mod messages;
mod outgoing;
mod paths;
mod refusal;
mod relay;
mod roaming;
mod validation;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;

pub(super) use self::closing::Unclaimed;
pub use self::events::Event;
use self::first_flight::FirstFlight;
use self::lent::Lent;
use self::locked::Locked;
use self::outgoing::Place;
use self::paths::Confirmation;
use self::refusal::Inquiry;
use self::relay::Leg;
use super::lingering;
use super::mailbox::Mailbox;
use super::receipts::Receipts;
use super::shared::Shared;
use super::socket::{Path, Socket};
use crate::error::{Error, Result};
use crate::policy::{Echoes, IdRefusal, Key, Paths, Validation};
use crate::proto::{Config, CongestionState, Connection, Time};
use crate::stats::{StreamStats, Traffic};
use crate::wire::{Greeting, Seq};

/// Decides whether a packet from outside a stream's path is accepted.
pub type Firewall = dyn Fn(&Arc<Stream>, &Path) -> bool + Send + Sync;

#[derive(Clone, Copy, Debug)]
pub struct StreamOptions {
    pub seq: u32,
    pub ack: u32,
}

pub struct Stream {
    id: u32,
    /// Tells this stream from earlier ones with its id.
    key: Key,
    udx: Arc<Shared<Self, Socket>>,
    state: Mutex<State>,
    /// Signals a message, an event, a confirmed path or the close.
    has_news: Notify,
}

struct State {
    connection: Connection,
    paths: Paths<Arc<Socket>>,
    remote_id: u32,
    confirmation: Confirmation,
    /// Whether the peer has been heard from its present address, under its present id.
    has_met_remote: bool,
    /// Whether it came of a dial, at either end, and so has random numbers.
    is_dialled: bool,
    is_roaming: bool,
    echoes: Echoes,
    /// Whether heartbeats tell the peer our id, as it may have known only a relay's.
    announces_id: bool,
    /// Set while the address that the stream has roamed to has not shown that it receives.
    validation: Option<Box<Validation>>,
    /// What a dialler sends ahead of each batch until the listener is heard.
    confirm: Option<Box<Greeting>>,
    stage: Stage,
    /// Why the stream closed. Boxed, like the other rare fields, to keep idle streams small.
    outcome: Option<Box<Result<()>>>,
    leg: Option<Box<Leg>>,
    firewall: Option<Arc<Firewall>>,
    troubles: Option<Box<Troubles>>,

    reader: Option<Waker>,
    writer: Option<Waker>,
    receipts: Receipts,
    lent: Option<Box<Lent>>,
    /// The halves of the `Stream` that the application still has.
    halves: u8,
    /// The bytes that the read half had taken and not handed on when it was dropped.
    dropped_data: u32,
    has_large_messages: bool,
    messages: Option<Box<Mailbox<Path>>>,
    events: VecDeque<Event>,

    on_socket: Place,
    under_cap: Place,
    first_flight: FirstFlight,
    /// How often its timer has been set since it last queued for the cap or for a first flight.
    uplink_checks: u8,
    /// When the path's driver has this stream's timer.
    timer: Option<Time>,
    seen: Seen,
    traffic: Traffic,
    dropped_packets: u64,
    dropped_events: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Open,
    /// Only while it sends its last packets.
    Closing,
    /// Its id, and whatever its peer may still need, are no longer its concern.
    Forgotten,
}

/// Packets from outside the path, and sends that the system or the peer's socket refused.
#[derive(Default)]
struct Troubles {
    last_send_error: Option<(Arc<std::io::Error>, Time)>,
    refused: u64,
    last_refused: Option<(SocketAddr, Time)>,
    last_accepted: Option<Path>,
    inquiry: Option<Inquiry>,
}

/// What has been acted on, so that changes can be told.
struct Seen {
    receive_memory: usize,
    send_memory: usize,
    mtu: u16,
    congestion_state: CongestionState,
    has_exceeded_mtu: bool,
    has_moved: bool,
    is_stalled: bool,
}

impl Stream {
    /// Opens a stream with the id given, or else with a random free one.
    pub fn open(
        udx: &Arc<Shared<Self, Socket>>,
        id: Option<u32>,
        options: StreamOptions,
    ) -> Result<Arc<Self>> {
        loop {
            let stream = Self::new(udx, id.unwrap_or_else(|| udx.random() as u32), options);
            stream.succeed_lingering();
            let mut ids = udx.ids.lock();
            match ids.open(stream.id, stream.clone()) {
                Ok(displaced) => {
                    displaced.iter().for_each(|it| lingering::cancel_timer(stream.id, it));
                    return Ok(stream);
                }
                Err(IdRefusal::InUse) if id.is_none() => {}
                Err(IdRefusal::InUse) => return Err(Error::IdInUse(stream.id)),
                Err(IdRefusal::ShutDown) => return Err(Error::Shutdown),
            }
        }
    }

    /// Learns from the stream that has this id what its peer may still send. That comes before the
    /// id is taken over, so that no packet finds the new stream unprepared.
    fn succeed_lingering(&self) {
        let left = self.udx.ids.lock().lingering(self.id).and_then(|it| it.linger.as_predecessor());
        if let Some(predecessor) = left {
            self.state.lock().connection.succeed(predecessor);
        }
    }

    fn new(udx: &Arc<Shared<Self, Socket>>, id: u32, options: StreamOptions) -> Arc<Self> {
        let mut connection = Connection::new(&Config {
            timeout: udx.settings.timeout,
            send_limit: udx.settings.stream_send,
            receive_limit: udx.settings.stream_receive,
            seq: Seq(options.seq),
            ack: Seq(options.ack),
            seed: udx.random() as u32,
        });
        connection.set_keepalive(udx.settings.keepalive);
        let state = Mutex::new(State::new(connection));
        Arc::new(Self { id, key: udx.new_key(), udx: udx.clone(), state, has_news: Notify::new() })
    }

    pub fn id(&self) -> u32 {
        self.id
    }

    pub(super) fn key(&self) -> Key {
        self.key
    }

    pub fn set_firewall(self: &Arc<Self>, firewall: Option<Arc<Firewall>>) {
        let mut state = self.lock();
        // A closed stream keeps no hook, since a hook may well hold a handle of the stream.
        let unused = match state.stage {
            Stage::Open => std::mem::replace(&mut state.firewall, firewall),
            Stage::Closing | Stage::Forgotten => firewall,
        };
        state.later(|| drop(unused));
    }

    /// Changes a setting of an open stream, and acts on it.
    fn configure(
        self: &Arc<Self>,
        change: impl FnOnce(&mut Locked, Time) -> Result<()>,
    ) -> Result<()> {
        let (mut state, now) = (self.lock(), self.udx.now());
        state.check_open()?;
        change(&mut state, now)?;
        state.settle(now);
        Ok(())
    }

    pub fn set_keepalive(self: &Arc<Self>, interval: Option<Duration>) -> Result<()> {
        self.configure(|state, _| {
            if state.leg.is_some() && interval.is_some() {
                return Err(Error::RelayConflict(self.id));
            }
            state.connection.set_keepalive(interval);
            Ok(())
        })
    }

    pub fn set_timeout(self: &Arc<Self>, timeout: Duration) -> Result<()> {
        self.configure(|state, _| {
            state.connection.set_timeout(timeout);
            Ok(())
        })
    }

    pub fn set_background(self: &Arc<Self>, is_background: bool) -> Result<()> {
        self.configure(|state, _| {
            state.connection.set_background(is_background);
            Ok(())
        })
    }

    pub fn is_background(&self) -> bool {
        self.state.lock().connection.is_background()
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
            refused_packets: state.troubles.as_ref().map_or(0, |troubles| troubles.refused),
            dropped_packets: state.dropped_packets + metrics.dropped,
            dropped_events: state.dropped_events,
        }
    }
}

impl State {
    fn new(connection: Connection) -> Self {
        let seen = Seen {
            send_memory: 0,
            has_moved: false,
            is_stalled: false,
            receive_memory: 0,
            mtu: connection.mtu() as u16,
            congestion_state: connection.congestion_state(),
            has_exceeded_mtu: false,
        };
        Self {
            connection,
            paths: Paths::default(),
            remote_id: 0,
            confirmation: Confirmation::Unheard,
            has_met_remote: false,
            is_dialled: false,
            is_roaming: false,
            echoes: Echoes::UNASKED,
            announces_id: false,
            validation: None,
            confirm: None,
            stage: Stage::Open,
            outcome: None,
            leg: None,
            firewall: None,
            troubles: None,
            reader: None,
            writer: None,
            receipts: Receipts::default(),
            lent: None,
            halves: 2,
            dropped_data: 0,
            has_large_messages: false,
            messages: None,
            events: VecDeque::new(),
            on_socket: Place::default(),
            under_cap: Place::default(),
            first_flight: FirstFlight::default(),
            uplink_checks: 0,
            timer: None,
            seen,
            traffic: Traffic::default(),
            dropped_packets: 0,
            dropped_events: 0,
        }
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        let seen = &mut self.state.get_mut().seen;
        self.udx.receive_memory.update(&mut seen.receive_memory, 0);
        self.udx.send_memory.update(&mut seen.send_memory, 0);
    }
}
