//! A stream that carries channels. Their state is the connection's.

use super::{Role, Stream};
use crate::engine::{Event, Host, Lane};
use crate::error::{Error, Result};
use crate::proto::{
    ChannelError, ChannelEvent, ChannelId, ChannelLimits, Channels, Connection, Failure, Time,
    Undelivered,
};

const HAS_CHANNELS: &str = "only a stream that carries channels is asked for them";

impl Stream {
    /// `taken` is what the read half has read ahead, and not handed on.
    pub fn start_channels(
        &mut self,
        host: &mut Host,
        limits: ChannelLimits,
        taken: &[u8],
    ) -> Result<()> {
        self.check_can_send()?;
        if self.endpoint().connection.is_finished() {
            return Err(Error::WriteAfterShutdown);
        }
        self.account_receive_memory(host);
        self.with_connection(host, |connection, host| {
            connection.start_channels(host.now, limits, host.random.draw(), taken);
        });
        self.check_alive()
    }

    pub fn channels(&self) -> &Channels {
        self.connection().and_then(Connection::channels).expect(HAS_CHANNELS)
    }

    /// Changes the channels, and acts on what comes of it. Such calls come by the million, so if the
    /// stream is about to have a turn, all but the wakes and the count of memory is left to that.
    pub fn with_channels<T>(
        &mut self,
        host: &mut Host,
        clock: impl Fn() -> Time,
        change: impl FnOnce(&mut Channels) -> T,
    ) -> T {
        let endpoint = self.endpoint();
        let result = change(endpoint.connection.channels_mut().expect(HAS_CHANNELS));
        if endpoint.has_turn_due() {
            endpoint.account_send_memory(host);
            self.report_to_channels(host);
        } else {
            host.now = clock();
            endpoint.connection.review_channels(host.now);
            self.settle(host);
        }
        result
    }

    /// For a call that changes nothing but who waits.
    pub(super) fn poll_channels<T>(
        &mut self,
        poll: impl FnOnce(&mut Channels) -> Option<Result<T, ChannelError>>,
    ) -> Option<Result<T>> {
        let polled = poll(self.endpoint().connection.channels_mut().expect(HAS_CHANNELS))?;
        Some(polled.map_err(|error| self.explain_channel_error(error)))
    }

    /// `take` is `poll_open` or `poll_accept`. `Event::News` tells when to ask again.
    pub fn poll_new_channel(
        &mut self,
        host: &mut Host,
        clock: impl Fn() -> Time,
        take: fn(&mut Channels) -> Option<Result<ChannelId, ChannelError>>,
    ) -> Option<Result<ChannelId>> {
        let polled = self.with_channels(host, clock, take)?;
        Some(polled.map_err(|error| self.explain_channel_error(error)))
    }

    pub(super) fn explain_channel_error(&self, error: ChannelError) -> Error {
        match (error, self.channels().peer_close()) {
            (ChannelError::ResetByPeer(code), _) => Error::ChannelReset { code },
            (ChannelError::ResetHere, _) => Error::Destroyed,
            (ChannelError::WriteAfterShutdown, _) => Error::WriteAfterShutdown,
            (ChannelError::Closed, Some(close)) => {
                Error::PeerClosed { code: close.code, reason: close.reason.clone() }
            }
            (ChannelError::Closed, None) => self.check_alive().err().unwrap_or(Error::StreamClosed),
        }
    }

    /// A close is clean only if nothing that was written to a channel was given up on the way.
    pub(super) fn check_channels_delivered(&self, now: Time) -> Result<()> {
        let Some(connection) = self.connection() else { return Ok(()) };
        match connection.channels().and_then(Channels::undelivered) {
            None => Ok(()),
            Some(Undelivered::PeerClosed) => Err(self.explain_channel_error(ChannelError::Closed)),
            Some(Undelivered::Stalled) => {
                let timed_out = Failure::TimedOut { after: connection.timeout(), oversized: None };
                Err(self.explain(timed_out, now))
            }
        }
    }

    pub(super) fn handle_channel_event(&self, host: &mut Host, event: ChannelEvent) {
        let lane = |id| Lane { stream: self.key, channel: Some(id) };
        host.events.push_back(match event {
            ChannelEvent::Readable(id) => Event::Readable(lane(id)),
            ChannelEvent::Writable(id) => Event::Writable(lane(id)),
            ChannelEvent::Acked(id, offset) => Event::Acked(lane(id), offset),
            ChannelEvent::Available => Event::News(self.key),
        });
    }

    /// Passes on the channels' events, and none of the connection's own.
    pub(super) fn report_to_channels(&mut self, host: &mut Host) {
        while let Role::Endpoint(endpoint) = &mut self.role
            && let Some(event) = endpoint.connection.channels_mut().and_then(Channels::poll_event)
        {
            self.handle_channel_event(host, event);
        }
    }
}
