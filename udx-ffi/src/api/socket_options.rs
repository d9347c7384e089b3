//! The options that can change while a socket is in use.

use std::ffi::c_int;
use std::net::{Ipv4Addr, Ipv6Addr};

use crate::boundary::{Result, count, status, value};
use crate::os::{in_addr, in6_addr, ssize_t};
use crate::types::udx_socket_t;
use crate::{args, handle};

// The fields of these structs differ between platforms, but their bytes do not.

unsafe fn ipv4(addr: *const in_addr) -> Option<Ipv4Addr> {
    addr.cast::<[u8; 4]>().as_ref().map(|&octets| octets.into())
}

unsafe fn group_v4(group: *const in_addr) -> Result<Ipv4Addr> {
    ipv4(group).ok_or_else(|| args::null("group"))
}

unsafe fn group_v6(group: *const in6_addr) -> Result<Ipv6Addr> {
    group
        .cast::<[u8; 16]>()
        .as_ref()
        .map(|&octets| octets.into())
        .ok_or_else(|| args::null("group"))
}

unsafe fn interface_v4(iface: *const in_addr) -> Ipv4Addr {
    ipv4(iface).unwrap_or(Ipv4Addr::UNSPECIFIED)
}

/// Returns the TTL, or hop limit, of unicast packets.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_ttl(socket: *const udx_socket_t) -> c_int {
    value(|| Ok(handle::get(socket)?.socket.ttl()?.into()))
}

/// Sets the TTL, or hop limit, of unicast packets: 1 to 255.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_set_ttl(socket: *mut udx_socket_t, ttl: c_int) -> c_int {
    status(|| Ok(handle::get(socket)?.socket.set_ttl(args::narrow("ttl", ttl)?)?))
}

/// Returns the DSCP that marks the socket's packets. It is 0 at first, unless it was adopted.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_dscp(socket: *const udx_socket_t) -> c_int {
    value(|| Ok(handle::get(socket)?.socket.dscp()?.into()))
}

/// Marks all that the socket sends with this DSCP: 0 to 63, such as 46 for a call or 1 for
/// background traffic. Windows refuses all but 0, with UDX_EIO.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_set_dscp(socket: *mut udx_socket_t, dscp: c_int) -> c_int {
    status(|| Ok(handle::get(socket)?.socket.set_dscp(args::narrow("dscp", dscp)?)?))
}

/// Returns the size of the kernel's receive buffer. Linux reports twice what it was given.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_recv_buffer_size(socket: *const udx_socket_t) -> ssize_t {
    count(|| Ok(handle::get(socket)?.socket.recv_buffer_size()?))
}

/// Asks for a receive buffer of this size, in place of 4 MiB. The system may cap it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_set_recv_buffer_size(
    socket: *mut udx_socket_t,
    bytes: usize,
) -> c_int {
    status(|| Ok(handle::get(socket)?.socket.set_recv_buffer_size(bytes)?))
}

/// Returns the size of the kernel's send buffer. Linux reports twice what it was given.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_send_buffer_size(socket: *const udx_socket_t) -> ssize_t {
    count(|| Ok(handle::get(socket)?.socket.send_buffer_size()?))
}

/// Asks for a send buffer of this size, in place of 4 MiB. The system may cap it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_set_send_buffer_size(
    socket: *mut udx_socket_t,
    bytes: usize,
) -> c_int {
    status(|| Ok(handle::get(socket)?.socket.set_send_buffer_size(bytes)?))
}

/// Returns 1 if datagrams may be sent to a broadcast address, and 0 if not.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_broadcast(socket: *const udx_socket_t) -> c_int {
    value(|| Ok(handle::get(socket)?.socket.broadcast()?.into()))
}

/// Allows or forbids sending to a broadcast address. It is forbidden at first.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_set_broadcast(socket: *mut udx_socket_t, on: bool) -> c_int {
    status(|| Ok(handle::get(socket)?.socket.set_broadcast(on)?))
}

/// Joins a group on the interface with the address `iface`; NULL lets the system choose.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_join_multicast_v4(
    socket: *mut udx_socket_t,
    group: *const in_addr,
    iface: *const in_addr,
) -> c_int {
    status(|| {
        Ok(handle::get(socket)?.socket.join_multicast_v4(group_v4(group)?, interface_v4(iface))?)
    })
}

/// Undoes udx_socket_join_multicast_v4.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_leave_multicast_v4(
    socket: *mut udx_socket_t,
    group: *const in_addr,
    iface: *const in_addr,
) -> c_int {
    status(|| {
        Ok(handle::get(socket)?.socket.leave_multicast_v4(group_v4(group)?, interface_v4(iface))?)
    })
}

/// Joins a group on the interface with the index `iface`; 0 lets the system choose.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_join_multicast_v6(
    socket: *mut udx_socket_t,
    group: *const in6_addr,
    iface: u32,
) -> c_int {
    status(|| Ok(handle::get(socket)?.socket.join_multicast_v6(group_v6(group)?, iface)?))
}

/// Undoes udx_socket_join_multicast_v6.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_leave_multicast_v6(
    socket: *mut udx_socket_t,
    group: *const in6_addr,
    iface: u32,
) -> c_int {
    status(|| Ok(handle::get(socket)?.socket.leave_multicast_v6(group_v6(group)?, iface)?))
}

/// Sends IPv4 multicast from the interface with this address; NULL lets the system choose.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_set_multicast_interface_v4(
    socket: *mut udx_socket_t,
    iface: *const in_addr,
) -> c_int {
    status(|| Ok(handle::get(socket)?.socket.set_multicast_interface_v4(interface_v4(iface))?))
}

/// Sends IPv6 multicast from the interface with this index; 0 lets the system choose.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_set_multicast_interface_v6(
    socket: *mut udx_socket_t,
    iface: u32,
) -> c_int {
    status(|| Ok(handle::get(socket)?.socket.set_multicast_interface_v6(iface)?))
}

/// Returns 1 if this host's members of a group get what the socket sends to it, and 0 if not.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_multicast_loop(socket: *const udx_socket_t) -> c_int {
    value(|| Ok(handle::get(socket)?.socket.multicast_loop()?.into()))
}

/// Sets whether this host's members of a group get what the socket sends to it. They do at first.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_set_multicast_loop(
    socket: *mut udx_socket_t,
    on: bool,
) -> c_int {
    status(|| Ok(handle::get(socket)?.socket.set_multicast_loop(on)?))
}

/// Returns the TTL, or hop limit, of multicast packets.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_multicast_ttl(socket: *const udx_socket_t) -> c_int {
    value(|| Ok(handle::get(socket)?.socket.multicast_ttl()?.into()))
}

/// Sets the TTL, or hop limit, of multicast packets: 0 to 255. It is 1 at first.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_set_multicast_ttl(
    socket: *mut udx_socket_t,
    ttl: c_int,
) -> c_int {
    status(|| Ok(handle::get(socket)?.socket.set_multicast_ttl(args::narrow("ttl", ttl)?)?))
}
