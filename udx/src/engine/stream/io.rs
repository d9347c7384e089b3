//! Reading and writing, for the two halves of a stream or, if `channel` is set, of that channel.
//!
//! Small reads and writes come by the million and seldom need the time, so they take a `clock`.

use bytes::Bytes;

use super::{Role, Stream, Waiting};
use crate::engine::endpoint::Endpoint;
use crate::engine::{Event, Host, StreamEvent, StreamKey};
use crate::error::{Error, Result};
use crate::limit::Limit;
use crate::proto::{ByteQueue, ChannelId, Channels, Connection, Failure, MAX_BATCH_LEN, Time};

/// So little is taken from a stream that waits for its first flight. More would only go cold.
const MAX_UNSENT_WITHOUT_LEASE: usize = 4 << 10;

impl Waiting {
    /// What keeps the writer from writing, if the stream has nothing left to send.
    pub(super) fn writer_limit(&self) -> Limit {
        match (self.writer, self.queued_writer) {
            (false, _) => Limit::Application,
            (true, None) => Limit::Memory,
            (true, Some(_)) => Limit::OtherStreams,
        }
    }

    /// Tells the reader and the writer of an open stream that they can go on.
    pub(super) fn report(&mut self, key: StreamKey, endpoint: &Endpoint, host: &mut Host) {
        let connection = &endpoint.connection;
        if self.reader && (connection.readable() > 0 || connection.has_peer_ended()) {
            self.reader = false;
            host.events.push_back(Event::Readable(key.into()));
        }
        let can_write = || match connection.is_finished() {
            true => connection.is_end_acked(),
            false => connection.has_ample_send_room() && !endpoint.awaits_first_lease(),
        };
        if !self.writer || !can_write() {
            return;
        }
        let socket = connection.path().map(|path| path.socket);
        let is_bulk = connection.written() >= MAX_BATCH_LEN as u64 && !connection.is_finished();
        let socket = socket.filter(|_| is_bulk && connection.outcome().is_none());
        match socket.filter(|&it| host.socket(it).schedule.is_crowded()) {
            // It has its place. Should the stream leave that socket, it is woken as it settles.
            Some(_) if self.queued_writer == socket => {}
            Some(socket) => {
                host.socket(socket).schedule.writers.push_back(key);
                host.wake_driver(socket);
                self.queued_writer = Some(socket);
            }
            None => self.wake_writer(key, host),
        }
    }

    fn wake_writer(&mut self, key: StreamKey, host: &mut Host) {
        (self.writer, self.queued_writer) = (false, None);
        host.events.push_back(Event::Writable(key.into()));
    }
}

impl Stream {
    /// The stream's turn on its socket is near.
    pub(in crate::engine) fn wake_writer(&mut self, host: &mut Host) {
        self.waiting.wake_writer(self.key, host);
    }

    /// How much can be read, which is 0 at the end. `Event::Readable` tells when to ask again.
    pub fn poll_readable(&mut self, channel: Option<ChannelId>) -> Option<Result<usize>> {
        if let Some(id) = channel {
            return self.poll_channels(|channels| channels.poll_readable(id));
        } else if let Some(connection) = self.connection() {
            // A local abort drops what is unread, so what follows it is not the end.
            let is_destroyed = || connection.outcome() == Some(Err(Failure::Destroyed));
            if connection.readable() > 0 || connection.has_peer_ended() && !is_destroyed() {
                return Some(Ok(connection.readable()));
            }
        }
        self.waiting.reader = true;
        self.poll_closed().map(|outcome| outcome.map(|()| 0))
    }

    /// Lets `read` take what is readable, which must be something.
    pub fn read<T>(
        &mut self,
        host: &mut Host,
        clock: impl Fn() -> Time,
        channel: Option<ChannelId>,
        read: impl FnOnce(&mut ByteQueue) -> T,
    ) -> T {
        if let Some(id) = channel {
            return self.with_channels(host, clock, |channels| channels.read(id, read));
        }
        let result = self.endpoint().connection.read_with(read);
        self.account_receive_memory(host);
        self.request_transmit(host, clock);
        result
    }

    /// For a stream that has been found readable or writable, which a leg never is.
    pub(super) fn endpoint(&mut self) -> &mut Endpoint {
        let Role::Endpoint(endpoint) = &mut self.role else { unreachable!("a leg has no data") };
        endpoint
    }

