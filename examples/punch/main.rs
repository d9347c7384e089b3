//! Joins two peers that are both behind NATs.
//!
//! Each dials a rendezvous, which tells it the address that it sees the other at. They then dial
//! each other at the same time, which opens both NATs. Where that fails, the rendezvous relays.

#[path = "../common/mod.rs"]
mod common;
mod messages;
mod peer;
mod rendezvous;

use clap::Parser;
use common::Result;
use udx::{Socket, Udx};

/// Joins standard input and output to a peer behind a NAT, unencrypted. With no arguments, a
/// rendezvous and two peers run in this process.
#[derive(Parser)]
#[command(after_help = "In three terminals:
  punch --listen 127.0.0.1:4977
  punch --connect 127.0.0.1:4977 --topic tea
  punch --connect 127.0.0.1:4977 --topic tea")]
struct Arguments {
    /// Be a rendezvous on this address, which both peers must be able to reach
    #[arg(long, value_name = "HOST:PORT", conflicts_with_all = ["connect", "topic", "relay"])]
    listen: Option<String>,
    /// Meet a peer through the rendezvous at this address
    #[arg(long, value_name = "HOST:PORT", requires = "topic")]
    connect: Option<String>,
    /// The word that the other peer gives too
    #[arg(long, requires = "connect")]
    topic: Option<String>,
    /// Use the relay without trying to punch
    #[arg(long)]
    relay: bool,
}

fn main() {
    common::run(async |args: Arguments| {
        let udx = Udx::new();
        if let Some(address) = args.listen {
            let listener = common::bind(&udx, &address).await?.listen()?;
            eprintln!("ready on {}", listener.local_addr());
            rendezvous::serve(udx, listener).await
        } else if let (Some(address), Some(topic)) = (args.connect, args.topic) {
            let socket = udx.socket_builder().bind_any(0)?;
            let chat = chat(&udx, &socket, &address, &topic, !args.relay);
            common::then_close(&socket, chat).await
        } else {
            demonstrate(udx, !args.relay).await
        }
    });
}

async fn chat(udx: &Udx, socket: &Socket, via: &str, topic: &str, may_punch: bool) -> Result {
    eprintln!("ready on {}", socket.local_addr());
    let (stream, route) = peer::meet(udx, socket, via, topic, may_punch).await?;
    eprintln!("{route}");
    tokio::spawn(route.keep_open());
    common::join_stdio(stream).await
}

async fn demonstrate(udx: Udx, may_punch: bool) -> Result {
    let listener = udx.bind("127.0.0.1:0")?.listen()?;
    let via = listener.local_addr().to_string();
    tokio::spawn(rendezvous::serve(udx, listener));
    println!("Alice and Bob look for each other at {via}");

    let greet = async |name: &str| -> Result {
        let udx = Udx::new();
        let socket = udx.bind("127.0.0.1:0")?;
        let (mut stream, route) = peer::meet(&udx, &socket, &via, "tea", may_punch).await?;
        println!("{name} has {route}");
        stream.write_frame(format!("hello from {name}").as_bytes()).await?.await?;
        let greeting = stream.read_frame().await?.ok_or("the peer said nothing")?;
        println!("{name} reads {:?}", String::from_utf8_lossy(&greeting));
        Ok(())
    };
    tokio::try_join!(greet("Alice"), greet("Bob")).map(drop)
}
