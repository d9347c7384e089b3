//! A stream's unordered, unreliable messages.

use std::ffi::{c_int, c_void};
use std::mem::MaybeUninit;
use std::task::{Poll, ready};

use tokio::io::ReadBuf;
use udx::{Error, StreamHandle};

use super::stream::wait;
use crate::boundary::{Failure, Result, count, status};
use crate::codes::{UDX_EMSGSIZE, UDX_EOF};
use crate::flags::{UDX_READY_RECV_MESSAGE, UDX_READY_SEND_MESSAGE};
use crate::os::ssize_t;
use crate::types::{udx_path_t, udx_stream_t};
use crate::{args, handle};

/// No datagram or message is longer than this.
pub const UDX_MAX_DATAGRAM_LEN: usize = 65535;

/// A datagram or a message to send. The limit is checked here, before anything copies it.
pub unsafe fn packet<'a>(data: *const c_void, len: usize) -> Result<&'a [u8]> {
    if len > UDX_MAX_DATAGRAM_LEN {
        return Err(Failure::new(UDX_EMSGSIZE, format!("{len} bytes do not fit a UDP datagram")));
    }
    args::bytes(data, len)
}

/// Sends a datagram or a message once the kernel has room.
pub fn poll_send(
    mut poll_ready: impl FnMut() -> Poll<udx::Result<()>>,
    try_send: impl Fn() -> udx::Result<()>,
) -> Poll<udx::Result<()>> {
    loop {
        ready!(poll_ready())?;
        match try_send() {
            // Other threads have filled the queue meanwhile.
            Err(Error::QueueFull) => {}
            sent => return Poll::Ready(sent),
        }
    }
}

/// Copies a datagram or a message out, or as much of it as fits.
pub fn deliver(payload: &[u8], buffer: &mut [MaybeUninit<u8>]) -> Result<usize> {
    let (len, capacity) = (payload.len(), buffer.len());
    ReadBuf::uninit(buffer).put_slice(&payload[..len.min(capacity)]);
    if len > capacity {
        let message = format!("{len} bytes arrived, and the buffer holds {capacity}");
        return Err(Failure::new(UDX_EMSGSIZE, message));
    }
    Ok(len)
}

/// Sends an unordered, unreliable message, which may be empty, once the kernel has room. Messages
/// are not congestion-controlled. After UDX_EAGAIN nothing was sent.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_send_message(
    stream: *mut udx_stream_t,
    data: *const c_void,
    len: usize,
    timeout_ms: c_int,
) -> c_int {
    status(|| {
        let message = packet(data, len)?;
        wait(stream, UDX_READY_SEND_MESSAGE, timeout_ms, |stream, cx| {
            poll_send(|| stream.poll_send_message_ready(cx), || stream.try_send_message(message))
        })
    })
}

/// As udx_stream_send_message, without waiting: if the kernel has no room, the message is queued,
/// or the result is UDX_EQUEUEFULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_try_send_message(
    stream: *mut udx_stream_t,
    data: *const c_void,
    len: usize,
) -> c_int {
    status(|| Ok(handle::get(stream)?.stream.try_send_message(packet(data, len)?)?))
}

/// Returns the length of the longest message that fits the present MTU: at least 1,132. See
/// udx_stream_set_large_messages for more.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_max_message_len(stream: *const udx_stream_t) -> ssize_t {
    count(|| Ok(handle::get(stream)?.stream.max_message_len()))
}

/// Receives the next message and returns its length, or UDX_EOF after a clean close. `from` may be
/// NULL. One that is longer than `capacity` is cut, as by udx_socket_recv_from.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_recv_message(
    stream: *mut udx_stream_t,
    buffer: *mut c_void,
    capacity: usize,
    from: *mut udx_path_t,
    timeout_ms: c_int,
) -> ssize_t {
    count(|| {
        let this = handle::get(stream)?;
        let buffer = args::out_array("buffer", buffer.cast(), capacity)?;
        let received =
            wait(stream, UDX_READY_RECV_MESSAGE, timeout_ms, StreamHandle::poll_recv_message);
        let (message, path) = received?.ok_or(Failure::bare(UDX_EOF))?;
        args::store(from, || udx_path_t::new(&this.registry, Some(&path)));
        deliver(&message, buffer)
    })
}
