//! A process with one connection, which it drives as the real driver does: it transmits only when
//! asked to, and looks at the timer only after packets, timeouts and transmissions.

use std::fmt;
use std::net::IpAddr;
use std::ops::Range;
use std::time::Duration;

use fastrand::Rng;

use super::app::App;
use super::network::{Departure, Network};
use super::{End, NativeReceiver, ms};
use crate::proto::{
    Config, Connection, Grants, IpOverhead, MAX_BATCH_LEN, MAX_BATCH_PACKETS, Path, SocketKey,
    Time, Transmit,
};
use crate::sim::link::up_to;
use crate::wire::Packet;

/// The packets that wait in the socket of a host that is not running.
const SOCKET_BUFFER: usize = 2048;
/// A connection that asks this often in a row for a call that then does nothing is spinning.
const MAX_IDLE_CALLS: usize = 4;

/// Each path has a number, which is also that of its socket and of the peer's id on it.
pub fn start_path(connection: &mut Connection, now: Time, number: usize, overhead: IpOverhead) {
    let ip =
        if overhead == IpOverhead::V4 { IpAddr::from([1; 4]) } else { IpAddr::from([1_u8; 16]) };
    let path = Path { socket: SocketKey(number as u64), addr: (ip, 1).into(), local_ip: None };
    connection.start_path(now, path, number as u32, 0);
}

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

    pub(super) fn take_path(&mut self, now: Time, path: usize, overhead: IpOverhead) {
        self.path = path;
        self.control(now, |connection, now| start_path(connection, now, path, overhead));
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
        let departure = self.departure(self.path, false);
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
            if let Some(transmit) =
                self.connection.poll_transmit(now, Grants::UNLIMITED, &mut self.batch)
            {
                self.send_batch(now, &transmit, network);
                idle_calls = 0;
            } else {
                idle_calls += 1;
                assert!(idle_calls < MAX_IDLE_CALLS, "{:?} spins on transmitting", self.end);
            }
            self.set_timer(now);
            self.app.run(&mut self.connection);
        }
    }

    fn send_batch(&self, now: Time, transmit: &Transmit, network: &mut Network) {
        let (packets, path) =
            (self.batch.chunks(transmit.segment_len), transmit.path.socket.0 as usize);
        let most = if path == self.path && !transmit.may_fragment { MAX_BATCH_PACKETS } else { 1 };
        assert!((1..=most).contains(&packets.len()) && self.batch.len() <= MAX_BATCH_LEN);
        let departure = self.departure(path, transmit.may_fragment);
        packets.for_each(|packet| network.send(now, departure, packet));
    }

    fn departure(&self, path: usize, may_fragment: bool) -> Departure {
        Departure { from: self.end, path, may_fragment, extra_delay: self.extra_delay }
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
