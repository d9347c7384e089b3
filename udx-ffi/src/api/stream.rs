//! Streams: their life, and their path.

use std::ffi::{c_int, c_void};
use std::net::SocketAddr;
use std::task::{Context, Poll};

use udx::{Error, StreamHandle};

use crate::args::{self, Growable};
use crate::boundary::{Result, status, value};
use crate::deadline::Deadline;
use crate::flags::{UDX_READY_CLOSED, UDX_READY_CONNECTED, UDX_READY_PATH_CONFIRMED};
use crate::os::{sockaddr, sockaddr_storage, socklen_t};
use crate::types::{Hook, udx_socket_t, udx_stream_t, udx_t};
use crate::{addr, handle, hook};

/// In place of a stream id: a random free one, which a stranger cannot guess.
pub const UDX_RANDOM_ID: i64 = -1;

/// The settings of a stream. A field that is 0 has its default.
#[repr(C)]
pub struct udx_stream_options_t {
    /// sizeof(udx_stream_options_t).
    size: usize,
    /// The number of the first packet sent, which the peer must have as its `ack`.
    seq: u32,
    /// The number of the first packet expected, which is the peer's `seq`.
    ack: u32,
    /// The longest frame that may be read or written. Default and most UDX_MAX_FRAME_LEN.
    max_frame_len: usize,
}

// SAFETY: it is integers, the size first, and none needs padding.
unsafe impl Growable for udx_stream_options_t {}

/// Waits on one of the stream's `poll_` methods.
pub unsafe fn wait<T>(
    stream: *mut udx_stream_t,
    flag: u32,
    timeout_ms: c_int,
    poll: impl Fn(&StreamHandle, &mut Context) -> Poll<udx::Result<T>>,
) -> Result<T> {
    let (this, deadline) = (handle::get(stream)?, Deadline::new(timeout_ms)?);
    this.base.poll(flag, deadline, |cx| poll(&this.stream, cx).map_err(Into::into))
}

/// Opens a stream. `id` is from 0 to UINT32_MAX, or UDX_RANDOM_ID, and the peer must know it as
/// its remote id. `options` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_new(
    udx: *mut udx_t,
    id: i64,
    options: *const udx_stream_options_t,
    stream: *mut *mut udx_stream_t,
) -> c_int {
    status(|| {
        let (out, udx) = (args::out_pointer("stream", stream)?, handle::get(udx)?);
        let (instance, options) = (&udx.instance, args::options(options)?);
        let mut builder = instance.udx.stream_builder().seq(options.seq).ack(options.ack);
        if id != UDX_RANDOM_ID {
            builder = builder.id(args::narrow("id", id)?);
        }
        if options.max_frame_len != 0 {
            builder = builder.max_frame_len(options.max_frame_len);
        }
        *out = handle::give(udx_stream_t::new(instance, &udx.registry, builder.build()?));
        Ok(())
    })
}

/// Points the stream at its peer. There is no handshake, so this does not wait.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_connect(
    stream: *mut udx_stream_t,
    socket: *mut udx_socket_t,
    remote_id: u32,
    remote: *const sockaddr,
    remote_len: socklen_t,
) -> c_int {
    status(|| {
        let (this, via) = (handle::get(stream)?, handle::get(socket)?);
        Ok(this.stream.connect(&via.socket, remote_id, addr::read(remote, remote_len)?)?)
    })
}

/// As udx_stream_connect, for a peer whose first packet has the number `ack`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_connect_with_ack(
    stream: *mut udx_stream_t,
    socket: *mut udx_socket_t,
    remote_id: u32,
    remote: *const sockaddr,
    remote_len: socklen_t,
    ack: u32,
) -> c_int {
    status(|| {
        let remote = addr::read(remote, remote_len)?;
        let (this, via) = (handle::get(stream)?, handle::get(socket)?);
        Ok(this.stream.connect_with_ack(&via.socket, remote_id, remote, ack)?)
    })
}

/// Waits until the stream has been connected, as by its firewall hook.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_connected(
    stream: *mut udx_stream_t,
    timeout_ms: c_int,
) -> c_int {
    status(|| wait(stream, UDX_READY_CONNECTED, timeout_ms, StreamHandle::poll_connected))
}

/// Moves a live stream to another path, at once and without loss. The peer learns of it by roaming
/// or through its firewall. The move is complete, and the old socket is let go, when
/// udx_stream_acked_to succeeds for `*receipt`. `receipt` may be NULL. Keep the old path, such as a
/// relay, working until udx_stream_path_confirmed succeeds too.
///
/// Moving to the present path only lets the system pick the source address anew, which is what to
/// do when the host has changed networks.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_change_remote(
    stream: *mut udx_stream_t,
    socket: *mut udx_socket_t,
    remote_id: u32,
    remote: *const sockaddr,
    remote_len: socklen_t,
    receipt: *mut u64,
) -> c_int {
    status(|| {
        let (via, remote) = (handle::get(socket)?, addr::read(remote, remote_len)?);
        let moved = handle::get(stream)?.stream.change_remote(&via.socket, remote_id, remote)?;
        args::store(receipt, || moved.offset());
        Ok(())
    })
}

