//! A peer: it meets the other, punches or falls back to the relay, and punches again after a move.

use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::time::timeout;
use udx::{Event, Socket, Stream, StreamHandle, Udx};

use crate::common::{self, Result};
use crate::messages::{Hello, Introduction};

/// Several tries of a dial. NATs that have not opened by then will not.
const PUNCH_TIME: Duration = Duration::from_secs(3);
const KEEPALIVE: Duration = Duration::from_secs(5);

/// How a stream reaches the other peer. The relay may end when this is dropped.
pub struct Route {
    socket: Socket,
    /// The stream to the rendezvous.
    control: Stream,
    stream: StreamHandle,
    is_direct: bool,
}

/// Waits at the rendezvous for the other peer with this topic, and returns a stream to it.
pub async fn meet(
    udx: &Udx,
    socket: &Socket,
    rendezvous: &str,
    topic: &str,
    may_punch: bool,
) -> Result<(Stream, Route)> {
    let mut control = common::dial(socket, rendezvous).await?;
    let mut relayed = udx.stream_builder().build()?;
    control.write_typed(&Hello { topic: topic.into(), id: relayed.id() }).await?;
    let introduction = control.read_typed().await?.ok_or("the rendezvous refused the topic")?;
    let Introduction { addr, leg } = introduction;
    relayed.connect(socket, leg, control.remote_addr().ok_or("no address")?)?;
    // As on a dialled stream. With these, even a side that only receives notices a stall.
    relayed.set_keepalive(Some(KEEPALIVE))?;
    relayed.set_roaming(true)?;

    // From the socket that the rendezvous has seen, since `addr` at the other end stands for it.
    let direct = match may_punch {
        true => {
            timeout(PUNCH_TIME, socket.dial(addr.parse()?)).await.ok().and_then(udx::Result::ok)
        }
        false => None,
    };
    // One dial can succeed just as the other gives up, so they compare notes.
    relayed.write_frame(&[direct.is_some().into()]).await?;
    let has_other_punched = relayed.read_frame().await?.ok_or("the peer has left")? == [1][..];
    let direct = direct.filter(|_| has_other_punched);

    let (is_direct, stream) = (direct.is_some(), direct.unwrap_or(relayed));
    let route = Route { socket: socket.clone(), control, stream: stream.handle(), is_direct };
    Ok((stream, route))
}

impl Route {
    /// Gets the stream going again whenever either peer's address changes. Roaming alone cannot,
    /// because a NAT drops what comes from an address that its host has not sent to.
    pub async fn keep_open(mut self) -> Result {
        loop {
            tokio::select! {
                event = self.stream.next_event() => match event {
                    // The rendezvous then hears from both peers, and sees which has moved.
                    Some(Event::Stalled) => drop(self.control.write_frame(&[]).await?),
                    Some(Event::Resumed) => eprintln!("resumed on {self}"),
                    Some(_) => {}
                    None => return Ok(()),
                },
                introduction = self.control.read_typed() => match introduction? {
                    Some(Introduction { addr, .. }) => self.punch_again(addr.parse()?).await?,
                    None => return Ok(()),
                },
            }
        }
    }

    async fn punch_again(&self, addr: SocketAddr) -> Result {
        if let Some(id) = self.stream.remote_id().filter(|_| self.is_direct) {
            self.stream.change_remote(&self.socket, id, addr)?;
            // This asks the peer for an answer, which opens our NAT even with nothing to send.
            let _ = timeout(PUNCH_TIME, self.stream.path_confirmed()).await;
        }
        Ok(())
    }
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = if self.is_direct { "a direct path to" } else { "a path through the relay at" };
        self.stream.remote_addr().map_or(Ok(()), |addr| write!(f, "{kind} {addr}"))
    }
}
