//! What a connection tells its owner.

use std::mem;
use std::time::Duration;

use super::{Connection, Failure};
use crate::proto::bbr::CongestionState;
use crate::proto::channels::ChannelEvent;
use crate::proto::path::{Challenge, Path, SocketKey};
use crate::proto::sender::PathState;

#[derive(Debug)]
pub enum Event {
    /// All that was written before a move is acknowledged, so the socket that it `left` is free.
    MoveComplete {
        left: SocketKey,
        to: Path,
    },
    /// The peer has been heard on the current path, and nothing that it sent before is missing.
    PathConfirmed {
        is_after_move: bool,
    },
    /// The peer is on another path, and not on the current one. The owner may `follow` it.
    PeerMoved(Box<Challenge>),
    /// The peer has told another id than the one that it was followed under.
    RemoteIdChanged,
    /// The peer has been silent, or of no help, for longer than mere loss explains.
    Stalled,
    Resumed,
    MtuChanged(usize),
    CongestionChanged(CongestionState),
    /// A heartbeat has fallen due or arrived, on a stream with this keepalive.
    Heartbeat(Duration),
    Channel(ChannelEvent),
    /// Always the last.
    Closed(Result<(), Failure>),
}

/// What the owner knows. An event is a difference from this, so none needs a queue, and changes
/// that cancel out make none.
#[derive(Debug)]
pub(super) struct Reported {
    mtu: u16,
    congestion_state: CongestionState,
    is_stalled: bool,
    is_closed: bool,
    pub is_remote_id_stale: bool,
}

impl Reported {
    pub fn new(path: &PathState) -> Self {
        Self {
            mtu: path.mtu.current() as u16,
            congestion_state: path.bbr.state(),
            is_stalled: false,
            is_closed: false,
            is_remote_id_stale: false,
        }
    }
}

/// Returns `now` if it differs from `reported`, which it replaces.
fn change<T: Copy + PartialEq>(reported: &mut T, now: T) -> Option<T> {
    (mem::replace(reported, now) != now).then_some(now)
}

impl Connection {
    /// To be called until it gives `None`, after anything that takes the time as an argument.
    pub fn poll_event(&mut self) -> Option<Event> {
        if self.reported.is_closed {
            return None;
        }
        if let Some(event) = self.channels_mut().and_then(|channels| channels.poll_event()) {
            return Some(Event::Channel(event));
        }
        self.poll_path_event().or_else(|| self.poll_change()).or_else(|| {
            let outcome = self.outcome()?;
            self.reported.is_closed = true;
            Some(Event::Closed(outcome))
        })
    }

    fn poll_path_event(&mut self) -> Option<Event> {
        if let Some((left, to)) = self.paths.complete_move(self.sender.acked()) {
            Some(Event::MoveComplete { left, to })
        } else if self.try_confirm_path() {
            Some(Event::PathConfirmed { is_after_move: self.has_moved })
        } else if mem::take(&mut self.reported.is_remote_id_stale) {
            Some(Event::RemoteIdChanged)
        } else {
            self.won_challenge.take().map(Event::PeerMoved)
        }
    }

    fn poll_change(&mut self) -> Option<Event> {
        let (mtu, state) = (self.mtu() as u16, self.congestion_state());
        if self.outcome().is_none()
            && let Some(is_stalled) =
                change(&mut self.reported.is_stalled, self.liveness.is_stalled())
        {
            Some(if is_stalled { Event::Stalled } else { Event::Resumed })
        } else if let Some(mtu) = change(&mut self.reported.mtu, mtu) {
            Some(Event::MtuChanged(mtu.into()))
        } else if let Some(state) = change(&mut self.reported.congestion_state, state) {
            Some(Event::CongestionChanged(state))
        } else {
            self.liveness.take_heartbeat_note().map(Event::Heartbeat)
        }
    }
}
