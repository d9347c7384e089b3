//! Another program's endless flow, cut down to what a shared queue feels of it. Every packet is
//! acknowledged, and a retransmission is a packet like any other.

mod cubic;
mod native;

use std::collections::VecDeque;
use std::time::Duration;

use fastrand::Rng;

use self::cubic::Cubic;
use self::native::{CWND_GAIN, NativeSender, QUIET_CWND_GAIN};
use super::network::Network;
use super::{End, ms};
use crate::proto::Time;

const PACKET: usize = 1500;
const ACK: usize = 52;
const MIN_RTO: Duration = ms(200);
/// Without a real host's noise, each packet would reach a full queue just as a place is free, and
/// only the other flows would lose any.
const MAX_LATENESS: Duration = ms(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Cubic,
    Native,
    QuietNative,
}

/// How many packets had been acknowledged, when the last of them was, and when it had left.
#[derive(Clone, Copy, Debug, Default)]
struct Progress {
    acked: u64,
    acked_at: Time,
    sent_at: Time,
}

#[derive(Clone, Copy, Debug)]
struct Sent {
    at: Time,
    progress: Progress,
    is_lost: bool,
}

/// A rival's congestion control. Windows count packets.
trait Control {
    /// How many more may leave now.
    fn allowance(&mut self, now: Time, in_flight: usize) -> usize;
    /// When that may change, if no ACK comes.
    fn deadline(&self) -> Option<Time>;
    fn on_ack(&mut self, packet: &Sent, progress: Progress, in_flight: usize);
    fn on_lost(&mut self, now: Time, packet: &Sent);
}

pub struct Rival {
    pub is_gone: bool,
    /// It sends the way that this end does, on the first path.
    like: End,
    control: Box<dyn Control>,
    delivered: u64,
    progress: Progress,
    flight: VecDeque<Sent>,
    /// The number of the first packet in `flight`.
    first: u64,
    /// When packets reach the receiver, and their ACKs the sender, with their numbers.
    arrivals: VecDeque<(Time, u64)>,
    acks: VecDeque<(Time, u64)>,
    timeout_at: Time,
}

impl Rival {
    pub(super) fn new(now: Time, kind: Kind, like: End, rng: Rng) -> Self {
        Self {
            is_gone: false,
            like,
            control: match kind {
                Kind::Cubic => Box::new(Cubic::new()),
                Kind::Native => Box::new(NativeSender::new(now, CWND_GAIN, rng)),
                Kind::QuietNative => Box::new(NativeSender::new(now, QUIET_CWND_GAIN, rng)),
            },
            delivered: 0,
            progress: Progress { acked: 0, acked_at: now, sent_at: now },
            flight: VecDeque::new(),
            first: 0,
            arrivals: VecDeque::new(),
            acks: VecDeque::new(),
            timeout_at: now,
        }
    }

    /// The bytes that have crossed the link, with their headers.
    pub fn delivered(&self) -> u64 {
        self.delivered
    }

    pub(super) fn wakes_at(&self) -> Option<Time> {
        let next = self.arrivals.front().into_iter().chain(self.acks.front()).map(|next| next.0);
        (!self.is_gone)
            .then(|| next.chain(self.control.deadline()).fold(self.timeout_at, Time::min))
    }

    pub(super) fn run(&mut self, now: Time, network: &mut Network) {
        while let Some(&(_, number)) = self.arrivals.front().filter(|next| next.0 <= now) {
            self.arrivals.pop_front();
            self.delivered += PACKET as u64;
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
        for _ in 0..self.control.allowance(now, self.flight.len()) {
            let arrival = network.send_foreign(now, self.like, PACKET);
            self.arrivals.extend(arrival.map(|at| (at, self.first + self.flight.len() as u64)));
            let is_lost = arrival.is_none();
            self.flight.push_back(Sent { at: now, progress: self.progress, is_lost });
        }
    }

    fn on_ack(&mut self, now: Time, number: u64) {
        while self.first <= number
            && let Some(packet) = self.flight.pop_front()
        {
            self.timeout_at = now + (now - packet.at) * 2 + MIN_RTO;
            self.first += 1;
            if packet.is_lost {
                self.control.on_lost(now, &packet);
            } else {
                let acked = self.progress.acked + 1;
                self.progress = Progress { acked, acked_at: now, sent_at: packet.at };
                self.control.on_ack(&packet, self.progress, self.flight.len());
            }
        }
    }

    fn on_timeout(&mut self, now: Time) {
        self.first += self.flight.len() as u64;
        self.flight.drain(..).for_each(|packet| self.control.on_lost(now, &packet));
        self.timeout_at = now + MIN_RTO * 5;
    }
}
