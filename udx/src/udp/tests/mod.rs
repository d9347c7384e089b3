//! Real sockets on loopback, with errors injected and other platforms' behaviour switched on.

mod adopt;
mod options;
mod recv;
mod send;

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use super::{BindOptions, Platform, RecvBatch, Udp};
use crate::datagram::{Envelope, SendOptions};

/// Turns a hang into a failure.
const TIME_LIMIT: Duration = Duration::from_secs(30);
const OPTIONS: BindOptions = BindOptions { ipv6_only: false, reuse_address: false, offload: false };

/// Returns the socket and its IPv4 address on loopback.
fn bind_as(platform: Platform, addr: &str) -> (Udp, SocketAddr) {
    let mut udp = Udp::bind(addr.parse().unwrap(), OPTIONS).unwrap();
    udp.emulate(platform);
    let port = udp.local_addr().port();
    (udp, (Ipv4Addr::LOCALHOST, port).into())
}

fn bind(platform: Platform) -> (Udp, SocketAddr) {
    bind_as(platform, "127.0.0.1:0")
}

fn envelope(to: SocketAddr, segment_len: usize) -> Envelope {
    Envelope { to, from: None, segment_len, options: SendOptions::default() }
}

/// Fails each send for which `fault` gives a code.
fn inject(udp: &mut Udp, fault: impl Fn(&[u8]) -> Option<i32> + Send + Sync + 'static) {
    udp.inject_send_fault(Box::new(move |_, contents| {
        fault(contents).map_or(Ok(()), |code| Err(std::io::Error::from_raw_os_error(code)))
    }));
}

fn readable(udp: &Udp) {
    let socket = udp.raw();
    socket.set_nonblocking(false).unwrap();
    socket.set_read_timeout(Some(TIME_LIMIT)).unwrap();
    socket.peek_sender().unwrap();
    socket.set_nonblocking(true).unwrap();
}

/// The next `count` datagrams, and their sources.
fn receive(udp: &Udp, count: usize) -> (Vec<Vec<u8>>, Vec<SocketAddr>) {
    let (mut batch, mut found) = (RecvBatch::default(), Vec::new());
    while found.len() < count {
        readable(udp);
        udp.recv(&mut batch).unwrap();
        for arrival in batch.arrivals() {
            found.extend(arrival.bytes.chunks(arrival.stride).map(|it| (it.into(), arrival.from)));
        }
    }
    found.into_iter().unzip()
}
