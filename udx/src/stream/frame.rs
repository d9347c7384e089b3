//! Frames: a 3-byte little-endian length, then that many bytes.

use std::future::poll_fn;

use bytes::{Buf, Bytes};

use super::{ReadHalf, Receipt, WriteHalf};
use crate::engine::Extent;
use crate::error::{Error, Result};
use crate::net::WriteLen;

const PREFIX_LEN: usize = 3;

/// The longest frame that the length prefix can describe: 16 MiB − 1.
pub const MAX_FRAME_LEN: usize = (1 << (8 * PREFIX_LEN)) - 1;

pub(super) fn check_frame_limit(limit: usize) -> Result<usize> {
    if limit > MAX_FRAME_LEN {
        let message = format!("the frame limit is {limit}, and the most is {MAX_FRAME_LEN}");
        return Err(Error::InvalidInput(message));
    }
    Ok(limit)
}

fn check_len(len: usize, limit: usize) -> Result<usize> {
    if len <= limit { Ok(len) } else { Err(Error::FrameTooLarge { len, limit }) }
}

impl ReadHalf {
    /// Reads one whole frame, which may be empty, or returns `None` if the stream ends between
    /// frames. Cancel-safe: the part of a frame that has arrived is kept for the next read.
    ///
    /// # Errors
    ///
    /// [`Error::FrameTooLarge`], [`Error::TruncatedFrame`], [`Error::FrameMemoryFull`], or the
    /// error that the stream died of. The frame's bytes, prefix included, stay unread.
    pub async fn read_frame(&mut self) -> Result<Option<Bytes>> {
        if self.look_ahead_to(PREFIX_LEN).await? {
            let len = (&self.ahead[..]).get_uint_le(PREFIX_LEN) as usize;
            if self.look_ahead_to(PREFIX_LEN + check_len(len, self.max_frame_len)?).await? {
                self.skip_ahead(PREFIX_LEN);
                return Ok(Some(self.take_ahead(len)));
            }
        }
        match self.ahead.len() {
            0 => Ok(None),
            received => Err(Error::TruncatedFrame { received }),
        }
    }

    /// Fills `ahead` to `len` bytes and no further. Returns `false` if the stream ends first.
    async fn look_ahead_to(&mut self, len: usize) -> Result<bool> {
        while let missing @ 1.. = len.saturating_sub(self.ahead.len()) {
            if !poll_fn(|cx| self.poll_look_ahead(cx, missing, Extent::Exactly(len))).await? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Undoes the `read_frame` that has just returned `frame`.
    pub(super) fn unread_frame(&mut self, frame: &[u8]) {
        let unread = [&frame.len().to_le_bytes()[..PREFIX_LEN], frame, &self.ahead].concat();
        self.replace_buffer(Bytes::from(unread).into());
    }
}

impl WriteHalf {
    /// Queues one whole frame, which may be empty, once the stream has room for more. Await the
    /// receipt to learn that the peer has it. Cancel-safe: a cancelled call writes nothing.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> udx::Result<()> {
    /// # let udx = udx::Udx::new();
    /// # let socket = udx.bind("127.0.0.1:0")?;
    /// # let (mut alice, mut bob) = (udx.stream(1)?, udx.stream(2)?);
    /// # alice.connect(&socket, 2, socket.local_addr())?;
    /// # bob.connect(&socket, 1, socket.local_addr())?;
    /// let receipt = alice.write_frame(b"hello").await?;
    /// receipt.await?;
    /// assert_eq!(bob.read_frame().await?.unwrap(), "hello");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::FrameTooLarge`], or as for [any write](Self).
    pub async fn write_frame(&mut self, frame: &[u8]) -> Result<Receipt> {
        let prefix = check_len(frame.len(), self.max_frame_len)?.to_le_bytes();
        let (parts, len) =
            ([&prefix[..PREFIX_LEN], frame], WriteLen::Whole(PREFIX_LEN + frame.len()));
        self.write_whole(|inner, waker| inner.poll_write(Some(waker), parts.into_iter(), len)).await
    }
}
