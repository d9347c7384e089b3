//! Streams that write much to the same peer take turns.
//!
//! Each stream has a congestion controller of its own, but a thousand first flights, or a thousand
//! least windows, overflow any queue. So only so many streams have a seat at a time, and the others
//! wait before their data is even copied. Seats are added while the path shows no strain.

use std::collections::{HashMap, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use crate::net::cell::Cell;

/// So few streams are left to their own controllers, which can fill any path.
const MIN_SEATS: usize = 4;
/// Delay that the hosts add without any queue.
const HOST_DELAY: Duration = Duration::from_micros(250);
/// How long a silent stream keeps its seat, on top of a few round trips.
const MIN_PATIENCE: Duration = Duration::from_millis(10);
/// The same, before the peer has answered any stream.
const INITIAL_PATIENCE: Duration = Duration::from_millis(400);

/// What a stream saw of the path during a turn in which it heard from the peer.
#[derive(Clone, Copy, Debug)]
pub struct Report {
    /// From its first write to the first acknowledgement.
    pub delay: Duration,
    /// Its least round trip before the turn. Behind a relay, each stream has a path of its own.
    pub min_rtt: Duration,
    pub was_lossy: bool,
}

struct Crowd {
    seats: usize,
    taken: usize,
    waiting: VecDeque<Arc<Cell>>,
    least_delay: Option<Duration>,
}

impl Crowd {
    fn is_strained(&mut self, report: Report) -> bool {
        let least = self.least_delay.map_or(report.delay, |least| least.min(report.delay));
        self.least_delay = Some(least);
        report.was_lossy || report.delay > 2 * least.max(report.min_rtt) + HOST_DELAY
    }
}

/// A socket's crowds by peer. One exists only while a seat in it is taken.
#[derive(Default)]
pub struct Crowds(HashMap<SocketAddr, Crowd>);

impl Crowds {
    /// Takes a seat and returns `true`, or else queues `cell`, unless it `has_pass`.
    pub fn join(&mut self, peer: SocketAddr, cell: &Arc<Cell>, has_pass: bool) -> bool {
        let crowd = self.0.entry(peer).or_insert_with(|| Crowd {
            seats: MIN_SEATS,
            taken: 0,
            waiting: VecDeque::new(),
            least_delay: None,
        });
        let is_seated = has_pass || crowd.taken < crowd.seats && crowd.waiting.is_empty();
        if is_seated {
            crowd.taken += 1;
        } else {
            crowd.waiting.push_back(cell.clone());
        }
        is_seated
    }

    /// Ends a turn, and returns the streams that now have a seat. One without a report adds a seat
    /// too, so that a long queue of streams that get no answer is soon passed.
    pub fn leave(&mut self, peer: SocketAddr, report: Option<Report>) -> Vec<Arc<Cell>> {
        let Some(crowd) = self.0.get_mut(&peer) else { return Vec::new() };
        let is_strained = report.is_some_and(|report| crowd.is_strained(report));
        if !crowd.waiting.is_empty() {
            crowd.seats =
                if is_strained { MIN_SEATS.max(crowd.seats - 1) } else { crowd.seats + 1 };
        }
        self.pass_on(peer)
    }

    /// Frees a seat, and returns the streams that now have one.
    pub fn pass_on(&mut self, peer: SocketAddr) -> Vec<Arc<Cell>> {
        let Some(crowd) = self.0.get_mut(&peer) else { return Vec::new() };
        crowd.taken -= 1;
        let free = crowd.seats.saturating_sub(crowd.taken).min(crowd.waiting.len());
        crowd.taken += free;
        let seated = crowd.waiting.drain(..free).collect();
        if crowd.taken == 0 {
            self.0.remove(&peer);
        }
        seated
    }

    pub fn is_anyone_waiting(&self, peer: SocketAddr) -> bool {
        self.0.get(&peer).is_some_and(|crowd| !crowd.waiting.is_empty())
    }

    /// How long a stream with this least round trip may go without progress and keep its seat.
    pub fn patience(&self, peer: SocketAddr, min_rtt: Duration) -> Duration {
        let least_delay = self.0.get(&peer).and_then(|crowd| crowd.least_delay);
        least_delay.map_or(INITIAL_PATIENCE, |delay| MIN_PATIENCE + 4 * delay.max(min_rtt))
    }
}
