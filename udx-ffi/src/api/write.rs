//! Writing a stream, ending it, and waiting for the peer.

use std::ffi::{c_int, c_void};
use std::io::IoSlice;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};

use libc::{iovec, ssize_t};
use tokio::io::AsyncWrite;

use super::stream::wait;
use crate::boundary::{Failure, Result, count, status, value};
use crate::codes::UDX_EAGAIN;
use crate::deadline::Deadline;
use crate::flags::{UDX_READY_ACKED, UDX_READY_WRITE};
use crate::types::udx_stream_t;
use crate::{args, handle};

impl udx_stream_t {
    fn write(&self, mut parts: &mut [IoSlice], timeout_ms: c_int) -> Result<usize> {
        let mut written = 0;
        let write_all = |cx: &mut Context| {
            let mut writer = self.writer.lock();
            loop {
                let len = ready!(Pin::new(&mut *writer).poll_write_vectored(cx, parts))?;
                written += len;
                IoSlice::advance_slices(&mut parts, len);
                if parts.is_empty() {
                    return Poll::Ready(Ok(()));
                }
            }
        };
        match self.base.poll(UDX_READY_WRITE, Deadline::new(timeout_ms)?, write_all) {
            Err(failure) if failure.code != UDX_EAGAIN || written == 0 => Err(failure),
            _ => Ok(written),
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
            pin!(this.writer.lock().write_frame(frame)).poll(cx).map_err(Into::into)
        })?;
        args::store(receipt, || written.offset());
        Ok(())
    })
}

/// Ends this direction, and waits until the peer has everything. After UDX_EAGAIN the end is still
/// sent. The other direction stays open.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_shutdown(
    stream: *mut udx_stream_t,
    timeout_ms: c_int,
) -> c_int {
    status(|| {
        let this = handle::get(stream)?;
        this.base.poll(UDX_READY_WRITE, Deadline::new(timeout_ms)?, |cx| {
            Pin::new(&mut *this.writer.lock()).poll_shutdown(cx).map_err(Into::into)
        })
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
    status(|| wait(stream, UDX_READY_ACKED, timeout_ms, async |stream| stream.acked().await))
}

/// Waits until the peer has acknowledged the first `receipt` bytes, which must have been written.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_acked_to(
    stream: *mut udx_stream_t,
    receipt: u64,
    timeout_ms: c_int,
) -> c_int {
    status(|| {
        let written = handle::get(stream)?.stream.written();
        if receipt > written {
            let message = format!("the receipt is {receipt}, and {written} bytes are written");
            return Err(Failure::invalid(message));
        }
        wait(stream, UDX_READY_ACKED, timeout_ms, async move |stream| {
            stream.acked_to(receipt).await
        })
    })
}
