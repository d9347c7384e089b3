//! Who uses a socket, and how it closes.

use std::collections::BTreeSet;
use std::time::Duration;

use super::Socket;
use crate::engine::{Engine, Event, Host, StreamKey, shrink};
use crate::error::{Error, Result};
use crate::proto::{SocketKey, Time};

/// How long a socket that has no streams left may spend on repeating their final packets.
const MAX_CLOSING: Duration = Duration::from_millis(2500);
/// A shutdown cannot wait to see its resets confirmed, so it sends each this often.
const SHUTDOWN_RESETS: usize = 3;
/// A sweep visits every stream, so one socket closes between sweeps for each so many streams.
const STREAMS_PER_CLOSE: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Phase {
    Open,
    /// Takes no new streams or datagrams, and waits for the streams that it has.
    Closing,
    Closed,
}

impl Socket {
    pub fn check_open(&self) -> Result<()> {
        if self.is_closing() { Err(self.why_closed()) } else { Ok(()) }
    }

    fn why_closed(&self) -> Error {
        self.failure.clone().unwrap_or(Error::SocketClosed)
    }

    pub fn is_idle(&self) -> bool {
        self.members.is_empty()
    }

    pub fn is_closing(&self) -> bool {
        self.phase != Phase::Open
    }

    pub fn is_closed(&self) -> bool {
        self.phase == Phase::Closed
    }

    /// Oldest first.
    pub fn streams(&self) -> Vec<StreamKey> {
        self.members.keys().copied().collect()
    }

    pub fn retain(&mut self) {
        self.handles += 1;
    }

    pub(in crate::engine) fn deadline(&self) -> Option<Time> {
        self.schedule.next_timer().into_iter().chain(self.closes_by).min()
    }
}

impl Host {
    /// Counts one path of a stream.
    pub(in crate::engine) fn attach(&mut self, key: SocketKey, stream: StreamKey) -> Result<()> {
        let socket = self.sockets.get_mut(&key).ok_or(Error::SocketClosed)?;
        // A stream that a closing socket waits for may still move to another address on it.
        let is_member = socket.phase == Phase::Closing && socket.members.contains_key(&stream);
        if socket.is_closing() && !is_member {
            return Err(Error::SocketClosed);
        } else if socket.is_idle() {
            self.events.push_back(Event::SocketChanged(key));
        }
        *socket.members.entry(stream).or_default() += 1;
        Ok(())
    }

    /// Undoes one `attach`.
    pub(in crate::engine) fn detach(&mut self, key: SocketKey, stream: StreamKey) {
        let Some(socket) = self.sockets.get_mut(&key) else { return };
        match socket.members.get_mut(&stream) {
            Some(paths @ 2..) => *paths -= 1,
            _ => _ = (socket.members.remove(&stream), socket.waiting_for_room.remove(&stream)),
        }
        if socket.is_idle() {
            let may_close = socket.is_closing() || socket.handles == 0;
            self.events.push_back(Event::SocketChanged(key));
            if may_close {
                self.wake_driver(key);
            }
        }
    }

    fn enter(&mut self, key: SocketKey, phase: Phase) {
        let socket = self.socket(key);
        socket.phase = socket.phase.max(phase);
        let (dials, error) = (socket.dials.cancel_all(), socket.why_closed());
        dials.into_iter().for_each(|dial| self.answer_dial(dial, Err(error.clone())));
        self.stop_listening(key);
        self.events.extend([Event::SocketChanged(key), Event::Datagram(key)]);
        self.wake_driver(key);
    }

    /// Whether the socket has no streams, can get none, and has nothing more to say. Losing its
    /// last handle closes it.
    pub(in crate::engine) fn is_socket_finished(&mut self, key: SocketKey) -> bool {
        let Some(socket) = self.sockets.get_mut(&key).filter(|it| !it.is_closed()) else {
            return true;
        };
        // After a shutdown, whoever called it sends the resets and then closes the sockets.
        if self.is_shut_down || !socket.is_idle() || !socket.is_closing() && socket.handles > 0 {
            return false;
        }
        if socket.closes_by.is_none() {
            (socket.phase, socket.closes_by) = (Phase::Closing, Some(self.now + MAX_CLOSING));
            self.start_final_repeats(key);
        }
        let (now, socket) = (self.now, self.socket(key));
        let has_more_to_say = !socket.schedule.lingering.is_empty() || socket.is_backed_up();
        !has_more_to_say || socket.closes_by.is_some_and(|deadline| deadline <= now)
    }
}