    fn request_transmit(&mut self, host: &mut Host, clock: impl Fn() -> Time) {
        let endpoint = self.endpoint();
        if endpoint.needs_transmit_request(host) {
            host.now = clock();
            endpoint.request_transmit(host);
        }
    }

    /// The application is no longer the limit. Other limits change only when the stream settles.
    fn on_writer_back(&mut self, host: &mut Host, clock: impl Fn() -> Time) {
        let writer_limit = self.waiting.writer_limit();
        let endpoint = self.endpoint();
        if endpoint.limit_clock.current() == Limit::Application {
            host.now = clock();
            endpoint.review_limit(host, writer_limit);
        }
    }

    /// Fails unless the stream can send something of its own.
    pub(super) fn check_can_send(&self) -> Result<()> {
        self.check_open()?;
        let connection = self.connection().ok_or(Error::RelayConflict(self.id))?;
        connection.path().map(drop).ok_or(Error::NotConnected)
    }

    /// The room for a write of `wanted` bytes, once there is some. `Event::Writable` tells when to
    /// ask again.
    pub fn poll_writable(
        &mut self,
        host: &mut Host,
        clock: impl Fn() -> Time,
        channel: Option<ChannelId>,
        wanted: usize,
    ) -> Option<Result<usize>> {
        if let Some(id) = channel {
            let memory = self.endpoint().account_send_memory(host);
            let room = self.endpoint().connection.channel_room(memory);
            let polled = self.poll_channels(|channels| channels.poll_writable(id, wanted, room));
            if matches!(polled, Some(Err(_))) {
                // Its receipts fail with it.
                host.now = clock();
                self.settle(host);
            } else if polled.is_none() {
                self.on_writer_back(host, clock);
            }
            return polled;
        } else if self.connection().is_some_and(Connection::is_finished) {
            return Some(self.check_alive().and(Err(Error::WriteAfterShutdown)));
        } else if let Err(error) = self.check_can_send() {
            return Some(Err(error));
        }
        let endpoint = self.endpoint();
        let room = endpoint.connection.send_room().min(endpoint.account_send_memory(host));
        let needs_lease = !endpoint.connection.is_path_proven()
            && endpoint.connection.unacked().saturating_add(wanted) > MAX_UNSENT_WITHOUT_LEASE;
        let may_write = room > 0
            && (!needs_lease || {
                host.now = clock();
                endpoint.ask_for_lease(host, wanted)
            });
        if !may_write {
            self.waiting.writer = true;
            self.on_writer_back(host, clock);
        }
        may_write.then_some(Ok(room))
    }

    /// Lets `write` add to a stream that has been found writable, unless it has closed since.
    /// `wanted` is the length of the whole write. Returns the bytes written since it began.
    pub fn write(
        &mut self,
        host: &mut Host,
        clock: impl Fn() -> Time,
        (channel, wanted): (Option<ChannelId>, usize),
        write: impl FnOnce(&mut ByteQueue),
    ) -> Result<u64> {
        if let Some(id) = channel {
            let written = self.with_channels(host, clock, |channels| channels.write(id, write));
            return written.map_err(|error| self.explain_channel_error(error));
        }
        self.check_can_send()?;
        let endpoint = self.endpoint();
        write(endpoint.connection.send_buffer());
        endpoint.account_send_memory(host);
        let written = endpoint.connection.written();
        if !endpoint.has_exceeded_mtu && wanted > endpoint.connection.max_payload() {
            endpoint.has_exceeded_mtu = true;
            self.post(host, StreamEvent::MtuExceeded);
        }
        self.request_transmit(host, &clock);
        self.on_writer_back(host, clock);
        Ok(written)
    }

    /// As `write`, for the stream's own lane and with no copy. The caller's reference must outlast
    /// this call.
    pub fn lend(
        &mut self,
        host: &mut Host,
        clock: impl Fn() -> Time,
        bytes: &Bytes,
    ) -> Result<u64> {
        let written =
            self.write(host, clock, (None, bytes.len()), |it| it.push_shared(bytes.clone()))?;
        self.endpoint().keep_lent(bytes);
        Ok(written)
    }

