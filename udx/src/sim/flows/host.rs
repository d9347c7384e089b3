//! A process with one connection, which it drives as the real driver does: it transmits only when
//! asked to, and looks at the timer only after packets, timeouts and transmissions.

use std::fmt;
use std::ops::Range;
use std::time::Duration;

use fastrand::Rng;

use super::app::App;
use super::network::{Departure, Network};
use super::{End, NativeReceiver, ms};
use crate::proto::{Config, Connection, IpOverhead, MAX_BATCH_LEN, MAX_BATCH_PACKETS, Route, Time};
use crate::sim::link::up_to;
use crate::wire::Packet;

/// The packets that wait in the socket of a host that is not running.
const SOCKET_BUFFER: usize = 2048;
/// A connection that asks this often in a row for a call that then does nothing is spinning.
const MAX_IDLE_CALLS: usize = 4;

pub struct Host {
    pub connection: Connection,
    pub app: App,
    /// How late a timer wakes the host. The default is tokio's 1 to 2 ms.
    pub lateness: Range<Duration>,
    /// How long after a packet arrives the host wakes, to take all that have come by then.
    pub batching: Duration,
    /// Added to the path's delay for what this host sends.
    pub extra_delay: Duration,
    /// The process has exited, or has forgotten the connection.
    pub is_gone: bool,
    /// Takes the peer's packets in place of the connection.
    pub native: Option<NativeReceiver>,
    end: End,
    rng: Rng,
    path: usize,
    previous_path: usize,
    inbox: Vec<Vec<u8>>,
    batch: Vec<u8>,
    timer: Option<Time>,
    timer_wakes_at: Option<Time>,
    /// When packets or the application need the host.
    work_at: Option<Time>,
    suspended_until: Time,
}

impl Host {
    pub(super) fn new(end: End, config: &Config, mut rng: Rng) -> Self {
        Self {
            connection: Connection::new(config),
            app: App::new(end, rng.fork()),
            lateness: ms(1)..ms(2),
            batching: Duration::ZERO,
            extra_delay: Duration::ZERO,
            is_gone: false,
            native: None,
            end,
            rng,
            path: 0,
            previous_path: 0,
            inbox: Vec::new(),
            batch: Vec::new(),
            timer: None,
            timer_wakes_at: None,
            work_at: None,
            suspended_until: Time::ORIGIN,
        }
    }

    /// Does what the library does under the stream's lock and follows with a look at the timer:
    /// destroying, orphaning, closing the socket or a new keepalive.
    pub fn control(&mut self, now: Time, action: impl FnOnce(&mut Connection, Time)) {
        action(&mut self.connection, now);
        self.set_timer(now);
    }

    pub(super) fn path(&self) -> usize {
        self.path
    }

    /// The peer's id on each path is that path's number.
    pub(super) fn take_path(&mut self, now: Time, path: usize, overhead: IpOverhead) {
        (self.previous_path, self.path) = (self.path, path);
        self.control(now, |connection, now| connection.start_path(now, path as u32, overhead));
    }

    pub(super) fn suspend_until(&mut self, time: Time) {
        self.suspended_until = time;
    }

    pub(super) fn poke(&mut self, at: Time) {
        self.work_at = Some(self.work_at.map_or(at, |earlier| earlier.min(at)));
    }

    pub(super) fn on_arrival(&mut self, now: Time, datagram: Vec<u8>) {
        if !self.is_gone && self.inbox.len() < SOCKET_BUFFER {
            self.inbox.push(datagram);
            self.poke(now + self.batching);
        }
    }

    pub(super) fn wakes_at(&self) -> Option<Time> {
        let at = self.work_at.into_iter().chain(self.timer_wakes_at).min()?;
        (!self.is_gone).then(|| at.max(self.suspended_until))
    }

    pub(super) fn run(&mut self, now: Time, network: &mut Network) {
        self.work_at = None;
        self.receive(now, network);
        for _ in 0..MAX_IDLE_CALLS {
            if self.timer.take_if(|timer| *timer <= now).is_some() {
                self.timer_wakes_at = None;
                self.connection.handle_timeout(now);
                self.set_timer(now);
            }
            self.app.run(&mut self.connection);
            self.transmit(now, network);
            self.is_gone = self.connection.is_expired();
            if self.is_gone || self.timer.is_none_or(|timer| timer > now) {
                return;
            }
        }
        panic!("{:?} spins on its timer", self.end);
    }

    fn receive(&mut self, now: Time, network: &mut Network) {
        if self.inbox.is_empty() {
            return;
        }
        let departure = self.departure(Route::Current);
        for datagram in self.inbox.drain(..) {
            let packet = Packet::parse(&datagram).unwrap();
            if let Some(native) = &mut self.native {
                network.send(now, departure, &native.answer(self.path as u32, packet.header.seq));
            } else {
                self.connection.handle_packet(now, &packet);
            }
            network.recycle(datagram);
        }
        self.set_timer(now);
    }

    fn transmit(&mut self, now: Time, network: &mut Network) {
        let mut idle_calls = 0;
        while self.connection.wants_transmit() {
            if let Some(transmit) = self.connection.poll_transmit(now, usize::MAX, &mut self.batch)
            {
                self.send_batch(now, transmit.segment_len, transmit.route, network);
                idle_calls = 0;
            } else {
                idle_calls += 1;
                assert!(idle_calls < MAX_IDLE_CALLS, "{:?} spins on transmitting", self.end);
            }
            self.set_timer(now);
            self.app.run(&mut self.connection);
        }
    }

    fn send_batch(&self, now: Time, segment_len: usize, route: Route, network: &mut Network) {
        let packets = self.batch.chunks(segment_len);
        let most = if route == Route::Current { MAX_BATCH_PACKETS } else { 1 };
        assert!((1..=most).contains(&packets.len()) && self.batch.len() <= MAX_BATCH_LEN);
        let departure = self.departure(route);
        packets.for_each(|packet| network.send(now, departure, packet));
    }

    fn departure(&self, route: Route) -> Departure {
        Departure {
            from: self.end,
            path: if route == Route::Previous { self.previous_path } else { self.path },
            may_fragment: route == Route::Fragmentable,
            extra_delay: self.extra_delay,
        }
    }

    /// A deadline that has moved later is not chased: the timer fires early and is set again.
    fn set_timer(&mut self, now: Time) {
        if let Some(deadline) = self.connection.poll_timeout()
            && self.timer.is_none_or(|timer| deadline < timer)
        {
            let Range { start, end } = self.lateness;
            let late = deadline + start + up_to(end - start, &mut self.rng);
            self.timer = Some(deadline);
            self.timer_wakes_at = Some(if deadline <= now { now } else { late });
        }
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let connection = &self.connection;
        write!(
            f,
            "{:?}: wrote {}, acked {}, read {}, outcome {:?}, MTU {}, {:?}, {:?}",
            self.end,
            connection.written(),
            connection.acked(),
            self.app.bytes_read(),
            connection.outcome(),
            connection.mtu(),
            connection.congestion_state(),
            connection.metrics(),
        )
    }
}
