//! The options that must be chosen before a stream exists.

use std::fmt;
use std::sync::Arc;

use super::frame::check_frame_limit;
use super::{MAX_FRAME_LEN, Stream};
use crate::engine::FirstNumbers;
use crate::error::Result;
use crate::net;

/// Opens a [`Stream`]. It comes from [`Udx::stream_builder`](crate::Udx::stream_builder).
///
/// ```
/// let stream = udx::Udx::new().stream_builder().max_frame_len(64 << 10).build()?;
/// println!("tell the peer to use remote id {}", stream.id());
/// # Ok::<(), udx::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct StreamBuilder {
    udx: Arc<net::Udx>,
    id: Option<u32>,
    first: FirstNumbers,
    max_frame_len: usize,
}

impl StreamBuilder {
    pub(crate) fn new(udx: Arc<net::Udx>) -> Self {
        Self { udx, id: None, first: FirstNumbers::default(), max_frame_len: MAX_FRAME_LEN }
    }

    /// The stream's id. By default it is a random free one, which a stranger cannot guess.
    pub fn id(mut self, id: u32) -> Self {
        self.id = Some(id);
        self
    }

    /// The number of the first packet sent, which the peer must have as its `ack`. The default is 0.
    pub fn seq(mut self, seq: u32) -> Self {
        self.first.seq = seq;
        self
    }

    /// The number of the first packet expected, which is the peer's `seq`. The default is 0. If it
    /// is learned later, use [`connect_with_ack`](super::StreamHandle::connect_with_ack).
    pub fn ack(mut self, ack: u32) -> Self {
        self.first.ack = ack;
        self
    }

    /// The longest frame that may be read or written. The default, and the most, is
    /// [`MAX_FRAME_LEN`].
    pub fn max_frame_len(mut self, len: usize) -> Self {
        self.max_frame_len = len;
        self
    }

    /// Opens the stream. It has its id from now on, and can receive what its firewall accepts
    /// before it is connected.
    ///
    /// # Errors
    ///
    /// [`Error::IdInUse`](crate::Error::IdInUse), [`Error::Shutdown`](crate::Error::Shutdown), or
    /// [`Error::InvalidInput`](crate::Error::InvalidInput) if the frame limit is too high.
    pub fn build(&self) -> Result<Stream> {
        let limit = check_frame_limit(self.max_frame_len)?;
        Ok(Stream::from_inner(net::Stream::open(&self.udx, self.id, self.first)?, limit))
    }
}

impl fmt::Debug for StreamBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("StreamBuilder").field(&self.id).field(&self.first).finish()
    }
}
