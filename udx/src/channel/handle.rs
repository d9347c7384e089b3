//! Everything that can be done to a channel from any task.

use std::fmt;
use std::num::NonZeroU8;
use std::task::{Context, Poll};

use crate::error::{Error, Result};
use crate::proto::{ChannelId, Channels};
use crate::stream::StreamHandle;

/// Controls a channel: everything but reading and writing its bytes.
///
/// A [`Channel`](crate::Channel) and each of its halves dereference to one, and
/// [`handle`](Self::handle) makes a cheap copy for another task. A handle does not keep its channel
/// open, but it or a [`Receipt`](crate::Receipt) keeps the channel's place under the
/// [`channel_limit`](crate::PeerBuilder::channel_limit).
#[derive(Clone)]
pub struct ChannelHandle {
    /// It is bound to the channel, so only its methods that count bytes may be used.
    pub(super) lane: StreamHandle,
    pub(super) id: ChannelId,
}

impl ChannelHandle {
    /// Another handle of this channel.
    pub fn handle(&self) -> Self {
        self.clone()
    }

    /// How many channels its opener had opened before it. Both ends see the same number, so with the
    /// opener it names the channel, as a key for it needs.
    pub fn number(&self) -> u64 {
        self.id.number()
    }

    /// Whether this side opened the channel, rather than accepted it.
    pub fn is_opened_here(&self) -> bool {
        self.id.is_ours()
    }

    /// Aborts both directions at once, and drops their data. The other end's reads and writes fail
    /// with [`Error::ChannelReset`] and this code, and this side's with [`Error::Destroyed`]. It does
    /// nothing to a direction that has ended whole.
    pub fn reset(&self, code: u32) {
        self.update(|channels| channels.reset(self.id, code));
    }

    /// As [`reset`](Self::reset), for what this side writes alone.
    pub fn reset_writing(&self, code: u32) {
        self.update(|channels| channels.reset_writing(self.id, code));
    }

    /// As [`reset`](Self::reset), for what this side reads alone.
    pub fn reset_reading(&self, code: u32) {
        self.update(|channels| channels.reset_reading(self.id, code));
    }

    /// The weight of what this side writes. It is 16 at first.
    pub fn weight(&self) -> u8 {
        self.lane.inner.with(|stream| stream.channels().weight(self.id).get())
    }

    /// Sets the weight. Channels that all have more to send share the connection in proportion to
    /// their weights, and a small write goes ahead of bulk.
    ///
    /// # Errors
    ///
    /// [`Error::InvalidInput`] if `weight` is 0.
    pub fn set_weight(&self, weight: u8) -> Result<()> {
        let weight = NonZeroU8::new(weight)
            .ok_or_else(|| Error::InvalidInput("the weight is 0, and the least is 1".into()))?;
        self.update(|channels| channels.set_weight(self.id, weight));
        Ok(())
    }

    fn update(&self, change: impl FnOnce(&mut Channels)) {
        self.lane
            .inner
            .update_lazily(|stream, host, clock| stream.with_channels(host, clock, change));
    }

    /// How many bytes have been written to the channel, frame prefixes included.
    pub fn written(&self) -> u64 {
        self.lane.written()
    }

    /// Waits until the other end has acknowledged everything written before this call. Cancel-safe.
    ///
    /// # Errors
    ///
    /// As for [any write](crate::ChannelWriter), if that comes first.
    pub fn acked(&self) -> impl Future<Output = Result<()>> + Send + '_ {
        self.lane.acked()
    }

    /// As [`acked`](Self::acked), for the first `offset` bytes. Cancel-safe.
    ///
    /// # Errors
    ///
    /// As for [`acked`](Self::acked).
    pub async fn acked_to(&self, offset: u64) -> Result<()> {
        self.lane.acked_to(offset).await
    }

    /// As [`acked_to`](Self::acked_to), for a caller that polls. For each offset, only the last
    /// call's waker is woken.
    ///
    /// # Errors
    ///
    /// As for [`acked`](Self::acked).
    pub fn poll_acked_to(&self, cx: &mut Context<'_>, offset: u64) -> Poll<Result<()>> {
        self.lane.poll_acked_to(cx, offset)
    }
}

impl fmt::Debug for ChannelHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ChannelHandle")
            .field("number", &self.number())
            .field("is_opened_here", &self.is_opened_here())
            .finish_non_exhaustive()
    }
}
