//! Joins standard input and output to a stream, like netcat.

mod common;

use clap::Parser;
use common::Result;
use tokio::io::{self, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use udx::Udx;

/// Sends standard input to a peer, and writes what the peer sends to standard output.
#[derive(Parser)]
struct Arguments {
    /// The local address
    #[arg(long, value_name = "HOST:PORT")]
    bind: String,
    /// The peer's address
    #[arg(long, value_name = "HOST:PORT")]
    remote: String,
    /// This stream's id
    #[arg(long, default_value_t = 1)]
    id: u32,
    /// The id of the peer's stream
    #[arg(long, default_value_t = 1)]
    remote_id: u32,
    /// The number of the first packet sent
    #[arg(long, default_value_t = 0)]
    seq: u32,
    /// The number of the first packet expected
    #[arg(long, default_value_t = 0)]
    ack: u32,
}

fn main() {
    common::run(pipe);
}

async fn pipe(args: Arguments) -> Result {
    let udx = Udx::new();
    let socket = common::bind(&udx, &args.bind).await?;
    let remote = common::resolve(&socket, &args.remote).await?;
    let stream = udx.stream_builder().id(args.id).seq(args.seq).ack(args.ack).build()?;
    stream.connect(&socket, args.remote_id, remote)?;
    eprintln!("ready on {}", socket.local_addr());

    // Watching for the close reports a dead stream even while standard input has nothing to say.
    let handle = stream.handle();
    let closed = async { Ok(handle.closed().await?) };
    let (reader, writer) = stream.into_split();
    tokio::try_join!(biased; pump(reader, io::stdout()), pump(io::stdin(), writer), closed)?;
    socket.close().await;
    Ok(())
}

/// As `tokio::io::copy`, with a buffer that is worth the thread switch which standard I/O costs.
async fn pump(mut from: impl AsyncRead + Unpin, mut to: impl AsyncWrite + Unpin) -> io::Result<()> {
    let mut buffer = vec![0; 256 << 10];
    while let len @ 1.. = from.read(&mut buffer).await? {
        to.write_all(&buffer[..len]).await?;
        to.flush().await?;
    }
    to.shutdown().await
}
