//! Getting a bound socket: a new one, or one that the app has made.

use std::io;
use std::net::SocketAddr;

use socket2::{Domain, Socket, Type};

use super::{BindOptions, IpOptions, Platform, sys};
use crate::error::{Error, Result};

/// Covers a few milliseconds at 10 Gbit/s. The kernel caps it, and uses memory only as it fills.
const SOCKET_BUFFER: usize = 4 << 20;
/// Below this, a system's default is as good.
const MIN_SOCKET_BUFFER: usize = 256 << 10;

type GetSize = fn(&Socket) -> io::Result<usize>;
type SetSize = fn(&Socket, usize) -> io::Result<()>;

const BUFFERS: [(GetSize, SetSize); 2] = [
    (Socket::recv_buffer_size, Socket::set_recv_buffer_size),
    (Socket::send_buffer_size, Socket::set_send_buffer_size),
];

pub fn bind(addr: SocketAddr, options: BindOptions, platform: Platform) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(addr), Type::DGRAM, None)?;
    if addr.is_ipv6() {
        socket.set_only_v6(options.ipv6_only)?;
    }
    socket.set_reuse_address(options.reuse_address)?;
    if options.reuse_address && platform.sharing_needs_reuse_port {
        sys::reuse_port(&socket)?;
    }
    for (_, set) in BUFFERS {
        enlarge(&socket, set);
    }
    socket.bind(&addr.into())?;
    Ok(socket)
}

/// Apple refuses a size over its limit, where Linux caps it.
fn enlarge(socket: &Socket, set: SetSize) {
    let mut size = SOCKET_BUFFER;
    while set(socket, size).is_err() && size > MIN_SOCKET_BUFFER {
        size /= 2;
    }
}

/// Returns the address of a socket that is fit to be adopted.
pub fn check(socket: &Socket) -> Result<SocketAddr> {
    let unfit = |why: &str| Error::InvalidInput(format!("cannot adopt the socket: {why}"));
    let kind = socket.r#type().map_err(|cause| Error::io("adopt the socket", cause))?;
    if kind != Type::DGRAM || !sys::is_udp(socket) {
        return Err(unfit("it is not a UDP socket"));
    }
    // Windows has no address for an unbound socket, and the others give port 0.
    let local = match socket.local_addr().map(|addr| addr.as_socket()) {
        Ok(Some(local)) if local.port() != 0 => local,
        Ok(None) => return Err(unfit("it is not a UDP socket")),
        _ => return Err(unfit("it is not bound")),
    };
    match socket.peer_addr().ok().and_then(|addr| addr.as_socket()) {
        Some(peer) => Err(unfit(&format!("it is connected to {peer}, so it hears no other peer"))),
        None => Ok(local),
    }
}

/// Gives an adopted socket what [`bind`] would have, except for a buffer that is already larger.
pub fn prepare_adopted(socket: &Socket, local: SocketAddr) -> io::Result<()> {
    // Asking for more can yield less than the app forced, so the request is tried out first.
    let trial = Socket::new(Domain::for_address(local), Type::DGRAM, None)?;
    for (get, set) in BUFFERS {
        enlarge(&trial, set);
        if get(&trial)? > get(socket)? {
            enlarge(socket, set);
        }
    }
    sys::clear_harmful_options(socket);
    #[cfg(target_vendor = "apple")]
    socket.set_nosigpipe(true)?;
    IpOptions::of(socket)?.clear_ecn()
}
