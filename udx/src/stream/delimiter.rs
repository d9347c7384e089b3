//! Reading and skipping up to a delimiter.

use std::future::poll_fn;

use bytes::Bytes;

use super::ReadHalf;
use super::read::LOOK_AHEAD;
use crate::codec;
use crate::engine::Extent;
use crate::error::{Error, Result};

/// How far the search for a delimiter has come. It outlives a cancelled call, so that a caller in
/// a `select!` loop neither scans the same bytes again nor starts its limit afresh.
#[derive(Debug, Default)]
pub(super) struct Search {
    delimiter: Box<[u8]>,
    /// The delimiter starts at none of this many bytes at the front of the look-ahead.
    ruled_out: usize,
    /// The bytes before the look-ahead that an unfinished skip has dropped.
    skipped: usize,
}

impl Search {
    pub(super) fn restart(&mut self) {
        (self.ruled_out, self.skipped) = (0, 0);
    }

    fn aim_at(&mut self, delimiter: &[u8]) -> Result<()> {
        if delimiter.is_empty() {
            return Err(Error::InvalidInput("the delimiter is empty".into()));
        }
        if *self.delimiter != *delimiter {
            *self = Self { delimiter: delimiter.into(), ..Self::default() };
        }
        Ok(())
    }

    /// Rules out as much of `ahead` as it can, and returns whether the delimiter comes next.
    fn scan(&mut self, ahead: &[u8]) -> bool {
        let rest = &ahead[self.ruled_out..];
        let found = codec::find(rest, &self.delimiter);
        self.ruled_out += found.unwrap_or(rest.len().saturating_sub(self.delimiter.len() - 1));
        found.is_some()
    }
}

impl ReadHalf {
    /// Reads the bytes before the next `delimiter`, at most `limit` of them, and drops the
    /// delimiter. Returns `None` if the stream has ended and nothing is left.
    ///
    /// Cancel-safe: what has arrived is kept for the next read, and is not searched again.
    ///
    /// ```
    /// # use tokio::io::AsyncWriteExt;
    /// # #[tokio::main] async fn main() -> std::io::Result<()> {
    /// # let udx = udx::Udx::new();
    /// # let socket = udx.bind("127.0.0.1:0")?;
    /// # let (mut alice, mut bob) = (udx.stream(1)?, udx.stream(2)?);
    /// # alice.connect(&socket, 2, socket.local_addr())?;
    /// # bob.connect(&socket, 1, socket.local_addr())?;
    /// alice.write_all(b"banner\r\nhello\r\n").await?;
    /// assert_eq!(bob.skip_delimited(b"\r\n", 80).await?, Some(6));
    /// assert_eq!(bob.read_delimited(b"\r\n", 80).await?.unwrap(), "hello");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::DelimiterTooFar`], [`Error::DelimiterMissing`], [`Error::InvalidInput`] if the
    /// delimiter is empty, [`Error::FrameMemoryFull`], or the error that the stream died of. The
    /// bytes stay unread.
    pub async fn read_delimited(
        &mut self,
        delimiter: &[u8],
        limit: usize,
    ) -> Result<Option<Bytes>> {
        self.search.aim_at(delimiter)?;
        loop {
            let is_found = self.search.scan(&self.ahead);
            if self.search.ruled_out > limit {
                return Err(Error::DelimiterTooFar(limit));
            } else if is_found {
                let bytes = self.take_ahead(self.search.ruled_out);
                self.skip_ahead(delimiter.len());
                return Ok(Some(bytes));
            } else if !self.look_further(limit.saturating_add(delimiter.len())).await? {
                return ended_after(self.ahead.len());
            }
        }
    }

    /// Drops the bytes before the next `delimiter`, at most `limit` of them, and the delimiter.
    /// Returns how many came before it, or `None` if the stream has ended and nothing is left.
    ///
    /// It drops bytes as they arrive, so a large limit costs no memory. Cancel-safe: if the next
    /// read is a skip to the same delimiter, it carries on with the same count.
    ///
    /// # Errors
    ///
    /// [`Error::DelimiterTooFar`] after dropping `limit` bytes, [`Error::DelimiterMissing`] after
    /// dropping all, [`Error::InvalidInput`] if the delimiter is empty, or the error that the
    /// stream died of.
    pub async fn skip_delimited(
        &mut self,
        delimiter: &[u8],
        limit: usize,
    ) -> Result<Option<usize>> {
        self.search.aim_at(delimiter)?;
        loop {
            let is_found = self.search.scan(&self.ahead);
            let Search { ruled_out, skipped, .. } = self.search;
            let allowed = limit.saturating_sub(skipped);
            if ruled_out > allowed {
                self.skip_ahead(allowed);
                return Err(Error::DelimiterTooFar(limit));
            } else if is_found {
                self.skip_ahead(ruled_out + delimiter.len());
                return Ok(Some(skipped + ruled_out));
            }
            self.advance_ahead(ruled_out);
            (self.search.ruled_out, self.search.skipped) = (0, skipped + ruled_out);
            if !self.look_further(delimiter.len()).await? {
                let len = self.search.skipped.saturating_add(self.ahead.len());
                self.skip_ahead(self.ahead.len());
                return ended_after(len);
            }
        }
    }

    /// At most `kept` bytes are held already. Returns `false` at the end of the stream.
    async fn look_further(&mut self, kept: usize) -> Result<bool> {
        let extent = Extent::AtMost(kept.saturating_add(LOOK_AHEAD));
        poll_fn(|cx| self.poll_look_ahead(cx, LOOK_AHEAD, extent)).await
    }
}

fn ended_after<T>(len: usize) -> Result<Option<T>> {
    if len == 0 { Ok(None) } else { Err(Error::DelimiterMissing(len)) }
}

#[cfg(test)]
mod tests {
    use super::Search;

    #[test]
    fn only_a_possible_start_of_the_delimiter_is_scanned_twice() {
        let mut search = Search::default();
        search.aim_at(b"\r\n").unwrap();
        assert!(!search.scan(b"abc\r"));
        search.aim_at(b"\r\n").unwrap();
        // A second look at the front would find the delimiter that is planted there.
        assert!(search.scan(b"\r\nc\r\n"));
        assert_eq!(search.ruled_out, 3);
    }
}
