//! What happens to a stream.

use std::ffi::c_int;
use std::task::{Context, Poll, ready};

use udx::{Event, StreamHandle};

use super::stream::wait;
use crate::args::{Growable, Report};
use crate::boundary::{Failure, code_of, status};
use crate::codes::{UDX_EOF, UDX_OK};
use crate::flags::UDX_READY_EVENT;
use crate::os::sockaddr_storage;
use crate::types::{udx_path_t, udx_stream_t};
use crate::{addr, handle};

/// The stream was connected to `path`.
pub const UDX_EVENT_CONNECTED: u32 = 1;
/// A move to `path` is complete: everything written before it is acknowledged.
pub const UDX_EVENT_REMOTE_CHANGED: u32 = 2;
/// The firewall accepted a packet from `path`, which is not the one that it last accepted.
pub const UDX_EVENT_PATH_ACCEPTED: u32 = 3;
/// The MTU is now `mtu`.
pub const UDX_EVENT_MTU_CHANGED: u32 = 4;
/// For the first time, a write was too long for one packet.
pub const UDX_EVENT_MTU_EXCEEDED: u32 = 5;
/// The stream closed with `status`. It is always the last event.
pub const UDX_EVENT_CLOSED: u32 = 6;
/// After a move, the peer has been heard on `path`, and nothing that it sent before is missing.
pub const UDX_EVENT_PATH_CONFIRMED: u32 = 7;
/// The stream has waited for the peer for about two seconds, or for less if its timeout is short.
/// There is still time to punch again or to move it.
pub const UDX_EVENT_STALLED: u32 = 8;
/// The stream is getting through again after it stalled.
pub const UDX_EVENT_RESUMED: u32 = 9;

/// A change in a stream's life. The fields that its kind does not name are 0.
#[repr(C)]
pub struct udx_event_t {
    /// sizeof(udx_event_t).
    size: usize,
    /// A UDX_EVENT_*. Later versions may add more, so ignore any that you do not know.
    kind: u32,
    /// 0 for a clean close, or the code that the stream died of.
    status: c_int,
    /// In bytes.
    mtu: usize,
    path: udx_path_t,
    /// With `path`: the address that the peer sent to if that is known, and otherwise the socket's.
    local_addr: sockaddr_storage,
}

// SAFETY: it is integers and pointers, the size first.
unsafe impl Growable for udx_event_t {}

/// An event's kind, status, MTU and path.
type Fields = (u32, c_int, usize, Option<udx::Path>);

/// The next event that C has a kind for.
fn poll_next(stream: &StreamHandle, cx: &mut Context) -> Poll<Option<Fields>> {
    while let Some(event) = ready!(stream.poll_next_event(cx)) {
        return Poll::Ready(Some(match event {
            Event::Connected(path) => (UDX_EVENT_CONNECTED, 0, 0, Some(path)),
            Event::RemoteChanged(path) => (UDX_EVENT_REMOTE_CHANGED, 0, 0, Some(path)),
            Event::PathAccepted(path) => (UDX_EVENT_PATH_ACCEPTED, 0, 0, Some(path)),
            Event::MtuChanged(mtu) => (UDX_EVENT_MTU_CHANGED, 0, mtu, None),
            Event::MtuExceeded => (UDX_EVENT_MTU_EXCEEDED, 0, 0, None),
            Event::Closed(outcome) => {
                (UDX_EVENT_CLOSED, outcome.as_ref().err().map_or(UDX_OK, code_of), 0, None)
            }
            Event::PathConfirmed(path) => (UDX_EVENT_PATH_CONFIRMED, 0, 0, Some(path)),
            Event::Stalled => (UDX_EVENT_STALLED, 0, 0, None),
            Event::Resumed => (UDX_EVENT_RESUMED, 0, 0, None),
            _ => continue,
        }));
    }
    Poll::Ready(None)
}

/// Takes the stream's oldest unread event, or returns UDX_EOF after UDX_EVENT_CLOSED. Events are
/// queued from the stream's creation, up to event_queue_limit, and need not be read.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_next_event(
    stream: *mut udx_stream_t,
    event: *mut udx_event_t,
    timeout_ms: c_int,
) -> c_int {
    status(|| {
        let (this, mut event) = (handle::get(stream)?, Report::new("event", event)?);
        let next = wait(stream, UDX_READY_EVENT, timeout_ms, |it, cx| poll_next(it, cx).map(Ok));
        let (kind, status, mtu, path) = next?.ok_or(Failure::bare(UDX_EOF))?;
        let local_addr = addr::storage(path.as_ref().map(udx::Path::local_addr));
        let path = udx_path_t::new(&this.registry, path.as_ref());
        event.write(udx_event_t { size: 0, kind, status, mtu, path, local_addr });
        Ok(())
    })
}
