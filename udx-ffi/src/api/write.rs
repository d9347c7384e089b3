//! Writing a stream or a channel, ending it, and waiting for the peer.

use std::ffi::{c_int, c_void};
use std::io::IoSlice;
use std::pin::Pin;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll, Waker, ready};

use tokio::io::AsyncWrite;

use crate::boundary::{Failure, Result, count, status, value};
use crate::codes::UDX_EAGAIN;
use crate::deadline::Deadline;
use crate::duplex::Duplex;
use crate::flags::{UDX_READY_ACKED, UDX_READY_WRITE};
use crate::os::{iovec, ssize_t};
use crate::types::udx_stream_t;
use crate::{args, handle};

/// The most parts that one poll is given, since it may look at all of them to take only a few.
const PARTS_PER_POLL: usize = 1024;

/// Writes `parts` until none is left, and counts the bytes in `written`.
fn poll_write_all(
    mut poll_write: impl FnMut(&[IoSlice]) -> Poll<Result<usize>>,
    parts: &mut &mut [IoSlice],
    written: &mut usize,
) -> Poll<Result<()>> {
    loop {
        let window = &parts[..parts.len().min(PARTS_PER_POLL)];
        let len = ready!(poll_write(window))?;
        *written += len;
        IoSlice::advance_slices(parts, len);
        if parts.is_empty() {
            return Poll::Ready(Ok(()));
        }
    }
}

fn write_all(this: &impl Duplex, mut parts: &mut [IoSlice], timeout_ms: c_int) -> Result<usize> {
    let mut written = 0;
    let poll = |cx: &mut Context| {
        let _turn = this.writers().turn.lock();
        let poll_write = |window: &[IoSlice]| {
            Pin::new(&mut *this.io()?).poll_write_vectored(cx, window).map_err(Into::into)
        };
        poll_write_all(poll_write, &mut parts, &mut written)
    };
    match this.base().poll(UDX_READY_WRITE, Deadline::new(timeout_ms)?, poll) {
        Err(failure) if failure.code != UDX_EAGAIN || written == 0 => Err(failure),
        _ => Ok(written),
    }
}

pub unsafe fn bytes(
    to: *mut impl Duplex,
    data: *const c_void,
    len: usize,
    timeout_ms: c_int,
) -> Result<usize> {
    write_all(&*handle::get(to)?, &mut [IoSlice::new(args::bytes(data, len)?)], timeout_ms)
}

pub unsafe fn vectored(
    to: *mut impl Duplex,
    parts: *const iovec,
    part_count: usize,
    timeout_ms: c_int,
) -> Result<usize> {
    let slice = |part: &iovec| args::bytes(part.iov_base, part.iov_len).map(IoSlice::new);
    let parts = args::array("parts", parts, part_count)?.iter().map(slice);
    write_all(&*handle::get(to)?, &mut parts.collect::<Result<Vec<_>>>()?, timeout_ms)
}

pub unsafe fn frame(
    to: *mut impl Duplex,
    data: *const c_void,
    len: usize,
    receipt: *mut u64,
    timeout_ms: c_int,
) -> Result<()> {
    let (this, frame) = (handle::get(to)?, args::bytes(data, len)?);
    let written = this.base().poll(UDX_READY_WRITE, Deadline::new(timeout_ms)?, |cx| {
        let _turn = this.writers().turn.lock();
        this.poll_write_frame(cx, frame)
    })?;
    args::store(receipt, || written.offset());
    Ok(())
}

/// With no receipt, it waits for all that is written.
pub unsafe fn acked(of: *mut impl Duplex, receipt: Option<u64>, timeout_ms: c_int) -> Result<()> {
    let this = handle::get(of)?;
    let written = this.written();
    let receipt = receipt.unwrap_or(written);
    if receipt > written {
        let message = format!("the receipt is {receipt}, and {written} bytes are written");
        return Err(Failure::invalid(message));
    }
    this.base()
        .poll(UDX_READY_ACKED, Deadline::new(timeout_ms)?, |cx| this.poll_acked_to(cx, receipt))
}

