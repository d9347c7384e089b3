//! Memory, allocations and idle time.

use std::alloc::System;
use std::time::Duration;

use anyhow::Result;
use cpu_time::ProcessTime;
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::sleep;
use udx::{Stream, Udx};

use crate::ends::{Ends, Setup};
use crate::speed::{CHUNK, close, drain};

#[global_allocator]
static HEAP: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// The heap bytes of a stream that has carried data and gone quiet, its handle included, and the
/// microseconds of CPU that 100,000 of them use in a second.
#[tokio::main(flavor = "current_thread")]
pub async fn idle() -> Result<[f64; 2]> {
    const STREAMS: u32 = 100_000;
    /// Long enough for a quiet stream to give its spare capacity back.
    const SETTLING: Duration = Duration::from_millis(1500);
    let udx = Udx::new();
    let socket = udx.bind("127.0.0.1:0")?;
    let region = Region::new(HEAP);
    let mut streams = Vec::with_capacity(STREAMS as usize);
    for id in (0..STREAMS).step_by(2) {
        let (mut a, mut b) = (udx.stream(id)?, udx.stream(id + 1)?);
        a.connect(&socket, b.id(), socket.local_addr())?;
        b.connect(&socket, a.id(), socket.local_addr())?;
        a.write_u8(1).await?;
        let byte = b.read_u8().await?;
        b.write_u8(byte).await?;
        a.read_u8().await?;
        streams.extend([a, b]);
    }
    sleep(SETTLING).await;
    let heap = region.change();
    let bytes = heap.bytes_allocated - heap.bytes_deallocated;

    let started = ProcessTime::now();
    sleep(Duration::from_secs(1)).await;
    let cpu = started.elapsed();
    udx.shutdown();
    Ok([bytes as f64 / f64::from(STREAMS), cpu.as_secs_f64() * 1e6])
}

/// Allocations per million data packets, once a transfer is under way.
pub fn allocations() -> Result<[f64; 1]> {
    async fn write_a_gibibyte(stream: &mut Stream) -> Result<()> {
        for _ in 0..(1 << 30) / CHUNK.len() {
            stream.write_all(&CHUNK).await?;
        }
        Ok(())
    }
    let send = async |mut stream: Stream| {
        write_a_gibibyte(&mut stream).await?;
        let (region, before) = (Region::new(HEAP), stream.stats().traffic.packets_sent);
        write_a_gibibyte(&mut stream).await?;
        let (heap, packets) = (region.change(), stream.stats().traffic.packets_sent - before);
        close(stream).await?;
        Ok((heap.allocations + heap.reallocations) as f64 * 1e6 / packets as f64)
    };
    Ok([Ends::connect(Setup::USUAL, 1)?.run(send, drain)?[0]])
}
