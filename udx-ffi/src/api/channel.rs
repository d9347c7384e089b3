//! One channel. Its bytes take the code of `read` and `write`.

use std::ffi::{c_int, c_void};

use super::read::{self, udx_bytes_t};
use super::write;
use crate::boundary::{count, status, value};
use crate::os::{iovec, ssize_t};
use crate::types::udx_channel_t;
use crate::{args, handle};

/// As udx_stream_read. The reader gets exactly the bytes written, in order, then the end; or a
/// prefix of them and a failure: UDX_ECHANNELRESET, UDX_EPEERCLOSED, UDX_EDESTROYED after a reset on
/// this side, UDX_ESTREAMCLOSED after udx_stream_close_channels, or the code that the stream died of.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_channel_read(
    channel: *mut udx_channel_t,
    buffer: *mut c_void,
    capacity: usize,
    timeout_ms: c_int,
) -> ssize_t {
    count(|| read::bytes(channel, buffer, capacity, timeout_ms))
}

/// As udx_stream_read_chunk.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_channel_read_chunk(
    channel: *mut udx_channel_t,
    chunk: *mut *mut udx_bytes_t,
    timeout_ms: c_int,
) -> c_int {
    status(|| read::chunk(channel, chunk, timeout_ms))
}

/// As udx_stream_read_frame.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_channel_read_frame(
    channel: *mut udx_channel_t,
    frame: *mut *mut udx_bytes_t,
    timeout_ms: c_int,
) -> c_int {
    status(|| read::frame(channel, frame, timeout_ms))
}

/// As udx_stream_write. It fails as udx_channel_read does, or with UDX_EPIPE after a shutdown.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_channel_write(
    channel: *mut udx_channel_t,
    data: *const c_void,
    len: usize,
    timeout_ms: c_int,
) -> ssize_t {
    count(|| write::bytes(channel, data, len, timeout_ms))
}

/// As udx_stream_writev.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_channel_writev(
    channel: *mut udx_channel_t,
    parts: *const iovec,
    part_count: usize,
    timeout_ms: c_int,
) -> ssize_t {
    count(|| write::vectored(channel, parts, part_count, timeout_ms))
}

/// As udx_stream_write_frame. The receipt is for udx_channel_acked_to.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_channel_write_frame(
    channel: *mut udx_channel_t,
    data: *const c_void,
    len: usize,
    receipt: *mut u64,
    timeout_ms: c_int,
) -> c_int {
    status(|| write::frame(channel, data, len, receipt, timeout_ms))
}

/// As udx_stream_shutdown.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_channel_shutdown(
    channel: *mut udx_channel_t,
    timeout_ms: c_int,
) -> c_int {
    status(|| write::shutdown(channel, timeout_ms))
}

/// As udx_stream_written.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_channel_written(channel: *const udx_channel_t) -> i64 {
    value(|| Ok(handle::get(channel)?.channel.written() as i64))
}

/// As udx_stream_acked.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_channel_acked(
    channel: *mut udx_channel_t,
    timeout_ms: c_int,
) -> c_int {
    status(|| write::acked(channel, None, timeout_ms))
}

/// As udx_stream_acked_to.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_channel_acked_to(
    channel: *mut udx_channel_t,
    receipt: u64,
    timeout_ms: c_int,
) -> c_int {
    status(|| write::acked(channel, Some(receipt), timeout_ms))
}

/// Aborts both directions at once, and drops their data. The peer's reads and writes fail with
/// UDX_ECHANNELRESET, and udx_last_peer_code gives it `code`. This side's fail with UDX_EDESTROYED.
/// It does nothing to a direction that has ended whole. The handle must still be freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_channel_reset(channel: *mut udx_channel_t, code: u32) -> c_int {
    status(|| handle::get(channel).map(|this| this.channel.reset(code)))
}

/// As udx_channel_reset, for what this side writes alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_channel_reset_writing(
    channel: *mut udx_channel_t,
    code: u32,
) -> c_int {
    status(|| handle::get(channel).map(|this| this.channel.reset_writing(code)))
}

/// As udx_channel_reset, for what this side reads alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_channel_reset_reading(
    channel: *mut udx_channel_t,
    code: u32,
) -> c_int {
    status(|| handle::get(channel).map(|this| this.channel.reset_reading(code)))
}

/// Returns the weight of what this side writes. It is 16 at first.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_channel_weight(channel: *const udx_channel_t) -> c_int {
    value(|| Ok(handle::get(channel)?.channel.weight().into()))
}

/// Sets the weight, from 1 to 255. Channels that all have more to send share their stream in
/// proportion to their weights, and a small write goes ahead of bulk.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_channel_set_weight(
    channel: *mut udx_channel_t,
    weight: c_int,
) -> c_int {
    status(|| Ok(handle::get(channel)?.channel.set_weight(args::narrow("weight", weight)?)?))
}

/// Returns how many channels its opener had opened before it. Both ends see the same number, so with
/// the opener it names the channel.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_channel_number(channel: *const udx_channel_t) -> i64 {
    value(|| Ok(handle::get(channel)?.channel.number() as i64))
}

/// Returns 1 if this side opened the channel, and 0 if it accepted it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_channel_is_opened_here(channel: *const udx_channel_t) -> c_int {
    value(|| Ok(handle::get(channel)?.channel.is_opened_here().into()))
}

/// Frees the handle. What was written is still delivered, followed by the end of the channel. If data
/// is unread, the channel is reset instead, with code 0, and if the peer writes more, that write is.
/// Until it is freed, even a channel that has ended keeps its place under the channel_limit.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_channel_free(channel: *mut udx_channel_t) {
    handle::free(channel, |this| this.base.retire());
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_channel_set_user_data(
    channel: *mut udx_channel_t,
    user_data: *mut c_void,
) -> c_int {
    status(|| handle::get(channel).map(|this| this.base.set_user_data(user_data)))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_channel_user_data(channel: *const udx_channel_t) -> *mut c_void {
    handle::pointer(channel, |this| this.base.user_data())
}
