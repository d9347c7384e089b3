//! Paths with their local address, for hosts that have several.

use std::ffi::{c_int, c_void};

use udx::{Path, Socket};

use super::message::{deliver, packet, poll_send};
use super::socket::wait;
use crate::boundary::{Result, count, status};
use crate::flags::{UDX_READY_READ, UDX_READY_WRITE};
use crate::os::{self, sockaddr_storage, ssize_t};
use crate::types::{udx_socket_t, udx_stream_t};
use crate::{addr, args, handle};

/// Both ends of a path through one socket. A peer takes an answer from another address than it sent
/// to for a stranger's, so a socket that is bound to all interfaces answers with this. It may be
/// stored, or filled in by hand. This struct will not grow.
#[repr(C)]
pub struct udx_addr_pair_t {
    /// The peer's address, as the socket sees it.
    remote_addr: sockaddr_storage,
    /// The address that the peer sent to if that is known, and otherwise the socket's. In sending,
    /// its port is ignored, and if it is zeroed or the host has lost it, the system picks one.
    local_addr: sockaddr_storage,
}

unsafe fn read(socket: &Socket, path: *const udx_addr_pair_t) -> Result<Path> {
    let path = path.as_ref().ok_or_else(|| args::null("path"))?;
    let local_ip = match c_int::from(path.local_addr.ss_family) {
        os::AF_UNSPEC => None,
        _ => Some(addr::read_storage(&path.local_addr)?.ip()),
    };
    Ok(Path::new(socket, addr::read_storage(&path.remote_addr)?, local_ip))
}

/// As udx_socket_recv_from, with the local address too. `path` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_recv_with_path(
    socket: *mut udx_socket_t,
    buffer: *mut c_void,
    capacity: usize,
    path: *mut udx_addr_pair_t,
    timeout_ms: c_int,
) -> ssize_t {
    count(|| {
        let buffer = args::out_array("buffer", buffer.cast(), capacity)?;
        let (datagram, from) =
            wait(socket, UDX_READY_READ, timeout_ms, Socket::poll_recv_with_path)?;
        args::store(path, || udx_addr_pair_t {
            remote_addr: addr::storage(from.remote_addr()),
            local_addr: addr::storage(from.local_addr()),
        });
        deliver(&datagram, buffer)
    })
}

/// As udx_socket_send_to, from the path's local address.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_send_with_path(
    socket: *mut udx_socket_t,
    data: *const c_void,
    len: usize,
    path: *const udx_addr_pair_t,
    timeout_ms: c_int,
) -> c_int {
    status(|| {
        let this = handle::get(socket)?;
        let (datagram, path) = (packet(data, len)?, read(&this.socket, path)?);
        wait(socket, UDX_READY_WRITE, timeout_ms, |socket, cx| {
            poll_send(|| socket.poll_send_ready(cx).map(Ok), || path.try_send(datagram))
        })
    })
}

/// As udx_socket_try_send_to, from the path's local address.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_try_send_with_path(
    socket: *mut udx_socket_t,
    data: *const c_void,
    len: usize,
    path: *const udx_addr_pair_t,
) -> c_int {
    status(|| Ok(read(&handle::get(socket)?.socket, path)?.try_send(packet(data, len)?)?))
}

/// As udx_stream_connect, on a path by which something has come from the peer. The stream then
/// sends from the address that the peer knows.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_connect_path(
    stream: *mut udx_stream_t,
    socket: *mut udx_socket_t,
    remote_id: u32,
    path: *const udx_addr_pair_t,
) -> c_int {
    status(|| {
        let (this, via) = (handle::get(stream)?, handle::get(socket)?);
        Ok(this.stream.connect_path(&read(&via.socket, path)?, remote_id)?)
    })
}