    /// How much a write can add to the block that the last one began.
    pub fn tail_room(&mut self, channel: Option<ChannelId>) -> usize {
        match channel {
            Some(id) => self.channels().tail_room(id),
            None => self.endpoint().connection.send_buffer().tail_room(),
        }
    }

    /// Fails if the stream has died with something unacknowledged.
    pub fn check_flushed(&self, channel: Option<ChannelId>) -> Result<()> {
        match channel {
            Some(id) => {
                self.channels().check_flushed(id).map_err(|it| self.explain_channel_error(it))
            }
            None if self.acked() == self.written(None) => Ok(()),
            None => self.check_alive(),
        }
    }

    /// Ends this direction, and waits for the peer to have it all. `Event::Writable` tells when to
    /// ask again.
    pub fn poll_shutdown(
        &mut self,
        host: &mut Host,
        clock: impl Fn() -> Time,
        channel: Option<ChannelId>,
    ) -> Option<Result<()>> {
        if let Some(id) = channel {
            let polled = self.with_channels(host, clock, |channels| channels.poll_shutdown(id))?;
            return Some(polled.map_err(|error| self.explain_channel_error(error)));
        } else if self.connection().is_some_and(Connection::is_end_acked) {
            return Some(Ok(()));
        } else if let Some(outcome) = self.poll_closed().or(self.check_can_send().err().map(Err)) {
            return Some(outcome);
        }
        host.now = clock();
        self.endpoint().connection.shut_down();
        self.endpoint().request_transmit(host);
        self.waiting.writer = true;
        None
    }

    pub fn written(&self, channel: Option<ChannelId>) -> u64 {
        match channel {
            Some(id) => self.channels().written(id),
            None => self.connection().map_or(0, Connection::written),
        }
    }

    pub(super) fn acked(&self) -> u64 {
        self.connection().map_or(0, Connection::acked)
    }

    /// Waits for the first `offset` bytes to be acknowledged. `Event::Acked` tells when to ask again.
    pub fn poll_acked(&mut self, channel: Option<ChannelId>, offset: u64) -> Option<Result<()>> {
        if let Some(id) = channel {
            return self.poll_channels(|channels| channels.poll_acked(id, offset));
        } else if self.acked() >= offset {
            return Some(Ok(()));
        }
        self.waiting.receipts = true;
        self.check_open().err().map(Err)
    }

    /// Tells of what has been acknowledged since `before`.
    pub(super) fn report_acked(&self, host: &mut Host, before: u64) {
        if self.waiting.receipts && self.acked() > before {
            host.events.push_back(Event::Acked(self.key.into(), self.acked()));
        }
    }

    /// The half had taken `dropped` bytes that the application never saw.
    pub fn on_read_half_dropped(
        &mut self,
        host: &mut Host,
        clock: impl Fn() -> Time,
        channel: Option<ChannelId>,
        dropped: usize,
    ) {
        if let Some(id) = channel {
            return self
                .with_channels(host, clock, |channels| channels.on_read_half_dropped(id, dropped));
        }
        self.dropped_data = dropped.try_into().unwrap_or(u32::MAX);
        self.on_half_dropped(host, clock());
    }

    pub fn on_write_half_dropped(
        &mut self,
        host: &mut Host,
        clock: impl Fn() -> Time,
        channel: Option<ChannelId>,
    ) {
        if let Some(id) = channel {
            return self.with_channels(host, clock, |channels| channels.on_write_half_dropped(id));
        } else if let (Role::Endpoint(endpoint), None) = (&mut self.role, &self.outcome)
            && endpoint.connection.channels().is_none()
        {
            endpoint.connection.finish();
        }
        self.on_half_dropped(host, clock());
    }

    fn on_half_dropped(&mut self, host: &mut Host, now: Time) {
        host.now = now;
        self.halves -= 1;
        if self.halves == 0 {
            self.messages = None;
            match &mut self.role {
                Role::Endpoint(it) if it.connection.channels().is_some() => {
                    it.connection.channels_mut().into_iter().for_each(Channels::on_owner_dropped);
                    it.connection.review_channels(host.now);
                }
                Role::Endpoint(it) => it.connection.orphan(host.now, self.dropped_data as usize),
                Role::Leg(_) => self.abort(host, Error::Destroyed),
            }
        }
        self.settle(host);
    }
}
