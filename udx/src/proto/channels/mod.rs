//! Many ordered byte streams in the payloads of one connection.
//!
//! The connection delivers each packet exactly once, but as soon as it arrives, so nothing here
//! repairs a loss and nothing waits for another channel's. `docs/protocol.md` has the format. This
//! file holds the state, and what follows from any change to a channel.

mod allowance;
mod application;
mod closing;
mod deliveries;
mod incoming;
mod outgoing;
mod packing;
mod records;
mod schedule;

use std::collections::VecDeque;
use std::time::Duration;

use rustc_hash::FxHashMap;

use self::allowance::ChannelAllowance;
pub use self::allowance::MIN_CHANNEL_MEMORY;
use self::closing::Phase;
pub use self::closing::{Close, Undelivered};
use self::deliveries::Deliveries;
use self::incoming::Incoming;
pub use self::outgoing::SendRoom;
use self::outgoing::{Outgoing, Waits};
pub use self::packing::Packets;
use self::schedule::Schedule;
use super::block::LARGE_BLOCK;
use super::connection::{Failure, Wait};
use super::receiver::Allowance;
use super::time::Time;

/// How many channels a side may open before it has heard the other's limit.
pub const FIRST_CHANNELS: u32 = 16;
/// How long news that holds nobody up may wait for more: what has been read, and closed channels.
const REPORT_DELAY: Duration = Duration::from_millis(25);
/// The memory that each channel may take whatever the limits: its state, and two small blocks for the
/// packet that may always be unread.
const CHANNEL_RESERVE: usize = 4 << 10;

/// Twice a channel's number, plus 1 if this side opened it. Each side numbers its own from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ChannelId(u64);

impl ChannelId {
    fn new(number: u64, is_ours: bool) -> Self {
        Self(number << 1 | u64::from(is_ours))
    }

    pub fn number(self) -> u64 {
        self.0 >> 1
    }

    pub fn is_ours(self) -> bool {
        self.0 & 1 == 1
    }
}

#[derive(Clone, Copy, Debug)]
pub struct ChannelLimits {
    /// How many of the peer's channels may be open at a time.
    pub channels: u32,
    /// How much may be unread on one channel.
    pub channel_memory: usize,
}

/// Each but `Acked` answers one call that had to wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChannelEvent {
    Readable(ChannelId),
    Writable(ChannelId),
    /// So many bytes are acknowledged, or with `u64::MAX`, no more will be.
    Acked(ChannelId, u64),
    /// A channel can be opened or accepted, or none ever will.
    Available,
}

/// Why one direction of a channel, or the opening of one, has failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChannelError {
    ResetByPeer(u32),
    ResetHere,
    WriteAfterShutdown,
    /// The connection is closing or has closed, for a reason that it knows.
    Closed,
}

#[derive(Debug, Default)]
struct Channel {
    incoming: Incoming,
    outgoing: Outgoing,
    /// The halves that the application has, or will have once it accepts the channel.
    halves: u8,
    /// Whether the application has let go of every handle too.
    is_released: bool,
    has_control_queued: bool,
}

#[derive(Debug)]
pub struct Channels {
    all: FxHashMap<ChannelId, Box<Channel>>,
    shared: Shared,
    limits: ChannelLimits,
    /// The offset in the connection's stream at which the records start.
    starts_at: u64,
    nonce: u64,
    is_preface_due: bool,
    has_heard_preface: bool,
    /// What the channels may hold beside their reserves. It does not fall under what they do hold.
    memory_limit: usize,
    ours: OwnChannels,
    theirs: PeerChannels,
    /// The channels of which the application has a half.
    in_use: usize,
    /// Whether the application can still open and accept channels.
    has_owner: bool,
    is_awaited: bool,
    /// When to send the news that is waiting.
    report_at: Option<Time>,
    /// When to look for what has waited too long. Waits are counted in sweeps, so that a suspension
    /// of the process counts as one.
    sweep_at: Option<Time>,
    /// The sweeps that the preface has been awaited for, or that a close has made no progress for.
    idle_sweeps: u8,
    /// What the peer had acknowledged at the last sweep, and whether it has reported a read since.
    acked_at_sweep: u64,
    has_peer_read: bool,
    peer_close: Option<Close>,
}