fn poll_shutdown(this: &impl Duplex, cx: &mut Context) -> Poll<Result<()>> {
    let _turn = this.writers().turn.lock();
    Pin::new(&mut *this.io()?).poll_shutdown(cx).map_err(Into::into)
}

/// Ends the direction, and wakes the writes that can now only fail. The Rust API does not, as it
/// allows one writer at a time.
fn end(this: &impl Duplex) {
    let has_ended = &this.writers().has_ended;
    if !has_ended.load(SeqCst) {
        let polled = poll_shutdown(this, &mut Context::from_waker(Waker::noop()));
        has_ended.fetch_or(!matches!(polled, Poll::Ready(Err(_))), SeqCst);
        this.base().wake_calls(UDX_READY_WRITE);
    }
}

pub unsafe fn shutdown(of: *mut impl Duplex, timeout_ms: c_int) -> Result<()> {
    let (this, deadline) = (handle::get(of)?, Deadline::new(timeout_ms)?);
    end(&*this);
    this.base().poll(UDX_READY_WRITE, deadline, |cx| poll_shutdown(&*this, cx))
}

/// Queues `len` bytes, waiting while the path or the peer's reader is behind, and returns how many
/// it took. That is fewer than `len` only if the timeout ran out, and it then promises
/// UDX_READY_WRITE just as UDX_EAGAIN, the result for none, does. There is nothing to flush.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_write(
    stream: *mut udx_stream_t,
    data: *const c_void,
    len: usize,
    timeout_ms: c_int,
) -> ssize_t {
    count(|| bytes(stream, data, len, timeout_ms))
}

/// As udx_stream_write, for the bytes of several buffers in order.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_writev(
    stream: *mut udx_stream_t,
    parts: *const iovec,
    part_count: usize,
    timeout_ms: c_int,
) -> ssize_t {
    count(|| vectored(stream, parts, part_count, timeout_ms))
}

/// Queues one whole frame, which may be empty, or after UDX_EAGAIN none of it. The peer has it
/// when udx_stream_acked_to succeeds for `*receipt`. `receipt` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_write_frame(
    stream: *mut udx_stream_t,
    data: *const c_void,
    len: usize,
    receipt: *mut u64,
    timeout_ms: c_int,
) -> c_int {
    status(|| frame(stream, data, len, receipt, timeout_ms))
}

/// Ends this direction, and waits until the peer has everything. After UDX_EAGAIN the end is still
/// sent. A write that is waiting fails with UDX_EPIPE. The other direction stays open.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_shutdown(
    stream: *mut udx_stream_t,
    timeout_ms: c_int,
) -> c_int {
    status(|| shutdown(stream, timeout_ms))
}

/// Returns how many bytes have been written, frame prefixes included. It is a receipt for them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_written(stream: *const udx_stream_t) -> i64 {
    value(|| Ok(handle::get(stream)?.stream.written() as i64))
}

/// Waits until the peer has acknowledged everything written before this call.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_acked(stream: *mut udx_stream_t, timeout_ms: c_int) -> c_int {
    status(|| acked(stream, None, timeout_ms))
}

/// Waits until the peer has acknowledged the first `receipt` bytes, which must have been written.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_acked_to(
    stream: *mut udx_stream_t,
    receipt: u64,
    timeout_ms: c_int,
) -> c_int {
    status(|| acked(stream, Some(receipt), timeout_ms))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_poll_is_shown_a_bounded_number_of_parts() {
        let (mut widest, mut written) = (0, 0);
        let take_one_part = |parts: &[IoSlice]| {
            widest = widest.max(parts.len());
            Poll::Ready(Ok(parts[0].len()))
        };
        let parts = &mut &mut [IoSlice::new(b"ab"); 5000][..];
        assert!(matches!(poll_write_all(take_one_part, parts, &mut written), Poll::Ready(Ok(()))));
        assert_eq!((written, widest), (10_000, PARTS_PER_POLL));
    }
}
