//! A rival: an endless TCP flow with CUBIC (RFC 9438), cut down to what a shared queue feels of it.

use std::collections::VecDeque;
use std::time::Duration;

use super::network::Network;
use super::{End, ms};
use crate::proto::Time;

const SEGMENT: usize = 1500;
const ACK: usize = 52;
const BETA: f64 = 0.7;
const C: f64 = 0.4;
const ALPHA: f64 = 3.0 * (1.0 - BETA) / (1.0 + BETA);
const MIN_RTO: Duration = ms(200);
/// Without a real host's noise, each segment would reach a full queue just as a place is free, and
/// only the other flows would lose packets.
const MAX_LATENESS: Duration = ms(1);

struct Segment {
    sent_at: Time,
    is_lost: bool,
}

/// Windows count segments. A retransmission is a segment like any other.
pub struct Cubic {
    /// It sends the way that this end does, on the first path.
    like: End,
    delivered: u64,
    flight: VecDeque<Segment>,
    /// The number of the first segment in `flight`.
    first: u64,
    /// When segments reach the receiver, and their ACKs the sender, with their numbers.
    arrivals: VecDeque<(Time, u64)>,
    acks: VecDeque<(Time, u64)>,
    timeout_at: Time,
    min_rtt: Duration,
    cwnd: f64,
    reno_cwnd: f64,
    w_max: f64,
    /// When congestion avoidance last began, and how long it takes to be back at `w_max`.
    epoch: Option<(Time, f64)>,
    recovery_end: u64,
}

impl Cubic {
    pub(super) fn new(now: Time, like: End) -> Self {
        Self {
            like,
            delivered: 0,
            flight: VecDeque::new(),
            first: 0,
            arrivals: VecDeque::new(),
            acks: VecDeque::new(),
            timeout_at: now,
            min_rtt: Duration::MAX,
            cwnd: 10.0,
            reno_cwnd: 0.0,
            w_max: 0.0,
            epoch: None,
            recovery_end: 0,
        }
    }

    /// The bytes that have crossed the link, with their headers.
    pub fn delivered(&self) -> u64 {
        self.delivered
    }

    pub(super) fn wakes_at(&self) -> Time {
        let next = self.arrivals.front().into_iter().chain(self.acks.front());
        next.fold(self.timeout_at, |earliest, &(at, _)| earliest.min(at))
    }

    pub(super) fn run(&mut self, now: Time, network: &mut Network) {
        while let Some(&(_, number)) = self.arrivals.front().filter(|next| next.0 <= now) {
            self.arrivals.pop_front();
            self.delivered += SEGMENT as u64;
            let arrival = network.send_foreign(now, self.like.peer(), ACK);
            let at = arrival.map(|at| at + network.up_to(MAX_LATENESS));
            let earliest = self.acks.back().map_or(now, |last| last.0);
            self.acks.extend(at.map(|at| (at.max(earliest), number)));
        }
        while let Some(&(_, number)) = self.acks.front().filter(|next| next.0 <= now) {
            self.acks.pop_front();
            self.on_ack(now, number);
        }
        if self.timeout_at <= now {
            self.on_timeout(now);
        }
        while self.flight.len() < self.cwnd as usize {
            let arrival = network.send_foreign(now, self.like, SEGMENT);
            self.arrivals.extend(arrival.map(|at| (at, self.next())));
            self.flight.push_back(Segment { sent_at: now, is_lost: arrival.is_none() });
        }
    }

    fn next(&self) -> u64 {
        self.first + self.flight.len() as u64
    }

    fn on_ack(&mut self, now: Time, number: u64) {
        while self.first <= number
            && let Some(segment) = self.flight.pop_front()
        {
            let rtt = now - segment.sent_at;
            self.timeout_at = now + rtt * 2 + MIN_RTO;
            self.first += 1;
            match (self.first > self.recovery_end, segment.is_lost) {
                (true, true) => self.on_loss(now),
                (true, false) => self.grow(now, rtt),
                (false, _) => {}
            }
        }
    }

    fn grow(&mut self, now: Time, rtt: Duration) {
        self.min_rtt = self.min_rtt.min(rtt);
        let Some((start, k)) = self.epoch else {
            self.cwnd += 1.0;
            // HyStart.
            if self.cwnd >= 16.0 && rtt > self.min_rtt + (self.min_rtt / 8).clamp(ms(4), ms(16)) {
                (self.w_max, self.reno_cwnd, self.epoch) = (self.cwnd, self.cwnd, Some((now, 0.0)));
            }
            return;
        };
        let cubic = C * ((now + self.min_rtt - start).as_secs_f64() - k).powi(3) + self.w_max;
        self.reno_cwnd += ALPHA / self.cwnd;
        self.cwnd += (cubic.max(self.reno_cwnd) / self.cwnd - 1.0).clamp(0.0, 0.5);
    }

    fn on_loss(&mut self, now: Time) {
        let is_shrinking = self.cwnd < self.w_max;
        self.w_max = if is_shrinking { self.cwnd * (1.0 + BETA) / 2.0 } else { self.cwnd };
        self.cwnd = (self.cwnd * BETA).max(2.0);
        self.epoch = Some((now, ((self.w_max - self.cwnd) / C).cbrt()));
        (self.reno_cwnd, self.recovery_end) = (self.cwnd, self.next());
    }

    fn on_timeout(&mut self, now: Time) {
        if !self.flight.is_empty() {
            self.on_loss(now);
            self.first = self.next();
            self.flight.clear();
        }
        self.timeout_at = now + MIN_RTO * 5;
    }
}
