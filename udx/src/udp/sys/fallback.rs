//! What each call does on a platform that lacks it or does not need it.

use std::io::{self, ErrorKind, IoSliceMut};
use std::net::Ipv4Addr;

use quinn_udp::{RecvMeta, Transmit, UdpSocketState};
use socket2::Socket;

/// Switches between fragmenting, and the don't-fragment mode that quinn-udp sets for probing.
pub fn allow_fragmentation(_: &Socket, _is_ipv4: bool, _allow: bool) -> io::Result<()> {
    Ok(())
}

/// Fills some of `buffers`, and returns how many. One whose meta is `None` is not to be trusted.
pub fn recv(
    socket: &Socket,
    state: &UdpSocketState,
    buffers: &mut [IoSliceMut],
    metas: &mut [Option<RecvMeta>],
) -> io::Result<usize> {
    let mut one = [RecvMeta::default()];
    let count = state.recv(socket.into(), &mut buffers[..1], &mut one)?;
    metas[0] = Some(one[0]);
    Ok(count)
}

/// Returns `false` if that has to wait until the socket is empty. Only on Linux does quinn-udp turn
/// it on.
pub fn disable_gro(_: &Socket) -> bool {
    true
}

/// Turns off what an adopted socket may have on, and streams cannot live with.
pub fn clear_harmful_options(_: &Socket) {}

/// The datagrams that the kernel has dropped for lack of room.
pub fn kernel_drops(_: &Socket) -> u64 {
    0
}

/// What packets that have yet to leave the host take of the send buffer, and its size.
pub fn send_buffer_use(_: &Socket) -> Option<(usize, usize)> {
    None
}

/// Whether a datagram socket speaks UDP, and not ICMP or the like.
pub fn is_udp(_: &Socket) -> bool {
    true
}

/// The index of the interface with this address, or 0 for the unspecified one.
pub fn interface_index(_: Ipv4Addr) -> io::Result<u32> {
    Err(ErrorKind::Unsupported.into())
}

/// Sends one datagram, or a batch with offload.
pub fn send(socket: &Socket, state: &UdpSocketState, transmit: &Transmit) -> io::Result<()> {
    state.try_send(socket.into(), transmit)
}

/// The byte that holds the DSCP and the ECN bits: IPv4's type of service, or IPv6's traffic class.
pub fn traffic_class(_: &Socket, _is_ipv4: bool) -> io::Result<u8> {
    Ok(0)
}

/// Windows would take the IPv4 option, and ignore it.
pub fn set_traffic_class(_: &Socket, _is_ipv4: bool, class: u8) -> io::Result<()> {
    let why = "this system does not let a socket mark its packets";
    if class == 0 { Ok(()) } else { Err(io::Error::new(ErrorKind::Unsupported, why)) }
}

/// Sets `SO_REUSEPORT`.
pub fn reuse_port(_: &Socket) -> io::Result<()> {
    Ok(())
}

/// The hop limit of an IPv6 socket that has none of its own, where the system has to be asked.
pub fn default_hop_limit() -> Option<u8> {
    None
}
