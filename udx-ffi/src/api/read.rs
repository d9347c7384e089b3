//! Reading a stream or a channel: bytes, chunks and frames.

use std::ffi::{c_int, c_void};
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use tokio::io::{AsyncRead, ReadBuf};

use crate::boundary::{Failure, Result, count, status};
use crate::codes::UDX_EOF;
use crate::deadline::Deadline;
use crate::duplex::Duplex;
use crate::flags::UDX_READY_READ;
use crate::os::ssize_t;
use crate::types::udx_stream_t;
use crate::{args, handle};

/// The longest frame that the 3-byte length prefix can describe.
#[allow(dead_code, reason = "for the header")]
pub const UDX_MAX_FRAME_LEN: usize = 0xFF_FFFF;
const _: () = assert!(UDX_MAX_FRAME_LEN == udx::MAX_FRAME_LEN);

/// Read-only bytes that the library has allocated. They last until udx_bytes_free, whatever
/// becomes of their stream or channel.
#[repr(C)]
pub struct udx_bytes_t {
    data: *const u8,
    len: usize,
}

/// What a pointer to a `udx_bytes_t` really points to.
#[repr(C)]
struct OwnedBytes {
    view: udx_bytes_t,
    owner: Bytes,
}

pub unsafe fn bytes(
    from: *mut impl Duplex,
    buffer: *mut c_void,
    capacity: usize,
    timeout_ms: c_int,
) -> Result<usize> {
    let this = handle::get(from)?;
    let mut buffer = ReadBuf::uninit(args::out_array("buffer", buffer.cast(), capacity)?);
    if capacity == 0 {
        return Err(Failure::invalid("capacity is 0, so a read would look like the end"));
    }
    this.base().poll(UDX_READY_READ, Deadline::new(timeout_ms)?, |cx| {
        Pin::new(&mut *this.io()?).poll_read(cx, &mut buffer).map_err(Into::into)
    })?;
    Ok(buffer.filled().len())
}

unsafe fn owned<T: Duplex>(
    from: *mut T,
    out: &mut *mut udx_bytes_t,
    timeout_ms: c_int,
    read: impl Fn(&T, &mut Context) -> Poll<Result<Option<Bytes>>>,
) -> Result<()> {
    let this = handle::get(from)?;
    let owner =
        this.base().poll(UDX_READY_READ, Deadline::new(timeout_ms)?, |cx| read(&this, cx))?;
    let owner = owner.ok_or(Failure::bare(UDX_EOF))?;
    let view = udx_bytes_t { data: owner.as_ptr(), len: owner.len() };
    *out = Box::into_raw(Box::new(OwnedBytes { view, owner })).cast();
    Ok(())
}

pub unsafe fn chunk(
    from: *mut impl Duplex,
    out: *mut *mut udx_bytes_t,
    timeout_ms: c_int,
) -> Result<()> {
    owned(from, args::out_pointer("chunk", out)?, timeout_ms, Duplex::poll_read_chunk)
}

pub unsafe fn frame(
    from: *mut impl Duplex,
    out: *mut *mut udx_bytes_t,
    timeout_ms: c_int,
) -> Result<()> {
    owned(from, args::out_pointer("frame", out)?, timeout_ms, Duplex::poll_read_frame)
}

/// Reads up to `capacity` bytes, which must not be 0, as soon as there are any. Returns how many,
/// or 0 at the end of the stream. A reset or a timeout is never taken for the end. It waits for a
/// stream that is not connected yet, and all ways of reading can be mixed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_read(
    stream: *mut udx_stream_t,
    buffer: *mut c_void,
    capacity: usize,
    timeout_ms: c_int,
) -> ssize_t {
    count(|| bytes(stream, buffer, capacity, timeout_ms))
}

/// Takes the next bytes without copying them, or returns UDX_EOF at the end of the stream. Chunks
/// are never empty, and have no relation to the peer's writes. Free each with udx_bytes_free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_read_chunk(
    stream: *mut udx_stream_t,
    chunk: *mut *mut udx_bytes_t,
    timeout_ms: c_int,
) -> c_int {
    status(|| self::chunk(stream, chunk, timeout_ms))
}

/// Reads one whole frame, which may be empty, or returns UDX_EOF if the stream ends between
/// frames. Free it with udx_bytes_free. After UDX_EAGAIN, UDX_EFRAMESIZE, UDX_ETRUNCATED or
/// UDX_EFRAMEMEMORY, what has arrived of the frame stays unread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_read_frame(
    stream: *mut udx_stream_t,
    frame: *mut *mut udx_bytes_t,
    timeout_ms: c_int,
) -> c_int {
    status(|| self::frame(stream, frame, timeout_ms))
}

/// Frees a chunk or a frame.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_bytes_free(bytes: *mut udx_bytes_t) {
    status(|| {
        if !bytes.is_null() {
            drop(Box::from_raw(bytes.cast::<OwnedBytes>()));
        }
        Ok(())
    });
}
