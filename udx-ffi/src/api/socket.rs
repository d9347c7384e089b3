//! Sockets: their life, and their datagrams.

use std::ffi::{c_int, c_void};
use std::net::SocketAddr;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};

use udx::{Socket, SocketBuilder};

use super::message::{deliver, packet, poll_send};
use crate::boundary::{Failure, Result, count, status, value};
use crate::deadline::Deadline;
use crate::flags::*;
use crate::os::{self, sockaddr, sockaddr_storage, socklen_t, ssize_t};
use crate::types::{udx_socket_t, udx_stream_t, udx_t};
use crate::wait::Base;
use crate::{addr, args, handle};

/// A socket bound to :: leaves IPv4 alone. Without this flag it serves both.
pub const UDX_BIND_IPV6_ONLY: u32 = 1 << 0;
/// Other sockets with this flag may bind the same address.
pub const UDX_BIND_REUSE_ADDRESS: u32 = 1 << 1;
/// Use no segmentation or receive offload, for a device that mishandles them.
pub const UDX_BIND_NO_OFFLOAD: u32 = 1 << 2;

unsafe fn bind(
    udx: *mut udx_t,
    flags: u32,
    socket: *mut *mut udx_socket_t,
    bind: impl FnOnce(SocketBuilder) -> Result<Socket> + Send,
) -> Result<()> {
    let (out, udx) = (args::out_pointer("socket", socket)?, handle::get(udx)?);
    args::flags(flags, UDX_BIND_IPV6_ONLY | UDX_BIND_REUSE_ADDRESS | UDX_BIND_NO_OFFLOAD)?;
    let instance = &udx.instance;
    let builder = (instance.udx.socket_builder())
        .ipv6_only(flags & UDX_BIND_IPV6_ONLY != 0)
        .reuse_address(flags & UDX_BIND_REUSE_ADDRESS != 0)
        .offload(flags & UDX_BIND_NO_OFFLOAD == 0);
    *out = handle::give(instance.enter_to_bind(|| {
        // Locked first, so that a hook cannot meet the socket before it has a handle.
        let mut sockets = udx.registry.sockets.lock();
        let socket = bind(builder)?;
        Ok(Arc::new_cyclic(|this| {
            sockets.insert(socket.clone(), this.clone());
            let base = Base::new(instance, UDX_HANDLE_SOCKET, this);
            udx_socket_t { base, registry: udx.registry.clone(), socket }
        }))
    })?);
    Ok(())
}

/// Waits on one of the socket's `poll_` methods.
pub unsafe fn wait<T>(
    socket: *mut udx_socket_t,
    flag: u32,
    timeout_ms: c_int,
    poll: impl Fn(&Socket, &mut Context) -> Poll<udx::Result<T>>,
) -> Result<T> {
    let (this, deadline) = (handle::get(socket)?, Deadline::new(timeout_ms)?);
    this.base.poll(flag, deadline, |cx| poll(&this.socket, cx).map_err(Into::into))
}

/// Binds a socket. Port 0 picks a free port. `flags` is 0 or any UDX_BIND_*.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_bind(
    udx: *mut udx_t,
    addr: *const sockaddr,
    addr_len: socklen_t,
    flags: u32,
    socket: *mut *mut udx_socket_t,
) -> c_int {
    status(|| {
        let addr = addr::read(addr, addr_len);
        bind(udx, flags, socket, |builder| Ok(builder.bind(addr?)?))
    })
}

/// Binds `port`, in host order, on every interface: to ::, or to 0.0.0.0 if the host has no IPv6.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_bind_any(
    udx: *mut udx_t,
    port: u16,
    flags: u32,
    socket: *mut *mut udx_socket_t,
) -> c_int {
    status(|| bind(udx, flags, socket, |builder| Ok(builder.bind_any(port)?)))
}

/// Makes a socket of a bound, unconnected UDP socket of your own, such as one that a VPN protects
/// or that systemd has passed. `descriptor` is a file descriptor, or on Windows a SOCKET. `flags`
/// is 0 or UDX_BIND_NO_OFFLOAD.
///
/// The library uses a duplicate, so `descriptor` is yours to close whatever the result, and the
/// port is held until you have. Until then you may set options on it, but do not read from it. It
/// becomes non-blocking. On Linux UDP_CORK, UDP_SEGMENT, SO_TIMESTAMPING, IP_RECVERR and
/// IPV6_RECVERR are turned off, as they can break streams.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_adopt(
    udx: *mut udx_t,
    descriptor: isize,
    flags: u32,
    socket: *mut *mut udx_socket_t,
) -> c_int {
    status(|| {
        bind(udx, flags, socket, |builder| {
            if flags & !UDX_BIND_NO_OFFLOAD != 0 {
                let cause = format!("flags is {flags:#x}, and it is too late for bind options");
                return Err(Failure::invalid(cause));
            }
            let duplicate = os::duplicate(args::narrow("descriptor", descriptor as i64)?)
                .map_err(|cause| Failure::os(&format!("adopt descriptor {descriptor}"), &cause))?;
            Ok(builder.adopt(duplicate)?)
        })
    })
}

/// Refuses new streams and datagrams, waits for the present streams to close, and frees the port.
/// After the last stream it takes under 3 s to repeat any acknowledgement that a peer may lack, so
/// call it before the process exits. After UDX_EAGAIN the socket still closes. It waits for a
/// stream that you still have open: to bound that, destroy those of udx_socket_streams.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_close(socket: *mut udx_socket_t, timeout_ms: c_int) -> c_int {
    status(|| {
        let (this, deadline) = (handle::get(socket)?, Deadline::new(timeout_ms)?);
        this.socket.start_closing();
        this.base.poll(UDX_READY_CLOSED, deadline, |cx| this.socket.poll_closed(cx).map(Ok))
    })
}

