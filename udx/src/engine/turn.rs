//! A turn of one socket's driver: whether one is due, the timers that it fires and what it sends.

use super::endpoint::Queue;
use super::{Engine, StreamKey, Transmit};
use crate::datagram::{Fill, Volume};
use crate::error::Error;
use crate::proto::{IpOverhead, SocketKey, Time, release_spare};

/// What may be sent in a turn: some 100 µs of work, after which ACKs are due a look.
const SEND_BUDGET: usize = 256 << 10;
/// What a system call costs, in bytes that could have been copied instead.
const SEND_COST: usize = 4 << 10;
const TIMERS_PER_TURN: usize = 256;
/// How many packets may leave on the strength of one look at the socket's send buffer.
const SENDS_PER_FILL: usize = 16;

#[derive(Clone, Copy, Debug)]
pub enum Work {
    Turn {
        is_timer_due: bool,
    },
    /// Until the deadline, a datagram, an `Event::Wake`, or room for the socket's send queue.
    Sleep {
        deadline: Option<Time>,
    },
    /// The socket must be closed now, if it is not.
    Finished,
}

/// What one turn has sent, for streams that waited for the uplink and for the socket's own.
#[derive(Default)]
pub struct Budget {
    uplink: usize,
    socket: usize,
}

impl Budget {
    pub fn was_much_work(&self) -> bool {
        self.uplink.max(self.socket) >= SEND_BUDGET / 4
    }
}

impl Engine {
    /// What the socket's driver should do. If the socket `is_ready`, it will take a turn in any case.
    pub fn poll_work(&mut self, now: Time, key: SocketKey, is_ready: bool) -> Work {
        self.host.now = now;
        if self.host.is_socket_finished(key) {
            return Work::Finished;
        }
        let uplink = self.host.uplink.deadline().filter(|_| self.host.uplink.watcher == key);
        let socket = self.host.socket(key);
        let is_backed_up = socket.is_backed_up();
        let deadline = socket.deadline().into_iter().chain(uplink.filter(|_| !is_backed_up)).min();
        let is_timer_due = deadline.is_some_and(|deadline| deadline <= now);
        if is_ready || is_timer_due || socket.schedule.has_work() && !is_backed_up {
            socket.schedule.on_driver_awake();
            Work::Turn { is_timer_due }
        } else {
            socket.schedule.on_driver_asleep(deadline);
            Work::Sleep { deadline }
        }
    }

    /// Whether a stream waits for `poll_transmit`.
    pub fn has_ready(&self, key: SocketKey) -> bool {
        self.host.sockets.get(&key).is_some_and(|socket| !socket.schedule.ready.is_empty())
    }

    /// Whether `handle_timeout` should be told how full the socket's send buffer is. Packets for a
    /// host that is absent from the LAN wait there for ARP, and could fill it for every stream.
    pub fn wants_fill(&self, now: Time, key: SocketKey) -> bool {
        let has_unanswered =
            !self.host.dials.is_empty() || self.host.uplink.first_flights.has_any();
        let deadline = || self.host.sockets.get(&key)?.schedule.timers.next();
        has_unanswered && deadline().is_some_and(|deadline| deadline <= now)
    }

    /// Fires some of the socket's timers. Afterwards `poll_question` may have something.
    pub fn handle_timeout(&mut self, now: Time, socket: SocketKey, fill: Option<Fill>) {
        self.host.now = now;
        if !self.host.sockets.contains_key(&socket) {
            return;
        }
        self.host.fire_linger_timers(socket, TIMERS_PER_TURN);
        let mut sends = 0;
        for _ in 0..TIMERS_PER_TURN {
            let Some((key, ())) = self.host.socket(socket).schedule.timers.pop_due(now) else {
                break;
            };
            if self.host.dials.contains_key(&key) {
                self.host.retry_dial(key, fill);
                sends += 1;
            } else if let Some((stream, host)) = self.open_stream(key) {
                sends += usize::from(stream.handle_timeout(host, fill));
            }
            if sends == SENDS_PER_FILL && fill.is_some() {
                break;
            }
        }
    }

