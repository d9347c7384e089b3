//! One direction of a path: a drop-tail queue, a wire, and the ways in which those go wrong.

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use parking_lot::Mutex;

use super::codel::CoDel;
use super::weather::{Capacity, Schedule};
use crate::proto::Time;
use crate::wire::Packet;

type Filter = Arc<Mutex<dyn FnMut(&Packet) -> bool + Send>>;

/// Sizes are those of whole IP packets.
#[derive(Clone)]
pub struct Link {
    pub bytes_per_second: u64,
    /// Takes the place of that rate.
    pub capacity: Option<Capacity>,
    /// The bytes that may wait for the wire.
    pub queue: usize,
    /// The longest that a packet may wait for it, where the queue is bounded in time too.
    pub max_wait: Duration,
    /// How long a packet is held up before it reaches the queue, as by a host that stalls.
    pub hold_up: Schedule<Duration>,
    pub codel: Option<CoDel>,
    /// One way.
    pub delay: Duration,
    pub extra_delay: Schedule<Duration>,
    /// The most that is added to the delay, at random.
    pub jitter: Duration,
    /// Packets arrive together at multiples of this, as on Wi-Fi or cable.
    pub gather: Duration,
    /// Whether jitter lets packets overtake each other, rather than bunch up.
    pub reorders: bool,
    /// The share of packets lost at random.
    pub loss: f64,
    /// The mean length of a run of such losses.
    pub loss_run: f64,
    /// The share that is lost besides, for a time.
    pub fade_loss: Schedule<f64>,
    /// The share of packets that arrive twice.
    pub duplication: f64,
    pub mtu: usize,
    /// Whether a packet over the MTU gets through if it may be fragmented.
    pub carries_fragments: bool,
    pub is_down: bool,
    /// Whether `queue` is the depth of a token bucket instead, so that nothing waits.
    pub is_policed: bool,
    pub counters: Counters,
    filter: Option<Filter>,
    is_losing: bool,
    busy_until: Time,
    last_arrival: Time,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Counters {
    /// Offered to the link, whatever became of them.
    pub packets: u64,
    /// Dropped by the queue, or by the policer.
    pub overflowed: u64,
    /// Lost at random, after the queue.
    pub corrupted: u64,
    queued: u32,
    queueing: Duration,
}

impl Counters {
    pub fn mean_queueing_delay(&self) -> Duration {
        self.queueing / self.queued.max(1)
    }
}

impl Link {
    /// A faultless link whose queue holds one round trip's worth, and at least 64 KiB.
    pub fn new(megabits_per_second: u64, round_trip: Duration) -> Self {
        let bytes_per_second = megabits_per_second * 125_000;
        Self {
            bytes_per_second,
            capacity: None,
            max_wait: Duration::MAX,
            hold_up: Schedule::default(),
            codel: None,
            extra_delay: Schedule::default(),
            fade_loss: Schedule::default(),
            loss_run: 1.0,
            is_losing: false,
            queue: ((bytes_per_second as f64 * round_trip.as_secs_f64()) as usize).max(64 << 10),
            delay: round_trip / 2,
            jitter: Duration::ZERO,
            gather: Duration::ZERO,
            reorders: false,
            loss: 0.0,
            duplication: 0.0,
            mtu: 1500,
            carries_fragments: true,
            is_down: false,
            is_policed: false,
            counters: Counters::default(),
            filter: None,
            busy_until: Time::ORIGIN,
            last_arrival: Time::ORIGIN,
        }
    }

    pub fn with(mut self, change: impl FnOnce(&mut Self)) -> Self {
        change(&mut self);
        self
    }

    /// Takes on the settings of `other`, with the packets that are on their way still ahead.
    pub fn become_like(&mut self, other: Self) {
        let Self { counters, busy_until, last_arrival, .. } = *self;
        *self = Self { counters, busy_until, last_arrival, ..other };
    }

    /// Drops the packets that `filter` picks, in place of any earlier filter.
    pub fn drop_if(&mut self, filter: impl FnMut(&Packet) -> bool + Send + 'static) {
        self.filter = Some(Arc::new(Mutex::new(filter)));
    }