/// Waits until the peer has been heard on the present path, and nothing that it sent before is
/// missing. From then on the peer needs the old path no more. A silent peer is asked with
/// heartbeats, and one that never follows is waited for until `timeout_ms` runs out.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_path_confirmed(
    stream: *mut udx_stream_t,
    timeout_ms: c_int,
) -> c_int {
    status(|| wait(stream, UDX_READY_PATH_CONFIRMED, timeout_ms, StreamHandle::poll_path_confirmed))
}

/// Forwards every packet that the stream accepts to the peer of `destination`. Call it both ways
/// to make a relay, before either stream is connected or has a firewall. The two then carry no
/// data of their own, and closing or freeing one closes those that relay to it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_relay_to(
    stream: *mut udx_stream_t,
    destination: *mut udx_stream_t,
) -> c_int {
    status(|| Ok(handle::get(stream)?.stream.relay_to(&handle::get(destination)?.stream)?))
}

/// Waits until the stream has closed. Returns 0 if both sides ended and all data was acknowledged,
/// and otherwise the code that the stream died of.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_closed(stream: *mut udx_stream_t, timeout_ms: c_int) -> c_int {
    status(|| wait(stream, UDX_READY_CLOSED, timeout_ms, StreamHandle::poll_closed))
}

/// Returns 1 if the stream has closed, cleanly or not, and 0 if it is open.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_is_closed(stream: *const udx_stream_t) -> c_int {
    value(|| Ok(handle::get(stream)?.stream.is_closed().into()))
}

/// Aborts the stream and drops its data. This side fails with UDX_EDESTROYED, and the peer with
/// UDX_ERESET. It does nothing to a closed stream. The handle must still be freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_destroy(stream: *mut udx_stream_t) -> c_int {
    status(|| handle::get(stream).map(|this| this.stream.destroy()))
}

/// Frees the handle. As with closing a TCP socket, what was written is still delivered, followed
/// by the end of the stream; but if data is unread, or more arrives, the stream is destroyed.
///
/// Its channels go on, though new ones from the peer are reset. Once they are all freed too, it
/// closes as by udx_stream_close_channels with code 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_free(stream: *mut udx_stream_t) {
    handle::free(stream, |this| {
        *this.hook.lock() = Hook::default();
        hook::wait_for(this);
        this.registry.streams.lock().remove(&this.stream);
        this.base.retire();
    });
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_set_user_data(
    stream: *mut udx_stream_t,
    user_data: *mut c_void,
) -> c_int {
    status(|| handle::get(stream).map(|this| this.base.set_user_data(user_data)))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_user_data(stream: *const udx_stream_t) -> *mut c_void {
    handle::pointer(stream, |this| this.base.user_data())
}

/// Returns the stream's id.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_id(stream: *const udx_stream_t) -> i64 {
    value(|| Ok(handle::get(stream)?.stream.id().into()))
}

/// Returns the peer's id, or UDX_ENOTCONN.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_remote_id(stream: *const udx_stream_t) -> i64 {
    value(|| Ok(handle::get(stream)?.stream.remote_id().ok_or(Error::NotConnected)?.into()))
}

/// Gives the socket that the stream sends from, which is NULL if its handle has been freed, or
/// fails with UDX_ENOTCONN.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_socket(
    stream: *const udx_stream_t,
    socket: *mut *mut udx_socket_t,
) -> c_int {
    status(|| {
        let (out, this) = (args::out_pointer("socket", socket)?, handle::get(stream)?);
        *out = this.registry.socket_pointer(&this.stream.socket().ok_or(Error::NotConnected)?);
        Ok(())
    })
}

unsafe fn give_addr(addr: Option<SocketAddr>, out: *mut sockaddr_storage) -> Result<()> {
    args::out("addr", out)?.write(addr::storage(addr.ok_or(Error::NotConnected)?));
    Ok(())
}

/// Gives the address of the stream's socket, or fails with UDX_ENOTCONN.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_local_addr(
    stream: *const udx_stream_t,
    addr: *mut sockaddr_storage,
) -> c_int {
    status(|| give_addr(handle::get(stream)?.stream.local_addr(), addr))
}

/// Gives the peer's address, or fails with UDX_ENOTCONN.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_remote_addr(
    stream: *const udx_stream_t,
    addr: *mut sockaddr_storage,
) -> c_int {
    status(|| give_addr(handle::get(stream)?.stream.remote_addr(), addr))
}
