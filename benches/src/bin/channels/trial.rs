//! One measurement. The server is a process of its own, so that each end has its own heap.

use std::io::{self, BufRead, BufReader};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::process::{self, Command, Stdio};
use std::time::Duration;
use std::{env, future, thread};

use anyhow::{Context, Result};
use clap::{Args, ValueEnum};
use stats_alloc::Region;
use tokio::runtime::Builder;
use tokio::task::LocalSet;
use tokio::time::timeout;
use udx::{Peer, Udx};

use crate::connection::{Connection, Plain};
use crate::jobs::{self, HEAP, Heap};
use crate::quic;

const LOOPBACK: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 0);

/// udx's default limit on channels. With less, quinn would wait for leave to open streams.
const LEAST_LIMIT: u32 = 1024;

/// How much longer than its span a trial may take.
const PATIENCE: Duration = Duration::from_secs(120);

#[derive(Clone, Copy, ValueEnum)]
pub enum Transport {
    Stream,
    Channels,
    QuicCubic,
    QuicBbr,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Job {
    Bulk,
    Requests,
    Idle,
}

#[derive(Args, Clone, Copy)]
pub struct Trial {
    pub transport: Transport,
    pub job: Job,
    /// How many channels are open at once
    pub count: u32,
}

impl Trial {
    pub fn run(self, span: Duration) -> Result<f64> {
        let mut server = Command::new(env::current_exe()?)
            .args(["serve", &name(self.transport), &name(self.job), &self.count.to_string()])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let line = BufReader::new(server.stdout.take().context("no pipe")?).lines().next();
        let address = line.context("the server did not start")??.parse()?;
        let figure = block_on(async { timeout(span + PATIENCE, self.dial(address, span)).await? });
        // This closes its standard input.
        server.wait()?;
        figure
    }

    async fn dial(self, address: SocketAddr, span: Duration) -> Result<f64> {
        if let Some(transport) = self.quic(0) {
            let (endpoint, heap) = (quic::bind(LOOPBACK)?, Region::new(HEAP));
            return self.ask(quic::dial(&endpoint, address, transport).await?, span, heap).await;
        }
        let (socket, heap) = (Udx::new().bind(LOOPBACK)?, Region::new(HEAP));
        let stream = socket.dial(address).await?;
        match self.transport {
            Transport::Stream => self.ask(Plain::new(stream), span, heap).await,
            _ => self.ask(Peer::new(stream)?, span, heap).await,
        }
    }

    async fn ask(self, connection: impl Connection, span: Duration, heap: Heap) -> Result<f64> {
        match self.job {
            Job::Bulk => jobs::flood(connection, span).await,
            Job::Requests => jobs::request(connection, self.count, span).await,
            Job::Idle => jobs::open_idle(connection, self.count, heap).await,
        }
    }

    /// Prints its address, and serves until standard input ends, as it does if the client dies.
    pub fn serve(self) -> Result<()> {
        thread::spawn(|| {
            let _ = io::copy(&mut io::stdin(), &mut io::sink());
            process::exit(0)
        });
        block_on(self.listen())
    }

    async fn listen(self) -> Result<()> {
        let limit = self.count.max(LEAST_LIMIT);
        if let Some(transport) = self.quic(limit) {
            let endpoint = quic::bind(LOOPBACK)?;
            quic::listen(&endpoint, transport)?;
            let heap = Region::new(HEAP);
            println!("{}", endpoint.local_addr()?);
            return self.answer(quic::accept(&endpoint).await?, heap).await;
        }
        let (listener, heap) = (Udx::new().bind(LOOPBACK)?.listen()?, Region::new(HEAP));
        println!("{}", listener.local_addr());
        let (stream, _) = listener.accept().await?;
        match self.transport {
            Transport::Stream => self.answer(Plain::new(stream), heap).await,
            _ => self.answer(Peer::builder().channel_limit(limit).build(stream)?, heap).await,
        }
    }

    async fn answer(self, connection: impl Connection, heap: Heap) -> Result<()> {
        match self.job {
            Job::Bulk => jobs::drain(connection.clone()).await?,
            // It can end only with the connection, and the client knows whether that was early.
            Job::Requests => drop(jobs::reply(connection.clone()).await),
            Job::Idle => jobs::accept_idle(connection.clone(), self.count, heap).await?,
        }
        // Leaving first would take unacknowledged data along.
        future::pending().await
    }

    fn quic(self, limit: u32) -> Option<quinn::TransportConfig> {
        match self.transport {
            Transport::Stream | Transport::Channels => None,
            Transport::QuicCubic => Some(quic::transport(limit, false)),
            Transport::QuicBbr => Some(quic::transport(limit, true)),
        }
    }
}

fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = Builder::new_current_thread().enable_all().build()?;
    LocalSet::new().block_on(&runtime, work)
}

fn name(value: impl ValueEnum) -> String {
    value.to_possible_value().expect("no value is skipped").get_name().to_owned()
}
