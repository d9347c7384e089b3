//! Readiness events, for event loops.

use std::ffi::{c_int, c_void};
use std::sync::atomic::Ordering::SeqCst;

use crate::args::{Growable, Report};
use crate::boundary::{Failure, status, value};
use crate::codes::UDX_ESHUTDOWN;
use crate::deadline::Deadline;
use crate::handle;
use crate::types::udx_t;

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
/// poll, epoll, libuv or the like, but do not read or close it. It lasts until udx_free. On
/// Windows it is a SOCKET, for WSAPoll, select or uv_poll_init_socket.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_fd(udx: *const udx_t) -> c_int {
    value(|| handle::get(udx)?.instance.queue.descriptor().ok_or(Failure::bare(UDX_ESHUTDOWN)))
}

/// Takes one readiness event. It makes a system call only to wait, or for the last event queued.
/// Handles that are ready take turns. After udx_shutdown it gives the events that are left, then
/// UDX_ESHUTDOWN. With UDX_OPTION_NO_THREADS, this with a timeout is a whole event loop.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_poll(
    udx: *mut udx_t,
    ready: *mut udx_ready_t,
    timeout_ms: c_int,
) -> c_int {
    status(|| {
        let (udx, mut ready) = (handle::get(udx)?, Report::new("ready", ready)?);
        let (source, flags) = udx.instance.next_event(Deadline::new(timeout_ms)?)?;
        let (handle, user_data) = (source.handle.load(SeqCst), source.user_data.load(SeqCst));
        ready.write(udx_ready_t { size: 0, handle, user_data, kind: source.kind, flags });
        Ok(())
    })
}
