//! The host that both peers can reach. It pairs them by topic, and relays if they need it.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::timeout;
use udx::{Event, Listener, ReadHalf, Socket, Stream, StreamHandle, Udx, WriteHalf};

use crate::common::Result;
use crate::messages::{Hello, Introduction};

const HELLO_TIME: Duration = Duration::from_secs(10);
const MAX_MESSAGE_LEN: usize = 1024;

struct Visitor {
    control: Stream,
    /// The id of its stream to the relay.
    id: u32,
}

/// The visitors whose partner has yet to come, by topic.
type Waiting = Mutex<HashMap<String, Visitor>>;

pub async fn serve(udx: Udx, listener: Listener) -> Result {
    let waiting = Arc::new(Waiting::default());
    loop {
        let (control, from) = listener.accept().await?;
        let (udx, socket, waiting) = (udx.clone(), listener.socket().clone(), waiting.clone());
        tokio::spawn(async move {
            if let Err(error) = welcome(&udx, &socket, &waiting, control).await {
                eprintln!("{from}: {error}");
            }
        });
    }
}

async fn welcome(udx: &Udx, socket: &Socket, waiting: &Waiting, mut control: Stream) -> Result {
    control.set_max_frame_len(MAX_MESSAGE_LEN)?;
    let hello = timeout(HELLO_TIME, control.read_typed()).await.unwrap_or(Ok(None))?;
    let Hello { topic, id } = hello.ok_or("it named no topic")?;
    match find_partner(waiting, topic, Visitor { control, id }) {
        Some(pair) => host(udx, socket, pair).await,
        None => Ok(()),
    }
}

fn find_partner(waiting: &Waiting, topic: String, visitor: Visitor) -> Option<[Visitor; 2]> {
    let mut waiting = waiting.lock().unwrap();
    waiting.retain(|_, earlier| !earlier.control.is_closed());
    if let Some(partner) = waiting.remove(&topic) {
        return Some([partner, visitor]);
    }
    waiting.insert(topic, visitor);
    None
}

/// Keeps a relay between the two, and tells each where the other is, until both have left.
async fn host(udx: &Udx, socket: &Socket, [mut a, mut b]: [Visitor; 2]) -> Result {
    let (a_leg, b_leg) = (udx.stream_builder().build()?, udx.stream_builder().build()?);
    a_leg.relay_to(&b_leg)?;
    b_leg.relay_to(&a_leg)?;
    for (leg, visitor) in [(&a_leg, &a), (&b_leg, &b)] {
        leg.connect(socket, visitor.id, visitor.control.remote_addr().ok_or("no address")?)?;
    }
    let ((from_a, to_a), (from_b, to_b)) = (a.control.halves(), b.control.halves());
    // A peer leaves with a reset, and the other may still need the relay for its last packets.
    let _ = tokio::join!(
        track(socket, from_a, (&a_leg, a.id), to_b, b_leg.id()),
        track(socket, from_b, (&b_leg, b.id), to_a, a_leg.id()),
    );
    Ok(())
}

/// Introduces one peer to the other, and again each time that it asks or moves.
async fn track(
    socket: &Socket,
    peer: &mut ReadHalf,
    (leg, id): (&Stream, u32),
    other: &mut WriteHalf,
    other_leg: u32,
) -> Result {
    // An accepted stream roams, so this is where the peer is now. A leg has to be moved.
    while let Some(addr) = peer.remote_addr().filter(|_| !peer.is_closed()) {
        let _ = leg.change_remote(socket, id, addr);
        let _ = other.write_typed(&Introduction { addr: addr.to_string(), leg: other_leg }).await;
        let handle = peer.handle();
        tokio::select! {
            frame = peer.read_frame() => drop(frame?.ok_or("it has left")?),
            () = moved(&handle) => {}
        }
    }
    Ok(())
}

async fn moved(control: &StreamHandle) {
    while !matches!(control.next_event().await, Some(Event::PathConfirmed(_)) | None) {}
}