/// What a change to one channel may touch.
#[derive(Debug)]
struct Shared {
    phase: Phase,
    has_peer_ended: bool,
    /// What the peer may leave unread here, and we there.
    given: ChannelAllowance,
    taken: ChannelAllowance,
    /// What is left of the peer's window, and the least that was when it held a channel back.
    window_room: usize,
    held_at_room: Option<usize>,
    undelivered: Option<Undelivered>,
    is_allowance_due: bool,
    has_allowance_grown: bool,
    /// Whether a channel that nobody can give up on may have something unsent.
    has_orphans: bool,
    receive_memory: usize,
    unsent: usize,
    waits: Waits,
    schedule: Schedule,
    /// The channels with a record due that is no piece.
    control: VecDeque<ChannelId>,
    /// Those that have been read from since their last report.
    unreported: Vec<ChannelId>,
    deliveries: Deliveries,
    events: VecDeque<ChannelEvent>,
}

/// Counts since the start.
#[derive(Debug)]
struct OwnChannels {
    opened: u64,
    allowed: u64,
}

/// Counts since the start.
#[derive(Debug)]
struct PeerChannels {
    opened: u64,
    accepted: u64,
    closed: u64,
    allowed: u64,
    is_limit_due: bool,
}

impl Channels {
    pub fn new(limits: ChannelLimits, starts_at: u64, nonce: u64) -> Self {
        let allowed = FIRST_CHANNELS.into();
        let shared = Shared {
            phase: Phase::Open,
            has_peer_ended: false,
            given: ChannelAllowance::FIRST,
            taken: ChannelAllowance::FIRST,
            window_room: usize::MAX,
            held_at_room: None,
            undelivered: None,
            is_allowance_due: false,
            has_allowance_grown: false,
            has_orphans: false,
            receive_memory: 0,
            unsent: 0,
            waits: Waits::default(),
            schedule: Schedule::default(),
            control: VecDeque::new(),
            unreported: Vec::new(),
            deliveries: Deliveries::default(),
            events: VecDeque::new(),
        };
        Self {
            all: FxHashMap::default(),
            shared,
            limits,
            starts_at,
            nonce,
            is_preface_due: true,
            has_heard_preface: false,
            memory_limit: 0,
            ours: OwnChannels { opened: 0, allowed },
            theirs: PeerChannels { opened: 0, accepted: 0, closed: 0, allowed, is_limit_due: true },
            in_use: 0,
            has_owner: true,
            is_awaited: false,
            report_at: None,
            sweep_at: None,
            idle_sweeps: 0,
            acked_at_sweep: 0,
            has_peer_read: false,
            peer_close: None,
        }
    }

    pub fn starts_at(&self) -> u64 {
        self.starts_at
    }

    pub fn has_heard_preface(&self) -> bool {
        self.has_heard_preface
    }

    /// What is unread, and the channels that wait to be accepted.
    pub fn receive_memory(&self) -> usize {
        // Twice, for the allocator and the table.
        let unaccepted = (self.theirs.opened - self.theirs.accepted) as usize;
        self.shared.receive_memory + unaccepted * 2 * size_of::<Channel>()
    }

    /// Whether a new packet may be taken. A sender that keeps to the window and the allowance is never
    /// refused. The one that `is_next` may be all that makes what is held readable, so it has more room.
    pub fn has_room(&self, is_next: bool) -> bool {
        let reserves = self.all.len() * CHANNEL_RESERVE + if is_next { LARGE_BLOCK } else { 0 };
        self.receive_memory() < self.memory_limit.saturating_add(reserves)
    }

    /// The bytes that are written and in no record yet.
    pub fn unsent(&self) -> usize {
        self.shared.unsent
    }

    /// Why there is no record to send.
    pub fn wait(&self) -> Wait {
        match self.shared.waits {
            Waits { for_memory: 1.., .. } => Wait::Memory,
            Waits { for_peer: 0, .. } if self.unsent() == 0 => Wait::Application,
            _ => Wait::PeerWindow,
        }
    }

    pub fn poll_event(&mut self) -> Option<ChannelEvent> {
        super::release_spare(&mut self.shared.events);
        self.shared.events.pop_front()
    }

