//! Sends data across a UDP socket and checks what comes back.
//!
//! UDX has no handshake, so the client first sends its stream id in a plain datagram, and the
//! server answers with the id of a stream that it has opened for that client.

mod common;

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use clap::Parser;
use common::Result;
use indicatif::HumanBytes;
use tokio::io::{self, AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;
use udx::{Socket, Stream, Udx};

/// Echoes data over a stream. With no arguments, both ends run in this process.
#[derive(Parser)]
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
            let socket = common::bind(&udx, &address).await?;
            eprintln!("ready on {}", socket.local_addr());
            serve(udx, socket).await
        } else if let Some(address) = args.connect {
            let socket = udx.socket_builder().bind_any(0)?;
            let server = common::resolve(&socket, &address).await?;
            check_echo(&udx, socket, server, args.bytes).await
        } else {
            let listener = udx.bind("127.0.0.1:0")?;
            let server = listener.local_addr();
            tokio::spawn(serve(udx.clone(), listener));
            check_echo(&udx, udx.bind("127.0.0.1:0")?, server, args.bytes).await
        }
    });
}

async fn serve(udx: Udx, socket: Socket) -> Result {
    /// Anyone can ask for a stream, so their number needs a bound.
    const MAX_CLIENTS: usize = 1000;
    loop {
        let (request, client) = socket.recv_from().await?;
        let Ok(client_id) = request[..].try_into().map(u32::from_le_bytes) else { continue };
        let stream = udx.stream_builder().build()?;
        if udx.stats().streams <= MAX_CLIENTS && stream.connect(&socket, client_id, client).is_ok()
        {
            // If the answer is lost, the client asks again, and the keepalive ends this stream.
            stream.set_keepalive(Some(Duration::from_secs(5)))?;
            let _ = socket.try_send_to(&stream.id().to_le_bytes(), client);
            tokio::spawn(async move {
                if let Err(error) = echo(stream).await {
                    eprintln!("{client}: {error}");
                }
            });
        }
    }
}

async fn echo(mut stream: Stream) -> io::Result<()> {
    let (reader, writer) = stream.split();
    io::copy_buf(reader, writer).await?;
    writer.shutdown().await
}

async fn connect(udx: &Udx, socket: &Socket, server: SocketAddr) -> Result<Stream> {
    let stream = udx.stream_builder().build()?;
    for _ in 0..5 {
        socket.send_to(&stream.id().to_le_bytes(), server).await?;
        if let Ok(Ok((answer, from))) = timeout(Duration::from_secs(1), socket.recv_from()).await
            && let (Ok(id), true) = (answer[..].try_into(), from == server)
        {
            stream.connect(socket, u32::from_le_bytes(id), server)?;
            stream.set_keepalive(Some(Duration::from_secs(5)))?;
            return Ok(stream);
        }
    }
    Err(format!("no echo server answered at {server}").into())
}

async fn check_echo(udx: &Udx, socket: Socket, server: SocketAddr, len: u64) -> Result {
    let mut stream = connect(udx, &socket, server).await?;
    let mut block = vec![0; 1_000_003];
    fastrand::fill(&mut block);
    let blocks = || {
        let starts = (0..len).step_by(block.len());
        starts.map(|start| &block[..(len - start).min(block.len() as u64) as usize])
    };
    println!("Sending {} of random data to {server}", HumanBytes(len));

    let started = Instant::now();
    let (reader, writer) = stream.split();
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
