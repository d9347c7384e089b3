//! What the benchmark programs share.

// The library keeps these private, so the micro-benchmarks compile their own copy.
#[allow(dead_code, clippy::len_without_is_empty)]
#[path = "../../udx/src/proto/mod.rs"]
pub mod proto;
#[path = "../../udx/src/wire/mod.rs"]
pub mod wire;

use std::net::{SocketAddr, UdpSocket};

use anyhow::{Context, Result};
use socket2::SockRef;

/// The largest UDP payload in a 1500-byte IPv4 packet.
pub const MAX_DATAGRAM: u16 = 1472;

/// Holds over 100 ms of the fastest emulated link. The kernel may grant less.
const SOCKET_BUFFER: usize = 4 << 20;

/// Binds a UDP socket with buffers large enough that they do not decide the result.
pub fn roomy_socket(address: SocketAddr) -> Result<UdpSocket> {
    let socket = UdpSocket::bind(address).with_context(|| format!("cannot bind {address}"))?;
    let options = SockRef::from(&socket);
    options.set_recv_buffer_size(SOCKET_BUFFER).context("cannot grow the receive buffer")?;
    options.set_send_buffer_size(SOCKET_BUFFER).context("cannot grow the send buffer")?;
    Ok(socket)
}