    /// Changes a channel, unless it has been forgotten, and does all that follows from that.
    fn update<T>(
        &mut self,
        id: ChannelId,
        change: impl FnOnce(&mut Channel, &mut Shared) -> T,
    ) -> Option<T> {
        let (channel, shared) = (self.all.get_mut(&id)?, &mut self.shared);
        let (memory, unsent) = (channel.incoming.memory(), channel.outgoing.unsent());
        let before = channel.outgoing.waits();
        let result = change(channel, shared);
        shared.receive_memory = shared.receive_memory - memory + channel.incoming.memory();
        shared.unsent = shared.unsent - unsent + channel.outgoing.unsent();
        let has_more_to_send = shared.queue_records(id, channel);
        channel.incoming.report(id, shared);
        channel.outgoing.report(id, shared);
        let (all, after) = (&mut shared.waits, channel.outgoing.waits());
        all.for_peer = all.for_peer - before.for_peer + after.for_peer;
        all.for_memory = all.for_memory - before.for_memory + after.for_memory;
        if channel.is_released && !has_more_to_send {
            self.forget(id);
        }
        Some(result)
    }

    fn update_all(&mut self, mut change: impl FnMut(&mut Channel, &mut Shared)) {
        let mut ids = Vec::from_iter(self.all.keys().copied());
        ids.sort_unstable();
        ids.into_iter().for_each(|id| _ = self.update(id, &mut change));
    }

    /// Records that still come for it are ignored.
    fn forget(&mut self, id: ChannelId) {
        self.all.remove(&id);
        super::shrink(&mut self.all);
        self.theirs.closed += u64::from(!id.is_ours());
    }

    fn report_availability(&mut self) {
        if std::mem::take(&mut self.is_awaited) {
            self.shared.events.push_back(ChannelEvent::Available);
        }
    }

    /// To be called after any change. `memory` is what the whole connection may use for receiving.
    pub fn review(&mut self, now: Time, memory: Allowance, timeout: Duration) {
        self.count_deliveries();
        self.memory_limit = self.memory_limit.min(self.receive_memory()).max(memory.most);
        let fitting =
            ChannelAllowance::within(memory, self.receive_memory(), self.limits.channel_memory);
        self.shared.is_allowance_due |= self.shared.given.move_to(fitting);
        let (theirs, limit) = (&mut self.theirs, u64::from(self.limits.channels));
        let unoffered = theirs.closed + limit - theirs.allowed;
        // The peer may be held up soon if it has few left beside what it could be given.
        theirs.is_limit_due |= unoffered > (theirs.allowed - theirs.opened) / 4;
        let has_news =
            unoffered > 0 || !self.shared.unreported.is_empty() || self.shared.has_allowance_grown;
        if has_news && self.shared.phase.may_send() {
            self.report_at.get_or_insert(now + REPORT_DELAY);
        }
        self.review_closing(now, timeout);
    }

    pub fn poll_timeout(&self) -> Option<Time> {
        self.report_at.into_iter().chain(self.sweep_at).min()
    }

    /// Fails if the peer has sent no preface in time.
    pub fn handle_timeout(&mut self, now: Time) -> Result<(), Failure> {
        if self.sweep_at.take_if(|at| *at <= now).is_some() {
            self.sweep()?;
        }
        if self.report_at.take_if(|at| *at <= now).is_some() {
            let theirs = &mut self.theirs;
            theirs.is_limit_due |= theirs.closed + u64::from(self.limits.channels) > theirs.allowed;
            for id in std::mem::take(&mut self.shared.unreported) {
                self.update(id, |channel, _| channel.incoming.report_now());
            }
            self.use_grown_allowance();
        }
        Ok(())
    }

    /// It visits every channel, so after the first time the peer has to wait for the timer.
    fn use_grown_allowance(&mut self) {
        if std::mem::take(&mut self.shared.has_allowance_grown) {
            self.update_all(|_, _| {});
        }
    }
}

impl Shared {
    /// How much a channel may be sent now.
    fn sendable(&self) -> ChannelAllowance {
        self.taken.within_window(self.window_room)
    }

    /// Returns whether the channel has anything left to send, now or once the peer has read.
    fn queue_records(&mut self, id: ChannelId, channel: &mut Channel) -> bool {
        if !self.phase.may_send() {
            return false;
        }
        let has_control = channel.incoming.has_record_due() || channel.outgoing.has_record_due();
        if has_control && !std::mem::replace(&mut channel.has_control_queued, true) {
            self.control.push_back(id);
        }
        channel.outgoing.join(id, self);
        has_control || channel.outgoing.has_pieces()
    }
}
