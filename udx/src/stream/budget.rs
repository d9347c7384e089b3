//! Makes a task that is never kept waiting yield now and then, as tokio's own I/O does.

use std::ops::Range;
use std::task::{Context, Poll, Waker, ready};

use tokio::task::coop;

use crate::error::Result;

/// A task pays by the byte, since yielding after every 128 small writes would cut them into small
/// batches.
const BYTES_PER_UNIT: u64 = 4 << 10;

/// Calls `poll` if the task has budget left, and charges it for the bytes in the range that it gives.
pub fn spend(
    cx: &Context,
    poll: impl FnOnce(&Waker) -> Poll<Result<Range<u64>>>,
) -> Poll<Result<Range<u64>>> {
    let budget = ready!(coop::poll_proceed(&mut Context::from_waker(cx.waker())));
    let moved = ready!(poll(cx.waker()))?;
    if moved.start / BYTES_PER_UNIT != moved.end / BYTES_PER_UNIT {
        budget.made_progress();
    }
    Poll::Ready(Ok(moved))
}
