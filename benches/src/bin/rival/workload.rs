//! What each role does with its streams, whichever protocol carries them.

use std::cell::RefCell;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task;
use std::time::Instant;

use anyhow::{Context, Result};
use serde_json::json;
use tokio::io::{self, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::task::JoinSet;

use crate::{Args, Role};

const READ_SIZE: usize = 64 << 10;

pub trait Stream: AsyncRead + AsyncWrite + Unpin + Send + 'static {}
impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> Stream for S {}

/// Plays `args.role` on streams from `next`, which opens or accepts one.
pub async fn run<S: Stream>(args: &Args, next: impl AsyncFn() -> Result<S>) -> Result<()> {
    match args.role {
        Role::Send => send(args, next).await,
        Role::Recv => receive(args, next).await,
        Role::Ping => ping(args, next().await?).await,
        Role::Echo => echo(next().await?).await,
    }
}

/// Tells the runner that this end can be reached or, from a sender, that the clock starts.
pub fn announce_ready() {
    eprintln!("ready");
}

async fn send<S: Stream>(args: &Args, open: impl AsyncFn() -> Result<S>) -> Result<()> {
    let bytes = args.bytes.context("send needs --bytes")?;
    let block: Arc<[u8]> = vec![0x5a; args.size.get()].into();
    let mut streams = Vec::new();
    for _ in 0..args.streams.get() {
        streams.push(open().await?);
    }
    announce_ready();
    let writers: JoinSet<_> =
        streams.into_iter().map(|stream| fill(stream, block.clone(), bytes)).collect();
    writers.join_all().await.into_iter().collect()
}

async fn fill(mut stream: impl Stream, block: Arc<[u8]>, mut left: u64) -> Result<()> {
    while left > 0 {
        let length = left.min(block.len() as u64);
        stream.write_all(&block[..length as usize]).await?;
        left -= length;
    }
    close(stream).await
}

/// Ends this side and waits for the peer to end its own.
async fn close(mut stream: impl Stream) -> Result<()> {
    stream.shutdown().await?;
    io::copy(&mut stream, &mut io::sink()).await?;
    Ok(())
}

async fn receive<S: Stream>(args: &Args, accept: impl AsyncFn() -> Result<S>) -> Result<()> {
    let mut readers = JoinSet::new();
    for _ in 0..args.streams.get() {
        readers.spawn(drain(accept().await?));
    }
    let bytes = readers.join_all().await.into_iter().sum::<Result<u64>>()?;
    println!("{}", json!({ "bytes": bytes }));
    Ok(())
}

/// All streams read into one buffer, as in `perf`: a thousand buffers would measure the cache.
async fn drain(mut stream: impl Stream) -> Result<u64> {
    thread_local!(static BUFFER: RefCell<Vec<u8>> = RefCell::new(vec![0; READ_SIZE]));
    let mut read = |cx: &mut task::Context| {
        BUFFER.with_borrow_mut(|buffer| {
            let mut buffer = ReadBuf::new(buffer);
            Pin::new(&mut stream).poll_read(cx, &mut buffer).map_ok(|()| buffer.filled().len())
        })
    };
    let mut bytes = 0;
    while let len @ 1.. = poll_fn(&mut read).await? {
        bytes += len as u64;
    }
    stream.shutdown().await?;
    Ok(bytes)
}

async fn ping(args: &Args, mut stream: impl Stream) -> Result<()> {
    let count = args.count.context("ping needs --count")?.get();
    let mut message = vec![0x5a; args.size.get()];
    let mut times = Vec::new();
    announce_ready();
    for _ in 0..count {
        let start = Instant::now();
        stream.write_all(&message).await?;
        stream.read_exact(&mut message).await?;
        times.push(start.elapsed());
    }
    times.sort();
    let micros = |percent: usize| times[(count * percent).div_ceil(100) - 1].as_secs_f64() * 1e6;
    println!("{}", json!({ "p50_us": micros(50), "p99_us": micros(99) }));
    close(stream).await
}

async fn echo(stream: impl Stream) -> Result<()> {
    let (mut reader, mut writer) = io::split(stream);
    io::copy(&mut reader, &mut writer).await?;
    Ok(writer.shutdown().await?)
}
