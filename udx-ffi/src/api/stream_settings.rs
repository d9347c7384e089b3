//! The settings that can change while a stream is in use.

use std::ffi::c_int;
use std::time::Duration;

use udx::Priority;

use crate::boundary::{Failure, Result, status, value};
use crate::duplex::Duplex;
use crate::types::udx_stream_t;
use crate::{args, handle};

/// The stream takes its fair share of a link. It is the default.
pub const UDX_PRIORITY_NORMAL: c_int = 0;
/// The stream fills a link that is otherwise idle, with almost no queue, and gives way to TCP and
/// to normal streams. Only the sender needs to know of it.
pub const UDX_PRIORITY_BACKGROUND: c_int = 1;

fn duration(name: &str, ms: c_int) -> Result<Duration> {
    args::narrow(name, ms).map(Duration::from_millis)
}

/// Sends a heartbeat whenever nothing has been heard for `interval_ms`, or nothing sent. That keeps
/// NAT mappings open and turns a vanished peer into UDX_ETIMEDOUT. 0 turns it off. The default is
/// the udx_t's keepalive_ms, or without one 5,000 for a dialled or accepted stream and 0 for others.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_set_keepalive(
    stream: *mut udx_stream_t,
    interval_ms: c_int,
) -> c_int {
    status(|| {
        let interval = duration("interval_ms", interval_ms)?;
        Ok(handle::get(stream)?.stream.set_keepalive((interval_ms != 0).then_some(interval))?)
    })
}

/// Sets how long this stream waits without progress before it fails, in place of the udx_t's
/// timeout_ms. The least is 10.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_set_timeout(
    stream: *mut udx_stream_t,
    timeout_ms: c_int,
) -> c_int {
    status(|| Ok(handle::get(stream)?.stream.set_timeout(duration("timeout_ms", timeout_ms)?)?))
}

/// Sets whether to follow a peer whose NAT rebinds or who changes networks, and to make this side
/// known when it has moved itself. Set it at both ends. It is on for dialled and accepted streams,
/// and off for others. A firewall hook, if there is one, must accept the new path.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_set_roaming(stream: *mut udx_stream_t, on: bool) -> c_int {
    status(|| Ok(handle::get(stream)?.stream.set_roaming(on)?))
}

/// Returns how what this side sends competes for the link: a UDX_PRIORITY_*.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_priority(stream: *const udx_stream_t) -> c_int {
    value(|| match handle::get(stream)?.stream.priority() {
        Priority::Background => Ok(UDX_PRIORITY_BACKGROUND),
        _ => Ok(UDX_PRIORITY_NORMAL),
    })
}

/// Changes the priority to a UDX_PRIORITY_*, which may be done at any time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_set_priority(
    stream: *mut udx_stream_t,
    priority: c_int,
) -> c_int {
    status(|| {
        let priority = match priority {
            UDX_PRIORITY_NORMAL => Priority::Normal,
            UDX_PRIORITY_BACKGROUND => Priority::Background,
            _ => Err(Failure::invalid(format!("priority is {priority}, not a UDX_PRIORITY_*")))?,
        };
        Ok(handle::get(stream)?.stream.set_priority(priority)?)
    })
}

/// Sets whether a message may be as long as fits an MTU of 1500, which is 1,452 bytes over IPv4 and
/// 1,432 over IPv6, before the path is known to carry that. Where it does not, the message is
/// fragmented or lost. It is off by default.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_set_large_messages(
    stream: *mut udx_stream_t,
    on: bool,
) -> c_int {
    status(|| handle::get(stream).map(|this| this.stream.set_large_messages(on)))
}

/// Sets the longest frame that may be read or written, up to UDX_MAX_FRAME_LEN, which is also what
/// a dialled or accepted stream starts with.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_set_max_frame_len(
    stream: *mut udx_stream_t,
    len: usize,
) -> c_int {
    status(|| Ok(handle::get(stream)?.io()?.set_max_frame_len(len)?))
}