/// Waits until the socket has closed, without closing it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_closed(socket: *mut udx_socket_t, timeout_ms: c_int) -> c_int {
    status(|| wait(socket, UDX_READY_CLOSED, timeout_ms, |it, cx| it.poll_closed(cx).map(Ok)))
}

/// Returns 1 if the socket has begun to close, or has closed, and 0 if not.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_is_closing(socket: *const udx_socket_t) -> c_int {
    value(|| Ok(handle::get(socket)?.socket.is_closing().into()))
}

/// Returns 1 if the socket has closed and freed its port, and 0 if not.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_is_closed(socket: *const udx_socket_t) -> c_int {
    value(|| Ok(handle::get(socket)?.socket.is_closed().into()))
}

/// Frees the handle. The socket goes on carrying its streams, and closes after the last.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_free(socket: *mut udx_socket_t) {
    handle::free(socket, |this| {
        this.registry.sockets.lock().remove(&this.socket);
        this.base.retire();
    });
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_set_user_data(
    socket: *mut udx_socket_t,
    user_data: *mut c_void,
) -> c_int {
    status(|| handle::get(socket).map(|this| this.base.set_user_data(user_data)))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_user_data(socket: *const udx_socket_t) -> *mut c_void {
    handle::pointer(socket, |this| this.base.user_data())
}

/// Gives the address that the socket is bound to, with the port that it got.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_local_addr(
    socket: *const udx_socket_t,
    addr: *mut sockaddr_storage,
) -> c_int {
    status(|| {
        args::out("addr", addr)?.write(addr::storage(handle::get(socket)?.socket.local_addr()));
        Ok(())
    })
}

/// Lists the open streams that use the socket, oldest first, except those that have been freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_streams(
    socket: *const udx_socket_t,
    streams: *mut *mut udx_stream_t,
    capacity: usize,
) -> ssize_t {
    count(|| {
        let (this, room) = (handle::get(socket)?, args::out_array("streams", streams, capacity)?);
        let (open, handles) = (this.socket.streams(), this.registry.streams.lock());
        let pointers = open.iter().filter_map(|stream| handles.get(stream)).map(Weak::as_ptr);
        Ok(args::fill(room, pointers.map(<*const _>::cast_mut)))
    })
}

/// Returns 1 if no stream uses the socket, and 0 if one does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_is_idle(socket: *const udx_socket_t) -> c_int {
    value(|| Ok(handle::get(socket)?.socket.is_idle().into()))
}

/// Waits until no stream uses the socket.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_idle(socket: *mut udx_socket_t, timeout_ms: c_int) -> c_int {
    status(|| wait(socket, UDX_READY_IDLE, timeout_ms, |it, cx| it.poll_idle(cx).map(Ok)))
}

/// Waits until a stream uses the socket, or fails with UDX_ESOCKETCLOSED if none ever will.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_busy(socket: *mut udx_socket_t, timeout_ms: c_int) -> c_int {
    status(|| wait(socket, UDX_READY_BUSY, timeout_ms, Socket::poll_busy))
}

fn try_send(socket: &Socket, datagram: &[u8], to: SocketAddr, ttl: u8) -> udx::Result<()> {
    match ttl {
        0 => socket.try_send_to(datagram, to),
        _ => socket.try_send_to_with_ttl(datagram, to, ttl),
    }
}

/// Sends a plain datagram, which may be empty, once the kernel has room. `ttl` is its TTL or hop
/// limit, from 1 to 255, or 0 for the socket's. After UDX_EAGAIN nothing was sent.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_send_to(
    socket: *mut udx_socket_t,
    data: *const c_void,
    len: usize,
    to: *const sockaddr,
    to_len: socklen_t,
    ttl: c_int,
    timeout_ms: c_int,
) -> c_int {
    status(|| {
        let (datagram, to) = (packet(data, len)?, addr::read(to, to_len)?);
        let ttl = args::narrow("ttl", ttl)?;
        wait(socket, UDX_READY_WRITE, timeout_ms, |socket, cx| {
            poll_send(|| socket.poll_send_ready(cx).map(Ok), || try_send(socket, datagram, to, ttl))
        })
    })
}

/// As udx_socket_send_to, without waiting: if the kernel has no room, the datagram is queued. It
/// fails with UDX_EQUEUEFULL if 1 MiB is queued already.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_try_send_to(
    socket: *mut udx_socket_t,
    data: *const c_void,
    len: usize,
    to: *const sockaddr,
    to_len: socklen_t,
    ttl: c_int,
) -> c_int {
    status(|| {
        let (this, datagram) = (handle::get(socket)?, packet(data, len)?);
        let to = addr::read(to, to_len)?;
        Ok(try_send(&this.socket, datagram, to, args::narrow("ttl", ttl)?)?)
    })
}

/// Receives the next datagram that is not for a stream, and returns its length. `from` may be NULL.
///
/// If it is longer than `capacity`, the buffer has its start, the rest is lost, and the result is
/// UDX_EMSGSIZE. A buffer of UDX_MAX_DATAGRAM_LEN holds any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_recv_from(
    socket: *mut udx_socket_t,
    buffer: *mut c_void,
    capacity: usize,
    from: *mut sockaddr_storage,
    timeout_ms: c_int,
) -> ssize_t {
    count(|| {
        let buffer = args::out_array("buffer", buffer.cast(), capacity)?;
        let (datagram, source) = wait(socket, UDX_READY_READ, timeout_ms, Socket::poll_recv_from)?;
        args::store(from, || addr::storage(source));
        deliver(&datagram, buffer)
    })
}
