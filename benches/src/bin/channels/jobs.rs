//! What each end does, the same for every transport.

use std::alloc::System;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::task::{JoinSet, spawn_local};
use tokio::time::sleep;

use crate::connection::Connection;

#[global_allocator]
pub static HEAP: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

static CHUNK: [u8; 64 << 10] = [7; 64 << 10];
const MESSAGE: [u8; 64] = [7; 64];
/// Long enough for a quiet channel to give its spare capacity back.
const SETTLING: Duration = Duration::from_millis(2500);

/// Megabits per second.
pub async fn flood(connection: impl Connection, span: Duration) -> Result<f64> {
    let (mut writer, mut reader) = connection.open().await?;
    let (started, mut bytes) = (Instant::now(), 0);
    while started.elapsed() < span {
        bytes += writer.write(&CHUNK).await? as u64;
    }
    drop(writer);
    ensure!(reader.read_u64().await? == bytes, "what arrived differs from what was sent");
    Ok(bytes as f64 * 8.0 / started.elapsed().as_secs_f64() / 1e6)
}

pub async fn drain(connection: impl Connection) -> Result<()> {
    let (mut writer, mut reader) = connection.accept().await?;
    let (mut buffer, mut bytes) = (vec![0; CHUNK.len()], 0);
    while let len @ 1.. = reader.read(&mut buffer).await? {
        bytes += len as u64;
    }
    Ok(writer.write_u64(bytes).await?)
}

/// Channels per second, each opened, used for a request and its reply, and ended both ways.
pub async fn request(connection: impl Connection, at_once: u32, span: Duration) -> Result<f64> {
    let (started, mut tasks) = (Instant::now(), JoinSet::new());
    for _ in 0..at_once {
        tasks.spawn_local(request_until(connection.clone(), started + span));
    }
    let count = tasks.join_all().await.into_iter().sum::<Result<u64>>()?;
    Ok(count as f64 / started.elapsed().as_secs_f64())
}

async fn request_until(connection: impl Connection, until: Instant) -> Result<u64> {
    let mut count = 0;
    while Instant::now() < until {
        let (mut writer, reader) = connection.open().await?;
        writer.write_all(&MESSAGE).await?;
        drop(writer);
        read_to_end(reader).await?;
        count += 1;
    }
    Ok(count)
}

pub async fn reply(connection: impl Connection) -> Result<()> {
    loop {
        let (mut writer, reader) = connection.accept().await?;
        // If this fails, the client gets no reply and says so.
        spawn_local(async move {
            read_to_end(reader).await?;
            anyhow::Ok(writer.write_all(&MESSAGE).await?)
        });
    }
}

async fn read_to_end(mut reader: impl AsyncReadExt + Unpin) -> Result<()> {
    let mut buffer = MESSAGE;
    reader.read_exact(&mut buffer).await?;
    ensure!(reader.read(&mut buffer).await? == 0, "the message is too long");
    Ok(())
}

/// The heap bytes for each idle channel, handles included, at whichever end uses more.
pub async fn open_idle(connection: impl Connection, count: u32, heap: Heap) -> Result<f64> {
    let (mut held, mut reply) = (Vec::with_capacity(count as usize), MESSAGE);
    for _ in 0..count {
        let (mut writer, mut reader) = connection.open().await?;
        writer.write_all(&MESSAGE).await?;
        reader.read_exact(&mut reply).await?;
        held.push((writer, reader));
    }
    let here = settled(heap).await;
    let there = held[0].1.read_u64().await?;
    Ok(here.max(there) as f64 / f64::from(count))
}

pub async fn accept_idle(connection: impl Connection, count: u32, heap: Heap) -> Result<()> {
    let (mut held, mut request) = (Vec::with_capacity(count as usize), MESSAGE);
    for _ in 0..count {
        let (mut writer, mut reader) = connection.accept().await?;
        reader.read_exact(&mut request).await?;
        writer.write_all(&MESSAGE).await?;
        held.push((writer, reader));
    }
    let bytes = settled(heap).await;
    held[0].0.write_u64(bytes).await?;
    // Dropping the channels would disturb the other end's count.
    std::future::pending().await
}

pub type Heap = Region<'static, System>;

async fn settled(heap: Heap) -> u64 {
    sleep(SETTLING).await;
    let change = heap.change();
    change.bytes_allocated.saturating_sub(change.bytes_deallocated) as u64
}
