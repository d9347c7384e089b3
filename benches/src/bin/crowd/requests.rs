//! Peers that each ask a server for some bytes at a steady pace, spread evenly over time.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Result, ensure};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::oneshot;
use tokio::task::{JoinSet, LocalSet};
use tokio::time::{Instant, interval_at};
use udx::{Socket, Udx};

use crate::{LOOPBACK, server_time};

const SPAN: Duration = Duration::from_secs(3);
const REQUEST: [u8; 64] = [7; 64];
static REPLY: [u8; 64 << 10] = [7; 64 << 10];

#[derive(Clone, Copy)]
pub struct Pattern {
    pub peers: u32,
    pub reply: usize,
    pub period: Duration,
    /// Whether each request has a new stream.
    pub is_reconnecting: bool,
}

/// A value of it is one peer.
pub trait Transport: Sized + 'static {
    type Stream: AsyncRead + AsyncWrite + Unpin + Send + 'static;

    fn peer(udx: &Udx) -> Result<Self>;
    async fn connect(&self, server: SocketAddr) -> Result<Self::Stream>;
    async fn serve(bound: oneshot::Sender<SocketAddr>, reply: usize) -> Result<()>;
}

impl Transport for Socket {
    type Stream = udx::Stream;

    fn peer(udx: &Udx) -> Result<Self> {
        Ok(udx.bind(LOOPBACK)?)
    }

    async fn connect(&self, server: SocketAddr) -> Result<Self::Stream> {
        Ok(self.dial(server).await?)
    }

    async fn serve(bound: oneshot::Sender<SocketAddr>, reply: usize) -> Result<()> {
        let listener = Udx::new().bind(LOOPBACK)?.listen()?;
        let _ = bound.send(listener.local_addr());
        loop {
            tokio::spawn(answer(listener.accept().await?.0, reply));
        }
    }
}

pub struct Tcp;

impl Transport for Tcp {
    type Stream = TcpStream;

    fn peer(_: &Udx) -> Result<Self> {
        Ok(Self)
    }

    async fn connect(&self, server: SocketAddr) -> Result<TcpStream> {
        Ok(TcpStream::connect(server).await?)
    }

    async fn serve(bound: oneshot::Sender<SocketAddr>, reply: usize) -> Result<()> {
        let listener = TcpListener::bind(LOOPBACK).await?;
        let _ = bound.send(listener.local_addr()?);
        loop {
            let stream = listener.accept().await?.0;
            stream.set_nodelay(true)?;
            tokio::spawn(answer(stream, reply));
        }
    }
}

async fn answer(mut stream: impl AsyncRead + AsyncWrite + Unpin, reply: usize) -> Result<()> {
    let mut request = REQUEST;
    while stream.read_exact(&mut request).await.is_ok() {
        stream.write_all(&REPLY[..reply]).await?;
    }
    Ok(stream.shutdown().await?)
}

impl Pattern {
    /// For each request.
    pub fn cost<T: Transport>(self) -> Result<Duration> {
        let crowd = async |server| {
            let (udx, start, local, mut peers) =
                (Udx::new(), Instant::now(), LocalSet::new(), JoinSet::new());
            for index in 0..self.peers {
                let first = start + self.period * index / self.peers;
                peers.spawn_local_on(self.ask(T::peer(&udx)?, server, first), &local);
            }
            local.run_until(peers.join_all()).await.into_iter().sum()
        };
        server_time(async |bound| T::serve(bound, self.reply).await, crowd)
    }

    /// Returns how many requests it made.
    async fn ask<T: Transport>(self, peer: T, server: SocketAddr, first: Instant) -> Result<u32> {
        let (mut pace, mut reply) = (interval_at(first, self.period), vec![0; self.reply]);
        let (count, mut kept) = (SPAN.div_duration_f32(self.period) as u32, None);
        for _ in 0..count {
            pace.tick().await;
            let mut stream = match kept.take() {
                Some(stream) => stream,
                None => peer.connect(server).await?,
            };
            stream.write_all(&REQUEST).await?;
            stream.read_exact(&mut reply).await?;
            if self.is_reconnecting {
                stream.shutdown().await?;
                ensure!(stream.read(&mut reply).await? == 0, "the reply is too long");
            } else {
                kept = Some(stream);
            }
        }
        Ok(count)
    }
}
