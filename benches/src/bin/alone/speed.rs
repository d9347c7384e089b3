//! Throughput and round trips.

use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::io::{self, AsyncReadExt, AsyncWriteExt};
use udx::Stream;

use crate::ends::{Ends, Setup};

pub const SPAN: Duration = Duration::from_secs(1);
pub static CHUNK: [u8; 64 << 10] = [7; 64 << 10];

/// Megabits per second.
pub fn bulk(setup: Setup) -> Result<f64> {
    let (ends, started) = (Ends::connect(setup, 1)?, Instant::now());
    let bytes: usize = ends.run(|stream| flood(stream, started + SPAN), drain)?.iter().sum();
    Ok(bytes as f64 * 8.0 / started.elapsed().as_secs_f64() / 1e6)
}

/// Round trips per second, with one under way to each peer.
pub fn exchanges(setup: Setup) -> Result<f64> {
    let (ends, started) = (Ends::connect(setup, 1)?, Instant::now());
    let times = ends.run(|stream| ping(stream, 1024, started + SPAN), echo)?;
    Ok(times.iter().map(Vec::len).sum::<usize>() as f64 / started.elapsed().as_secs_f64())
}

/// The median and the 99th percentile, in microseconds.
pub fn round_trips_beside_bulk(setup: Setup) -> Result<[f64; 2]> {
    let until = Instant::now() + SPAN;
    let near = |stream: Stream| async move {
        match stream.id() {
            0 => flood(stream, until).await.map(|_| Vec::new()),
            _ => ping(stream, 64, until).await,
        }
    };
    let far = async |stream: Stream| match stream.id() {
        0 => drain(stream).await,
        _ => echo(stream).await,
    };
    let mut times = Ends::connect(setup, 2)?.run(near, far)?.concat();
    times.sort_unstable();
    Ok([50, 99].map(|percent| times[times.len() * percent / 100].as_secs_f64() * 1e6))
}

/// Returns how much the peer has acknowledged.
pub async fn flood(mut stream: Stream, until: Instant) -> Result<usize> {
    let mut bytes = 0;
    while Instant::now() < until {
        bytes += stream.write(&CHUNK).await?;
    }
    close(stream).await.map(|()| bytes)
}

pub async fn drain(mut stream: Stream) -> Result<()> {
    let mut buffer = vec![0; CHUNK.len()];
    while stream.read(&mut buffer).await? > 0 {}
    close(stream).await
}

pub async fn ping(mut stream: Stream, size: usize, until: Instant) -> Result<Vec<Duration>> {
    let (mut reply, mut times) = (vec![0; size], Vec::new());
    while Instant::now() < until {
        let sent_at = Instant::now();
        stream.write_all(&CHUNK[..size]).await?;
        stream.read_exact(&mut reply).await?;
        times.push(sent_at.elapsed());
    }
    close(stream).await.map(|()| times)
}

pub async fn echo(mut stream: Stream) -> Result<()> {
    let (reader, writer) = stream.split();
    io::copy_buf(reader, writer).await?;
    close(stream).await
}

pub async fn close(mut stream: Stream) -> Result<()> {
    stream.shutdown().await?;
    Ok(stream.closed().await?)
}
