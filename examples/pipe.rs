//! Joins standard input and output to a stream, like netcat.

mod common;

use clap::Parser;
use common::Result;
use udx::Udx;

/// Sends standard input to a peer, and writes what the peer sends to standard output.
#[derive(Parser)]
#[command(after_help = "In two terminals:
  pipe --bind 127.0.0.1:4977 --remote 127.0.0.1:4978
  pipe --bind 127.0.0.1:4978 --remote 127.0.0.1:4977")]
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
    common::join_stdio(stream).await?;
    socket.close().await;
    Ok(())
}
