//! The `perf` example's command line, over QUIC and over TCP.

mod endpoint;
mod quic;
mod tcp;
mod workload;

use std::net::SocketAddr;
use std::num::{NonZeroU32, NonZeroUsize};
use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, ValueEnum};

#[derive(Parser)]
#[command(about = "One end of a QUIC or TCP measurement. `compare` starts it.")]
struct Args {
    protocol: Protocol,
    role: Role,
    /// The local address. TCP's connecting end lets the system choose.
    #[arg(long)]
    bind: SocketAddr,
    /// The peer. The listening end learns it from the handshake.
    #[arg(long)]
    remote: SocketAddr,
    /// Bytes to send on each stream
    #[arg(long, required_if_eq("role", "send"))]
    bytes: Option<u64>,
    /// Round trips to make
    #[arg(long, required_if_eq("role", "ping"))]
    count: Option<NonZeroUsize>,
    /// Bytes in each write
    #[arg(long, default_value = "65536", default_value_if("role", "ping", "64"))]
    size: NonZeroUsize,
    /// QUIC streams on one connection, or TCP connections
    #[arg(long, default_value = "1")]
    streams: NonZeroU32,
    /// The most bytes that QUIC holds unacknowledged; by default its whole receive window
    #[arg(long)]
    send_window: Option<u32>,
    /// Accepted for likeness with `perf`: the report is always JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Protocol {
    QuicCubic,
    QuicBbr,
    Tcp,
}

#[derive(Clone, Copy, ValueEnum)]
enum Role {
    Send,
    Recv,
    Ping,
    Echo,
}

impl Role {
    fn listens(self) -> bool {
        matches!(self, Role::Recv | Role::Echo)
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let args = Args::parse();
    let outcome: Result<()> = match args.protocol {
        Protocol::QuicCubic | Protocol::QuicBbr => quic::run(&args).await,
        Protocol::Tcp => tcp::run(&args).await,
    };
    outcome.map_or_else(
        |error| {
            eprintln!("rival: {error:#}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}
