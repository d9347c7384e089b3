//! Waiting for an acknowledgement.

use std::future::{Future, IntoFuture};
use std::pin::Pin;

use super::StreamHandle;
use crate::error::Result;

/// A point in what was written to a stream. Await it to learn that the peer has acknowledged
/// everything up to there, or drop it if that does not matter: nothing depends on it.
///
/// It borrows nothing, so writing can go on meanwhile. Awaiting it is cancel-safe, and fails with
/// the stream's error if the stream dies first.
#[derive(Clone, Debug)]
pub struct Receipt {
    pub(super) stream: StreamHandle,
    pub(super) offset: u64,
}

impl Receipt {
    /// How many bytes of the stream the peer must acknowledge for this to resolve.
    pub fn offset(&self) -> u64 {
        self.offset
    }
}

impl IntoFuture for Receipt {
    type Output = Result<()>;
    type IntoFuture = Pin<Box<dyn Future<Output = Result<()>> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move { self.stream.acked_to(self.offset).await })
    }
}
