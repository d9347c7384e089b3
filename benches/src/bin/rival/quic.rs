//! quinn, with every stream on one connection.

use anyhow::Result;
use quinn::{Endpoint, TransportConfig};

use crate::{Args, Protocol, endpoint, workload};

pub async fn run(args: &Args) -> Result<()> {
    let endpoint = endpoint::bind(args.bind)?;
    if args.role.listens() { serve(args, endpoint).await } else { dial(args, endpoint).await }
}

async fn serve(args: &Args, endpoint: Endpoint) -> Result<()> {
    endpoint::listen(&endpoint, transport(args))?;
    workload::announce_ready();

    let connection = endpoint::accept(&endpoint).await?;
    workload::run(args, async || Ok(duplex(connection.accept_bi().await?))).await?;
    // Leaving first would take this side's unacknowledged stream ends along.
    connection.closed().await;
    Ok(())
}

async fn dial(args: &Args, endpoint: Endpoint) -> Result<()> {
    let connection = endpoint::dial(&endpoint, args.remote, transport(args)).await?;
    workload::run(args, async || Ok(duplex(connection.open_bi().await?))).await?;
    connection.close(0u8.into(), b"");
    endpoint.wait_idle().await;
    Ok(())
}

fn duplex((writer, reader): (quinn::SendStream, quinn::RecvStream)) -> impl workload::Stream {
    tokio::io::join(reader, writer)
}

fn transport(args: &Args) -> TransportConfig {
    let mut config =
        endpoint::transport(args.streams.get(), matches!(args.protocol, Protocol::QuicBbr));
    if let Some(window) = args.send_window {
        config.send_window(window.into());
    }
    config
}
