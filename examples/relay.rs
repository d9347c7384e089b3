//! Relays between two peers, and shows two peers leaving a relay for a direct path.

mod common;

use std::net::SocketAddr;

use clap::Parser;
use common::Result;
use indicatif::HumanBytes;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use udx::{Socket, Stream, Udx, Verdict};

/// Relays between two peers. With no arguments, tells a story in which two peers start out on a
/// relay and move to a direct path.
#[derive(Parser)]
#[command(after_help = "In three terminals:
  relay --bind 127.0.0.1:4977 --left 127.0.0.1:4978 --right 127.0.0.1:4979
  pipe --bind 127.0.0.1:4978 --remote 127.0.0.1:4977 --id 1 --remote-id 1
  pipe --bind 127.0.0.1:4979 --remote 127.0.0.1:4977 --id 2 --remote-id 2")]
#[group(requires_all = ["bind", "left", "right"])]
struct Arguments {
    /// The relay's address
    #[arg(long, value_name = "HOST:PORT")]
    bind: Option<String>,
    /// The peer whose id and remote id are 1
    #[arg(long, value_name = "HOST:PORT")]
    left: Option<String>,
    /// The peer whose id and remote id are 2
    #[arg(long, value_name = "HOST:PORT")]
    right: Option<String>,
}

const LEFT: u32 = 1;
const RIGHT: u32 = 2;

fn main() {
    common::run(async |args: Arguments| match (args.bind, args.left, args.right) {
        (Some(bind), Some(left), Some(right)) => serve(&bind, &left, &right).await,
        _ => narrate().await,
    });
}

/// Returns the two legs, which relay until they are dropped or a peer resets its stream.
fn relay(udx: &Udx, socket: &Socket, left: SocketAddr, right: SocketAddr) -> Result<[Stream; 2]> {
    let (left_leg, right_leg) = (udx.stream(LEFT)?, udx.stream(RIGHT)?);
    left_leg.relay_to(&right_leg)?;
    right_leg.relay_to(&left_leg)?;
    left_leg.connect(socket, LEFT, left)?;
    right_leg.connect(socket, RIGHT, right)?;
    // A udx-native peer that moves away sends its last packets here from its new socket.
    for (leg, peer) in [(&left_leg, left), (&right_leg, right)] {
        leg.set_firewall(move |_, path| match path.remote_addr().ip() == peer.ip() {
            true => Verdict::Accept,
            false => Verdict::Refuse,
        });
    }
    Ok([left_leg, right_leg])
}

async fn serve(bind: &str, left: &str, right: &str) -> Result {
    let udx = Udx::new();
    let socket = common::bind(&udx, bind).await?;
    let left = common::resolve(&socket, left).await?;
    let right = common::resolve(&socket, right).await?;
    let [left_leg, right_leg] = relay(&udx, &socket, left, right)?;
    eprintln!("ready on {}", socket.local_addr());
    // A relay cannot tell when its peers are done, so only a reset ends it.
    let _ = tokio::join!(left_leg.closed(), right_leg.closed());
    eprintln!("a peer reset its stream");
    Ok(())
}

async fn narrate() -> Result {
    let [alice_udx, bob_udx, relay_udx] = [(); 3].map(|()| Udx::new());
    let alice_socket = alice_udx.bind("127.0.0.1:0")?;
    let bob_socket = bob_udx.bind("127.0.0.1:0")?;
    let relay_socket = relay_udx.bind("127.0.0.1:0")?;
    let (alice_addr, bob_addr) = (alice_socket.local_addr(), bob_socket.local_addr());

    let legs = relay(&relay_udx, &relay_socket, alice_addr, bob_addr)?;
    let (mut alice, mut bob) = (alice_udx.stream(LEFT)?, bob_udx.stream(RIGHT)?);
    alice.connect(&alice_socket, LEFT, relay_socket.local_addr())?;
    bob.connect(&bob_socket, RIGHT, relay_socket.local_addr())?;
    println!("Alice ({alice_addr}) and Bob ({bob_addr}) meet at {}", relay_socket.local_addr());

    // Bob expects Alice, say from a hole punch, and follows her when she turns up.
    bob.set_firewall(move |bob, path| {
        let from = path.remote_addr();
        if from != alice_addr || bob.change_remote(path.socket(), LEFT, from).is_err() {
            return Verdict::Refuse;
        }
        println!("Bob's firewall sees a packet straight from Alice, and he moves too");
        Verdict::Accept
    });

    let mut sent = vec![0; 16 << 20];
    fastrand::fill(&mut sent);
    let (first_half, second_half) = sent.split_at(sent.len() / 2);
    println!("Alice starts to send {}", HumanBytes(sent.len() as u64));
    let send = async {
        alice.write_all(first_half).await?;
        println!("Half way, with packets in flight, she moves to the direct path");
        alice.change_remote(&alice_socket, RIGHT, bob_addr)?.await?;
        // That receipt covers only Alice's data. Bob's may still need the relay.
        alice.path_confirmed().await?;

        drop(legs);
        relay_socket.close().await;
        let relayed = HumanBytes(relay_udx.stats().traffic.bytes_sent);
        println!("Bob has followed, so the relay stops, having forwarded {relayed}");
        alice.write_all(second_half).await?;
        alice.shutdown().await
    };
    let mut received = Vec::new();
    tokio::try_join!(send, bob.read_to_end(&mut received))?;

    if received != sent {
        return Err("what Bob has differs from what Alice sent".into());
    }
    println!("Bob has all {}, verified", HumanBytes(received.len() as u64));
    Ok(())
}