    /// Drops the next `count` packets that `filter` picks.
    pub fn drop_next(
        &mut self,
        mut count: usize,
        filter: impl Fn(&Packet) -> bool + Send + 'static,
    ) {
        self.drop_if(move |packet| {
            let is_dropped = count > 0 && filter(packet);
            count -= usize::from(is_dropped);
            is_dropped
        });
    }

    /// When each copy of a packet arrives.
    pub(super) fn carry(
        &mut self,
        now: Time,
        datagram: &[u8],
        (size, may_fragment): (usize, bool),
        rng: &mut Rng,
    ) -> [Option<Time>; 2] {
        let now = now + self.hold_up.at(now);
        self.counters.packets += 1;
        let is_filtered = (self.filter.as_ref()).is_some_and(|filter| {
            Packet::parse(datagram).is_some_and(|packet| filter.lock()(&packet))
        });
        let fits = size <= self.mtu || may_fragment && self.carries_fragments;
        if is_filtered || self.is_down || !fits || !self.enqueue(now, size) || self.loses(rng) {
            return [None, None];
        }
        [
            Some(self.arrival(now, rng)),
            (rng.f64() < self.duplication).then(|| self.arrival(now, rng)),
        ]
    }

    fn loses(&mut self, rng: &mut Rng) -> bool {
        let is_in_run = self.is_losing && self.loss_run > 1.0;
        let chance = if is_in_run { 1.0 - 1.0 / self.loss_run } else { self.loss / self.loss_run };
        self.is_losing = rng.f64() < chance;
        let fade_loss = self.fade_loss.at(self.busy_until);
        let is_lost = self.is_losing || fade_loss > 0.0 && rng.f64() < fade_loss;
        self.counters.corrupted += u64::from(is_lost);
        is_lost
    }

    /// The bytes that the wire can carry between two times.
    pub fn capacity_between(&self, from: Time, to: Time) -> f64 {
        match &self.capacity {
            Some(capacity) => capacity.carried_by(to) - capacity.carried_by(from),
            None => self.bytes_per_second as f64 * (to - from).as_secs_f64(),
        }
    }

    fn enqueue(&mut self, now: Time, size: usize) -> bool {
        let start = self.busy_until.max(now);
        let backlog = self.capacity_between(now, start) as usize;
        // CoDel lets the last packet of a queue through, however long it has waited.
        let sojourn = if backlog > self.mtu { start - now } else { Duration::ZERO };
        let is_full = backlog > self.queue || start - now > self.max_wait;
        if is_full || self.codel.as_mut().is_some_and(|it| it.drops(start, sojourn)) {
            self.counters.overflowed += 1;
            return false;
        }
        self.busy_until = match &self.capacity {
            Some(capacity) => capacity.time_to_carry(capacity.carried_by(start) + size as f64),
            None => start + time_for(size, self.bytes_per_second),
        };
        self.counters.queued += 1;
        if !self.is_policed {
            self.counters.queueing += start - now;
        }
        true
    }

    fn arrival(&mut self, now: Time, rng: &mut Rng) -> Time {
        let departure = if self.is_policed { now } else { self.busy_until };
        let at = departure + self.delay + self.extra_delay.at(departure) + up_to(self.jitter, rng);
        let tick = self.gather.as_nanos().max(1);
        let at = Time::ORIGIN
            + Duration::from_nanos((at - Time::ORIGIN).as_nanos().next_multiple_of(tick) as u64);
        self.last_arrival = if self.reorders { at } else { at.max(self.last_arrival) };
        self.last_arrival
    }
}

fn time_for(bytes: usize, bytes_per_second: u64) -> Duration {
    Duration::from_nanos(bytes as u64 * 1_000_000_000 / bytes_per_second)
}

pub(super) fn up_to(most: Duration, rng: &mut Rng) -> Duration {
    Duration::from_nanos(rng.u64(0..=most.as_nanos() as u64))
}