impl Engine {
    /// Undoes one `retain`, or the handle that `add_socket` gave.
    pub fn release_socket(&mut self, key: SocketKey) {
        let socket = self.host.socket(key);
        socket.handles -= 1;
        if socket.handles == 0 && socket.is_closed() {
            socket.inbox = Default::default();
            self.sweep_sockets();
        } else if socket.handles == 0 && socket.is_idle() {
            self.host.wake_driver(key);
        }
    }

    pub fn start_closing(&mut self, now: Time, key: SocketKey) {
        self.host.now = now;
        self.host.enter(key, Phase::Closing);
    }

    /// Ends whatever still uses the socket. The caller sends the outbox, closes the descriptor and
    /// calls `on_socket_closed`. It may be called again.
    pub fn abandon_socket(&mut self, now: Time, key: SocketKey, reason: Error) {
        self.host.now = now;
        let Some(socket) = self.host.sockets.get_mut(&key).filter(|it| !it.is_closed()) else {
            return;
        };
        if matches!(reason, Error::SocketFailed { .. }) {
            socket.failure = Some(reason.clone());
        }
        for stream in socket.streams() {
            let lost = self.open_stream(stream).into_iter();
            lost.for_each(|(stream, host)| stream.on_socket_lost(host, key, &reason));
        }
        self.host.enter(key, Phase::Closing);
        self.host.end_lingering(key);
    }

    pub fn on_socket_closed(&mut self, key: SocketKey) {
        let host = &mut self.host;
        if host.sockets.get(&key).is_none_or(|it| it.is_closed()) {
            return;
        }
        host.enter(key, Phase::Closed);
        host.on_send_queue_gone(key);
        let socket = host.socket(key);
        (socket.schedule.ready, socket.schedule.timers, socket.send_queue) = Default::default();
        if socket.handles == 0 {
            socket.inbox = Default::default();
        }
        let open = host.sockets.iter().filter(|(_, it)| !it.is_closed()).map(|(&key, _)| key);
        if host.uplink.watcher == key
            && let Some(other) = open.min()
        {
            host.watch_uplink(other);
        }
        self.sweep_sockets();
    }

    /// Forgets the closed sockets that no handle, path, event or message names.
    fn sweep_sockets(&mut self) {
        let host = &mut self.host;
        if let Some(left) = host.closes_until_sweep.checked_sub(1) {
            host.closes_until_sweep = left;
            return;
        }
        host.closes_until_sweep = self.streams.len() / STREAMS_PER_CLOSE;
        let unheld = host.sockets.iter().filter(|(_, it)| it.is_closed() && it.handles == 0);
        let mut unnamed = BTreeSet::from_iter(unheld.map(|(&key, _)| key));
        for stream in self.streams.values() {
            stream.named_sockets().for_each(|key| _ = unnamed.remove(&key));
        }
        for key in unnamed {
            host.sockets.remove(&key);
            host.events.push_back(Event::SocketForgotten(key));
        }
        shrink(&mut host.sockets);
    }

    /// Destroys every stream, and returns the sockets, which the caller must close once it has sent
    /// the outbox. That must be empty before.
    pub fn shut_down(&mut self, now: Time) -> Vec<SocketKey> {
        self.host.now = now;
        if std::mem::replace(&mut self.host.is_shut_down, true) {
            return Vec::new();
        }
        let open = self.host.sockets.iter().filter(|(_, socket)| !socket.is_closed());
        let sockets = BTreeSet::from_iter(open.map(|(&key, _)| key));
        sockets.iter().for_each(|&socket| self.host.end_lingering(socket));
        for key in BTreeSet::from_iter(self.streams.keys().copied()) {
            self.open_stream(key).into_iter().for_each(|(stream, host)| stream.shut_down(host));
        }
        self.host.outbox.repeat(SHUTDOWN_RESETS);
        sockets.into_iter().collect()
    }
}
