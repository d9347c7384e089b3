//! The options that must be chosen before a stream exists.

use std::fmt;
use std::sync::Arc;

use super::{MAX_FRAME_LEN, ReadHalf, Stream, StreamHandle, WriteHalf};
use crate::error::{Error, Result};
use crate::net::{CellOptions, Node};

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
    node: Arc<Node>,
    id: Option<u32>,
    options: CellOptions,
    max_frame_len: usize,
}

impl StreamBuilder {
    pub(crate) fn new(node: Arc<Node>) -> Self {
        Self {
            node,
            id: None,
            options: CellOptions { seq: 0, ack: 0 },
            max_frame_len: MAX_FRAME_LEN,
        }
    }

    /// The stream's id. By default it is a random free one, which a stranger cannot guess.
    pub fn id(mut self, id: u32) -> Self {
        self.id = Some(id);
        self
    }

    /// The number of the first packet sent, which the peer must have as its `ack`. The default is 0.
    pub fn seq(mut self, seq: u32) -> Self {
        self.options.seq = seq;
        self
    }

    /// The number of the first packet expected, which is the peer's `seq`. The default is 0. If it
    /// is learned later, use [`StreamHandle::connect_with_ack`].
    pub fn ack(mut self, ack: u32) -> Self {
        self.options.ack = ack;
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
    /// [`Error::IdInUse`], [`Error::Shutdown`], or [`Error::InvalidInput`] if the frame limit is
    /// too high.
    pub fn build(&self) -> Result<Stream> {
        let limit = self.max_frame_len;
        if limit > MAX_FRAME_LEN {
            let message = format!("the frame limit is {limit}, and the most is {MAX_FRAME_LEN}");
            return Err(Error::InvalidInput(message));
        }
        let handle = StreamHandle::from_cell(self.node.open(self.id, self.options)?);
        Ok(Stream {
            read: ReadHalf::new(handle.clone(), limit),
            write: WriteHalf::new(handle, limit),
        })
    }
}

impl fmt::Debug for StreamBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("StreamBuilder").field(&self.id).field(&self.options).finish()
    }
}
