//! Readiness events, for event loops.

use std::ffi::{c_int, c_void};
use std::sync::atomic::Ordering::SeqCst;

use super::error::UDX_ESHUTDOWN;
use super::runtime::udx_t;
use crate::args::{Growable, Report};
use crate::boundary::{Failure, status, value};
use crate::handle;
use crate::wait::Deadline;

/// A timeout that never runs out.
pub const UDX_FOREVER: c_int = -1;

/// Repeat udx_stream_read*, udx_socket_recv_from, udx_watcher_changed or udx_lookup_wait.
pub const UDX_READY_READ: u32 = 1 << 0;
/// Repeat udx_stream_write*, udx_stream_shutdown or udx_socket_send_to.
pub const UDX_READY_WRITE: u32 = 1 << 1;
/// Repeat udx_stream_acked or udx_stream_acked_to.
pub const UDX_READY_ACKED: u32 = 1 << 2;
/// Repeat udx_stream_recv_message.
pub const UDX_READY_RECV_MESSAGE: u32 = 1 << 3;
/// Repeat udx_stream_send_message.
pub const UDX_READY_SEND_MESSAGE: u32 = 1 << 4;
/// Repeat udx_stream_next_event.
pub const UDX_READY_EVENT: u32 = 1 << 5;
/// Repeat udx_stream_closed, udx_socket_close or udx_socket_closed.
pub const UDX_READY_CLOSED: u32 = 1 << 6;
/// Repeat udx_socket_idle.
pub const UDX_READY_IDLE: u32 = 1 << 7;
/// Repeat udx_socket_busy.
pub const UDX_READY_BUSY: u32 = 1 << 8;

/// The handle is a udx_socket_t.
pub const UDX_HANDLE_SOCKET: u32 = 1;
/// The handle is a udx_stream_t.
pub const UDX_HANDLE_STREAM: u32 = 2;
/// The handle is a udx_watcher_t.
pub const UDX_HANDLE_WATCHER: u32 = 3;
/// The handle is a udx_lookup_t.
pub const UDX_HANDLE_LOOKUP: u32 = 4;

/// A handle on which calls that returned UDX_EAGAIN are worth repeating.
#[repr(C)]
pub struct udx_ready_t {
    /// sizeof(udx_ready_t).
    size: usize,
    /// The handle, which has not been freed.
    handle: *mut c_void,
    /// The handle's user data.
    user_data: *mut c_void,
    /// The handle's type: a UDX_HANDLE_*.
    kind: u32,
    /// Which calls to repeat: one or more UDX_READY_*.
    flags: u32,
}

// SAFETY: it is integers and pointers, the size first, and none needs padding.
unsafe impl Growable for udx_ready_t {}

/// Returns a descriptor that is readable for as long as udx_poll would not wait. Watch it with
/// poll, epoll, libuv or the like, but do not read or close it. It lasts until udx_free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_fd(udx: *const udx_t) -> c_int {
    value(|| handle::get(udx)?.instance.queue.descriptor().ok_or(Failure::bare(UDX_ESHUTDOWN)))
}

/// Takes one readiness event. It makes a system call only to wait, or for the last event queued.
/// Handles that are ready take turns. After udx_shutdown it gives the events that are left, then
/// UDX_ESHUTDOWN.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_poll(
    udx: *mut udx_t,
    ready: *mut udx_ready_t,
    timeout_ms: c_int,
) -> c_int {
    status(|| {
        let (udx, mut ready) = (handle::get(udx)?, Report::new("ready", ready)?);
        let (source, flags) = udx.instance.queue.next(Deadline::new(timeout_ms)?)?;
        let (handle, user_data) = (source.handle.load(SeqCst), source.user_data.load(SeqCst));
        ready.write(udx_ready_t { size: 0, handle, user_data, kind: source.kind, flags });
        Ok(())
    })
}
