//! The `Bytes` that the application has written and the peer has yet to acknowledge.
//!
//! Dropping the last reference to one can run its owner's code. The state machine lets go of its
//! reference under the lock, so another is kept here, and dropped after the lock is released.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;

use super::{Locked, Stage, Stream};
use crate::proto::MIN_SHARED;

/// Each with the offset at which it ends, in order.
#[derive(Default)]
pub(super) struct Lent(VecDeque<(u64, Bytes)>);

impl Stream {
    /// Keeps `bytes`, a clone of which was written to end at `offset`, for as long as that lasts.
    pub fn keep_lent(self: &Arc<Self>, bytes: Bytes, offset: u64) {
        if bytes.len() >= MIN_SHARED {
            let mut state = self.lock();
            state.lent.get_or_insert_default().0.push_back((offset, bytes));
            state.return_lent();
        }
    }
}

impl Locked<'_> {
    pub fn return_lent(&mut self) {
        let done = if self.stage == Stage::Open { self.connection.acked() } else { u64::MAX };
        let Some(Lent(lent)) = self.lent.as_deref_mut() else { return };
        let returned: Vec<_> =
            lent.drain(..lent.partition_point(|(end, _)| *end <= done)).collect();
        if lent.is_empty() {
            self.lent = None;
        }
        if !returned.is_empty() {
            self.later(|| drop(returned));
        }
    }
}
