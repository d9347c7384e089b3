//! Sends data across a UDP socket and checks what comes back.

mod common;

use std::time::Instant;

use clap::Parser;
use common::Result;
use indicatif::HumanBytes;
use tokio::io::{self, AsyncReadExt, AsyncWriteExt};
use udx::{Listener, Socket, Stream, Udx};

/// Echoes data over a stream. With no arguments, both ends run in this process.
#[derive(Parser)]
#[command(after_help = "In two terminals:
  echo --listen 127.0.0.1:4977
  echo --connect 127.0.0.1:4977")]
struct Arguments {
    /// Be a server on this address
    #[arg(long, value_name = "HOST:PORT", conflicts_with_all = ["connect", "bytes"])]
    listen: Option<String>,
    /// Be a client of the server at this address
    #[arg(long, value_name = "HOST:PORT")]
    connect: Option<String>,
    /// How much random data the client sends
    #[arg(long, default_value_t = 64 << 20)]
    bytes: u64,
}

fn main() {
    common::run(async |args: Arguments| {
        let udx = Udx::new();
        if let Some(address) = args.listen {
            let listener = common::bind(&udx, &address).await?.listen()?;
            eprintln!("ready on {}", listener.local_addr());
            serve(listener).await
        } else if let Some(address) = args.connect {
            check_echo(udx.socket_builder().bind_any(0)?, &address, args.bytes).await
        } else {
            let listener = udx.bind("127.0.0.1:0")?.listen()?;
            let address = listener.local_addr().to_string();
            tokio::spawn(serve(listener));
            check_echo(udx.bind("127.0.0.1:0")?, &address, args.bytes).await
        }
    });
}

async fn serve(listener: Listener) -> Result {
    loop {
        let (stream, client) = listener.accept().await?;
        tokio::spawn(async move {
            if let Err(error) = echo(stream).await {
                eprintln!("{client}: {error}");
            }
        });
    }
}

async fn echo(mut stream: Stream) -> io::Result<()> {
    let (reader, writer) = stream.halves();
    io::copy_buf(reader, writer).await?;
    writer.shutdown().await
}

async fn check_echo(socket: Socket, server: &str, len: u64) -> Result {
    let mut stream = common::dial(&socket, server).await?;
    let mut block = vec![0; 1_000_003];
    fastrand::fill(&mut block);
    let blocks = || {
        let starts = (0..len).step_by(block.len());
        starts.map(|start| &block[..(len - start).min(block.len() as u64) as usize])
    };
    println!("Sending {} of random data to {server}", HumanBytes(len));

    let started = Instant::now();
    let (reader, writer) = stream.halves();
    let send = async {
        for block in blocks() {
            writer.write_all(block).await?;
        }
        writer.shutdown().await
    };
    let compare = async {
        let (mut echoed, mut is_equal) = (vec![0; block.len()], true);
        for block in blocks() {
            reader.read_exact(&mut echoed[..block.len()]).await?;
            is_equal &= echoed.starts_with(block);
        }
        Ok(is_equal && reader.read(&mut echoed).await? == 0)
    };
    if !tokio::try_join!(send, compare)?.1 {
        return Err("what came back differs from what was sent".into());
    }

    let mbit = len as f64 * 8.0 / started.elapsed().as_secs_f64() / 1e6;
    let stats = stream.stats();
    println!("It came back equal");
    println!(
        "RTT {:.1?}, MTU {}, {mbit:.0} Mbit/s each way",
        stats.min_rtt.unwrap_or_default(),
        stats.mtu
    );
    socket.close().await;
    Ok(())
}
