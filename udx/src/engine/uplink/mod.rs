//! What holds streams back for the sake of the link that they share.
//!
//! Whichever driver is awake when a waiting stream's time has come lets it through. Only one, the
//! watcher, sets a timer for that, so that idle sockets sleep.

pub(super) mod first_flights;
pub(super) mod peer_queue;
pub(super) mod peers;
pub(super) mod rate_cap;

use self::first_flights::FirstFlights;
use self::peers::Peers;
use self::rate_cap::RateCap;
use super::{Host, StreamKey};
use crate::proto::{PathEstimate, SocketKey, Time};

#[derive(Default)]
pub struct Uplink {
    pub first_flights: FirstFlights<StreamKey>,
    pub cap: RateCap<StreamKey>,
    pub peers: Peers<PathEstimate>,
    /// The socket whose driver was last seen to run, or was last asked to.
    pub watcher: SocketKey,
}

impl Uplink {
    /// When a stream that waits may next be let through.
    pub fn deadline(&self) -> Option<Time> {
        self.first_flights.deadline().into_iter().chain(self.cap.deadline()).min()
    }

    pub fn is_capped(&self) -> bool {
        self.cap.rate().is_some()
    }
}

impl Host {
    /// Makes `socket` the watcher, unless it cannot send, and has the watcher meet the deadline.
    pub(super) fn watch_uplink(&mut self, socket: SocketKey) {
        let Some(deadline) = self.uplink.deadline() else { return };
        if self.sockets.get(&socket).is_some_and(|it| !it.is_backed_up() && !it.is_closed()) {
            self.uplink.watcher = socket;
        }
        self.wake_driver_by(self.uplink.watcher, deadline);
    }
}
