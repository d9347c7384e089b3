//! A stream as the connection that channels share.

use std::ffi::{c_int, c_void};
use std::task::{Context, Poll};

use udx::{Channel, Peer, PeerBuilder};

use crate::args::{self, Growable};
use crate::boundary::{Failure, Result, status};
use crate::deadline::Deadline;
use crate::flags::{UDX_READY_CLOSED, UDX_READY_READ, UDX_READY_WRITE};
use crate::handle;
use crate::types::{udx_channel_t, udx_stream_t};

/// `PeerBuilder`'s least values. It checks them only at the cost of the stream.
const MIN_CHANNEL_LIMIT: usize = 16;
const MIN_CHANNEL_RECEIVE_LIMIT: usize = 32 << 10;

/// The limits of a stream's channels. A field that is 0 has its default. The memory of them all is
/// bounded by the udx_t's stream_receive_limit and stream_send_limit, and counts in its totals.
#[repr(C)]
pub struct udx_channel_options_t {
    /// sizeof(udx_channel_options_t).
    size: usize,
    /// How many channels that the peer has opened may be here at a time, accepted or not. Its next
    /// open waits until one is freed. Default 1,024, least 16, most UINT32_MAX.
    channel_limit: usize,
    /// The most bytes that may be unread on one channel. Default 16 MiB, least 32 KiB.
    channel_receive_limit: usize,
}

// SAFETY: it is integers, the size first, and none needs padding.
unsafe impl Growable for udx_channel_options_t {}

/// Gives `None` for 0, which asks for the default.
fn limit<T: TryFrom<usize>>(name: &str, value: usize, least: usize) -> Result<Option<T>> {
    let invalid = |why: &str| Failure::invalid(format!("{name} is {value}, {why}"));
    match value {
        0 => Ok(None),
        _ if value < least => Err(invalid(&format!("and the least is {least}"))),
        _ => T::try_from(value).map(Some).map_err(|_| invalid("out of range")),
    }
}

fn builder(options: &udx_channel_options_t) -> Result<PeerBuilder> {
    let mut builder = Peer::builder();
    if let Some(channels) = limit("channel_limit", options.channel_limit, MIN_CHANNEL_LIMIT)? {
        builder = builder.channel_limit(channels);
    }
    let bytes = options.channel_receive_limit;
    if let Some(bytes) = limit("channel_receive_limit", bytes, MIN_CHANNEL_RECEIVE_LIMIT)? {
        builder = builder.channel_receive_limit(bytes);
    }
    Ok(builder)
}

/// Turns a connected stream over to channels for good, with no round trip. `options` may be NULL.
/// It may have carried plain bytes before, such as a handshake, if all that the peer wrote that way
/// has been read. Its longest frame becomes that of each channel. If the peer does not do the same
/// within the stream's timeout, everything fails with UDX_ENOCHANNELS.
///
/// From then on udx_stream_read*, udx_stream_write*, udx_stream_shutdown and
/// udx_stream_set_max_frame_len give UDX_EINVAL, as does a second call of this. udx_stream_written
/// and udx_stream_acked count only what is already in packets, so ask a channel instead. All else
/// works as before, and applies to all the channels.
///
/// What has arrived already can give UDX_ENOCHANNELS or UDX_ECHANNELRULE, and the stream has then
/// died of it. Any other failure leaves the stream as it was. It must be freed in either case.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_start_channels(
    stream: *mut udx_stream_t,
    options: *const udx_channel_options_t,
) -> c_int {
    status(|| {
        let (this, builder) = (handle::get(stream)?, builder(&args::options(options)?)?);
        let started = this.mode.lock().start_channels(&builder);
        // The reads and writes that are waiting may now only fail.
        this.base.wake();
        started
    })
}

unsafe fn take_channel(
    stream: *mut udx_stream_t,
    channel: *mut *mut udx_channel_t,
    flag: u32,
    timeout_ms: c_int,
    take: impl Fn(&Peer, &mut Context) -> Poll<udx::Result<Channel>>,
) -> Result<()> {
    let (out, this) = (args::out_pointer("channel", channel)?, handle::get(stream)?);
    let channel = this.base.poll(flag, Deadline::new(timeout_ms)?, |cx| {
        take(this.mode.lock().peer()?, cx).map_err(Into::into)
    })?;
    *out = handle::give(udx_channel_t::new(&this.base.instance, channel));
    Ok(())
}

/// Opens a channel, with no round trip. Either side may write first. It waits only while the peer
/// has as many of ours as its channel_limit, which is taken to be 16 until it is heard. It fails
/// with UDX_EPEERCLOSED, with UDX_ESTREAMCLOSED after udx_stream_close_channels, or with the code
/// that the stream died of.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_open_channel(
    stream: *mut udx_stream_t,
    channel: *mut *mut udx_channel_t,
    timeout_ms: c_int,
) -> c_int {
    status(|| take_channel(stream, channel, UDX_READY_WRITE, timeout_ms, Peer::poll_open))
}

/// Takes the next channel that the peer has opened, in the order in which it did. It fails as
/// udx_stream_open_channel does, once the channels that had arrived are taken.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_accept_channel(
    stream: *mut udx_stream_t,
    channel: *mut *mut udx_channel_t,
    timeout_ms: c_int,
) -> c_int {
    status(|| take_channel(stream, channel, UDX_READY_READ, timeout_ms, Peer::poll_accept))
}

/// Delivers what has been written to the channels, then `code` and up to 1,024 bytes of `reason`,
/// and waits as udx_stream_closed does. After UDX_EAGAIN the stream still closes, with the code and
/// reason of the first call.
///
/// Nothing more can be opened or written. A channel that was shut down or freed ends cleanly, and
/// at the peer all else fails with UDX_EPEERCLOSED. A channel whose reader takes nothing for the
/// length of the stream's timeout is reset. The stream and its channels must still be freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_close_channels(
    stream: *mut udx_stream_t,
    code: u32,
    reason: *const c_void,
    reason_len: usize,
    timeout_ms: c_int,
) -> c_int {
    status(|| {
        let (this, deadline) = (handle::get(stream)?, Deadline::new(timeout_ms)?);
        let reason = args::array("reason", reason.cast(), reason_len)?;
        this.mode.lock().peer()?.start_closing(code, reason);
        this.base
            .poll(UDX_READY_CLOSED, deadline, |cx| this.stream.poll_closed(cx).map_err(Into::into))
    })
}