    /// Writes the next batch into `batch`. It may be for another socket, and it must leave after
    /// what is in the outbox.
    pub fn poll_transmit(
        &mut self,
        now: Time,
        socket: SocketKey,
        budget: &mut Budget,
        batch: &mut Vec<u8>,
    ) -> Option<Transmit> {
        self.host.now = now;
        self.host.sockets.get(&socket).filter(|it| !it.is_backed_up())?;
        // The uplink goes first, so that an ACK can ride on the data that it lets through.
        self.serve_uplink(socket, &mut budget.uplink, batch)
            .or_else(|| self.serve_socket(socket, &mut budget.socket, batch))
    }

    /// Ends a turn. Returns whether it has woken writers, which should run before the next.
    pub fn wake_writers(&mut self, socket: SocketKey) -> bool {
        let count = self.host.sockets.get(&socket).map_or(0, |it| it.schedule.writers_due());
        for _ in 0..count {
            let writers = &mut self.host.socket(socket).schedule.writers;
            let key = writers.pop_front();
            release_spare(writers);
            if let Some((stream, host)) = key.and_then(|key| self.open_stream(key)) {
                stream.wake_writer(host);
            }
        }
        count > 0
    }

    /// Lets through the streams, of any socket, whose wait for the uplink is over.
    fn serve_uplink(
        &mut self,
        socket: SocketKey,
        spent: &mut usize,
        batch: &mut Vec<u8>,
    ) -> Option<Transmit> {
        while *spent < SEND_BUDGET && self.host.uplink.deadline().is_some() {
            let (now, uplink) = (self.host.now, &mut self.host.uplink);
            uplink.watcher = socket;
            let (admitted, turn) = (uplink.first_flights.pop_due(now), uplink.cap.pop_due(now));
            if admitted.is_none() && turn.is_none() {
                break;
            }
            *spent += SEND_COST;
            if let Some((stream, host)) = admitted.and_then(|key| self.open_stream(key)) {
                stream.admit(host);
            }
            if let Some((key, start)) = turn
                && let Some((stream, host)) = self.open_stream(key)
                && let Some(transmit) = stream.take_turn(host, Queue::Cap, start, batch)
            {
                let overhead = IpOverhead::of(transmit.envelope.to) as usize;
                let Volume { packets, bytes } =
                    Volume::of(batch.len(), transmit.envelope.segment_len);
                host.uplink.cap.on_sent(now, bytes + packets * overhead);
                *spent += bytes;
                return Some(transmit);
            }
        }
        None
    }

    /// Gives the socket's streams a batch each, in their fair order.
    fn serve_socket(
        &mut self,
        socket: SocketKey,
        spent: &mut usize,
        batch: &mut Vec<u8>,
    ) -> Option<Transmit> {
        while *spent < SEND_BUDGET {
            let schedule = &mut self.host.socket(socket).schedule;
            let (key, start) = schedule.ready.pop()?;
            let others = schedule.ready.len() + schedule.writers.len();
            *spent += SEND_COST;
            if let Some((stream, host)) = self.open_stream(key)
                && let Some(transmit) =
                    stream.take_turn(host, Queue::Socket { others }, start, batch)
            {
                *spent += batch.len();
                return Some(transmit);
            }
        }
        None
    }

    /// The system has refused a batch. That ends a dial that has only just begun. To a stream it is
    /// one more kind of loss, which a timeout will name.
    pub fn on_send_error(&mut self, now: Time, owner: StreamKey, error: Error) {
        self.host.now = now;
        if self.host.dials.contains_key(&owner) {
            self.host.answer_dial(owner, Err(error));
        } else if let Some((stream, _)) = self.open_stream(owner) {
            stream.on_send_error(now, error);
        }
    }
}
