//! Single packets between many pairs of peers. The packet for id n goes on to peer n ^ 1.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::net::UdpSocket;
use tokio::sync::oneshot;
use tokio::time::{interval, timeout};
use udx::Udx;
use udx_benches::wire::{Flags, Header, stream_id};

use crate::{LOOPBACK, server_time};

const PEERS: usize = 400;
/// So many peers send in each millisecond.
const GROUP: usize = 50;
const TICKS: usize = 2000;
const PACKET_LEN: usize = 1200;

pub async fn with_udx(bound: oneshot::Sender<SocketAddr>, peers: Vec<SocketAddr>) -> Result<()> {
    let (udx, mut legs) = (Udx::new(), Vec::new());
    let socket = udx.bind(LOOPBACK)?;
    for (id, pair) in (0..).step_by(2).zip(peers.chunks(2)) {
        let (even, odd) = (udx.stream(id)?, udx.stream(id + 1)?);
        even.relay_to(&odd)?;
        odd.relay_to(&even)?;
        even.connect(&socket, id, pair[0])?;
        odd.connect(&socket, id + 1, pair[1])?;
        legs.push((even, odd));
    }
    let _ = bound.send(socket.local_addr());
    std::future::pending().await
}

pub async fn bare(bound: oneshot::Sender<SocketAddr>, peers: Vec<SocketAddr>) -> Result<()> {
    let (socket, mut packet) = (UdpSocket::bind(LOOPBACK).await?, [0; PACKET_LEN]);
    let _ = bound.send(socket.local_addr()?);
    loop {
        let len = socket.recv(&mut packet).await?;
        let id = stream_id(&packet[..len]).context("not a packet")?;
        socket.send_to(&packet[..len], peers[id as usize ^ 1]).await?;
    }
}

/// For each packet.
pub fn cost(
    relay: impl AsyncFnOnce(oneshot::Sender<SocketAddr>, Vec<SocketAddr>) -> Result<()> + Send,
) -> Result<Duration> {
    let bind = |_| std::net::UdpSocket::bind(LOOPBACK);
    let sockets = (0..PEERS).map(bind).collect::<Result<Vec<_>, _>>()?;
    let peers = sockets.iter().map(|it| it.local_addr()).collect::<Result<_, _>>()?;
    server_time(
        async move |bound| relay(bound, peers).await,
        async |to| exchange(sockets, to).await,
    )
}

async fn exchange(sockets: Vec<std::net::UdpSocket>, relay: SocketAddr) -> Result<u32> {
    let adopt = |it: std::net::UdpSocket| it.set_nonblocking(true).and(UdpSocket::from_std(it));
    let sockets = sockets.into_iter().map(adopt).collect::<Result<Vec<_>, _>>()?;
    let (mut pace, mut packet) = (interval(Duration::from_millis(1)), Vec::new());
    for first in (0..PEERS).step_by(GROUP).cycle().take(TICKS) {
        for (id, socket) in sockets.iter().enumerate().skip(first).take(GROUP) {
            packet.clear();
            Header { flags: Flags::DATA, id: id as u32, ..Header::default() }.write(&mut packet);
            packet.resize(PACKET_LEN, 0);
            socket.send_to(&packet, relay).await?;
        }
        pace.tick().await;
        for socket in &sockets[first..][..GROUP] {
            let arrival = timeout(Duration::from_secs(2), socket.recv(&mut packet)).await;
            arrival.context("the relay has lost a packet")??;
        }
    }
    Ok((TICKS * GROUP) as u32)
}
