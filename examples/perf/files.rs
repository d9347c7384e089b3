//! Many files over one connection. Each has a channel, which asks for a length and gets that much.

use futures_util::stream::{self, StreamExt, TryStreamExt};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use udx::{Channel, Listener, Peer};

use crate::common::Result;
use crate::report::{Format, Meter};
use crate::roles::read_and_discard;

pub async fn serve(listener: Listener) -> Result {
    loop {
        let (stream, _) = listener.accept().await?;
        // A failure ends only its own channel or peer, and the client reports it.
        let Ok(peer) = Peer::new(stream) else { continue };
        tokio::spawn(async move {
            while let Ok(channel) = peer.accept().await {
                tokio::spawn(answer(channel));
            }
        });
    }
}

async fn answer(mut channel: Channel) -> Result {
    static CHUNK: [u8; 64 << 10] = [7; 64 << 10];
    let mut left = channel.read_u64().await?;
    while left > 0 {
        left -= channel.write(&CHUNK[..left.min(CHUNK.len() as u64) as usize]).await? as u64;
    }
    Ok(channel.shutdown().await?)
}

pub async fn fetch(peer: Peer, files: u64, bytes: u64, at_once: usize, format: Format) -> Result {
    let meter = Meter::new(Some(bytes.saturating_mul(files)), format);
    // Starts the clock, so that the first request's round trip counts too.
    meter.add(0);
    let fetch = |_| fetch_one(&peer, bytes, &meter);
    stream::iter(0..files).map(Ok).try_for_each_concurrent(at_once, fetch).await?;
    meter.report("Fetched", &[]);
    peer.close(0, b"").await;
    Ok(())
}

async fn fetch_one(peer: &Peer, bytes: u64, meter: &Meter) -> Result {
    let mut channel = peer.open().await?;
    channel.write_u64(bytes).await?;
    // Unlike `shutdown`, dropping the writer ends the request without a wait for the peer.
    let (mut reader, _) = channel.into_split();
    let mut received = 0;
    while let len @ 1.. = read_and_discard(&mut reader).await? {
        meter.add(len);
        received += len as u64;
    }
    if received != bytes {
        return Err(format!("asked for {bytes} bytes, but {received} came").into());
    }
    Ok(())
}
