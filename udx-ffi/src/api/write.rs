//! Writing a stream, ending it, and waiting for the peer.

use std::ffi::{c_int, c_void};
use std::io::IoSlice;
use std::pin::{Pin, pin};
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll, Waker, ready};

use parking_lot::Mutex;
use tokio::io::AsyncWrite;

use crate::boundary::{Failure, Result, count, status, value};
use crate::codes::UDX_EAGAIN;
use crate::deadline::Deadline;
use crate::flags::{UDX_READY_ACKED, UDX_READY_WRITE};
use crate::os::{iovec, ssize_t};
use crate::types::udx_stream_t;
use crate::{args, handle};

/// The most parts that one poll is given, since it may look at all of them to take only a few.
const PARTS_PER_POLL: usize = 1024;

/// Writes `parts` until none is left, and counts the bytes in `written`.
fn poll_write_all(
    writer: &Mutex<impl AsyncWrite + Unpin>,
    cx: &mut Context,
    parts: &mut &mut [IoSlice],
    written: &mut usize,
) -> Poll<Result<()>> {
    loop {
        let window = &parts[..parts.len().min(PARTS_PER_POLL)];
        let len = ready!(Pin::new(&mut *writer.lock()).poll_write_vectored(cx, window))?;
        *written += len;
        IoSlice::advance_slices(parts, len);
        if parts.is_empty() {
            return Poll::Ready(Ok(()));
        }
    }
}

impl udx_stream_t {
    fn write(&self, mut parts: &mut [IoSlice], timeout_ms: c_int) -> Result<usize> {
        let mut written = 0;
        let write_all = |cx: &mut Context| {
            let _turn = self.write_turn.lock();
            poll_write_all(&self.io, cx, &mut parts, &mut written)
        };
        match self.base.poll(UDX_READY_WRITE, Deadline::new(timeout_ms)?, write_all) {
            Err(failure) if failure.code != UDX_EAGAIN || written == 0 => Err(failure),
            _ => Ok(written),
        }
    }

    fn acked_to(&self, receipt: u64, timeout_ms: c_int) -> Result<()> {
        let written = self.stream.written();
        if receipt > written {
            let message = format!("the receipt is {receipt}, and {written} bytes are written");
            return Err(Failure::invalid(message));
        }
        self.base.poll(UDX_READY_ACKED, Deadline::new(timeout_ms)?, |cx| {
            self.stream.poll_acked_to(cx, receipt).map_err(Into::into)
        })
    }

    fn poll_shutdown(&self, cx: &mut Context) -> Poll<Result<()>> {
        let _turn = self.write_turn.lock();
        Pin::new(&mut *self.io.lock()).poll_shutdown(cx).map_err(Into::into)
    }

    /// Ends the direction, and wakes the writes that can now only fail. The Rust API does not, as
    /// it allows one writer at a time.
    fn end(&self) {
        if !self.has_ended.load(SeqCst) {
            let polled = self.poll_shutdown(&mut Context::from_waker(Waker::noop()));
            self.has_ended.fetch_or(!matches!(polled, Poll::Ready(Err(_))), SeqCst);
            self.base.wake_calls(UDX_READY_WRITE);
        }
    }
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
    count(|| handle::get(stream)?.write(&mut [IoSlice::new(args::bytes(data, len)?)], timeout_ms))
}

/// As udx_stream_write, for the bytes of several buffers in order.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_writev(
    stream: *mut udx_stream_t,
    parts: *const iovec,
    part_count: usize,
    timeout_ms: c_int,
) -> ssize_t {
    count(|| {
        let slice = |part: &iovec| args::bytes(part.iov_base, part.iov_len).map(IoSlice::new);
        let parts = args::array("parts", parts, part_count)?.iter().map(slice);
        handle::get(stream)?.write(&mut parts.collect::<Result<Vec<_>>>()?, timeout_ms)
    })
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
    status(|| {
        let (this, frame) = (handle::get(stream)?, args::bytes(data, len)?);
        let written = this.base.poll(UDX_READY_WRITE, Deadline::new(timeout_ms)?, |cx| {
            let _turn = this.write_turn.lock();
            pin!(this.io.lock().write_frame(frame)).poll(cx).map_err(Into::into)
        })?;
        args::store(receipt, || written.offset());
        Ok(())
    })
}

/// Ends this direction, and waits until the peer has everything. After UDX_EAGAIN the end is still
/// sent. A write that is waiting fails with UDX_EPIPE. The other direction stays open.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_shutdown(
    stream: *mut udx_stream_t,
    timeout_ms: c_int,
) -> c_int {
    status(|| {
        let (this, deadline) = (handle::get(stream)?, Deadline::new(timeout_ms)?);
        this.end();
        this.base.poll(UDX_READY_WRITE, deadline, |cx| this.poll_shutdown(cx))
    })
}

/// Returns how many bytes have been written, frame prefixes included. It is a receipt for them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_written(stream: *const udx_stream_t) -> i64 {
    value(|| Ok(handle::get(stream)?.stream.written() as i64))
}

/// Waits until the peer has acknowledged everything written before this call.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_acked(stream: *mut udx_stream_t, timeout_ms: c_int) -> c_int {
    status(|| {
        let this = handle::get(stream)?;
        this.acked_to(this.stream.written(), timeout_ms)
    })
}

/// Waits until the peer has acknowledged the first `receipt` bytes, which must have been written.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_acked_to(
    stream: *mut udx_stream_t,
    receipt: u64,
    timeout_ms: c_int,
) -> c_int {
    status(|| handle::get(stream)?.acked_to(receipt, timeout_ms))
}

#[cfg(test)]
mod tests {
    use std::io;

    use super::*;

    /// Takes one part at a time, and notes the most that it was shown.
    struct Sink {
        widest: usize,
    }

    impl AsyncWrite for Sink {
        fn poll_write_vectored(
            mut self: Pin<&mut Self>,
            _: &mut Context,
            parts: &[IoSlice],
        ) -> Poll<io::Result<usize>> {
            self.widest = self.widest.max(parts.len());
            Poll::Ready(Ok(parts[0].len()))
        }

        fn poll_write(self: Pin<&mut Self>, _: &mut Context, _: &[u8]) -> Poll<io::Result<usize>> {
            unreachable!()
        }

        fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
            unreachable!()
        }

        fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
            unreachable!()
        }
    }

    #[test]
    fn a_poll_is_shown_a_bounded_number_of_parts() {
        let (sink, mut written) = (Mutex::new(Sink { widest: 0 }), 0);
        let parts = &mut &mut [IoSlice::new(b"ab"); 5000][..];
        let polled =
            poll_write_all(&sink, &mut Context::from_waker(Waker::noop()), parts, &mut written);
        assert!(matches!(polled, Poll::Ready(Ok(()))));
        assert_eq!((written, sink.lock().widest), (10_000, PARTS_PER_POLL));
    }
}
