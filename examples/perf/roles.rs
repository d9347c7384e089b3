//! What each end does.

use std::cell::RefCell;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Instant;

use tokio::io::{self, AsyncRead, AsyncReadExt, AsyncWriteExt, ReadBuf};
use tokio::task::JoinSet;
use udx::Stream;

use crate::common::Result;
use crate::report::{Format, Meter, report_round_trips};

/// Runs a task for each stream, and stops at the first failure.
async fn for_each<T: Send + 'static, F: Future<Output = Result<T>> + Send + 'static>(
    streams: Vec<Stream>,
    task: impl FnMut(Stream) -> F,
) -> Result<Vec<T>> {
    let mut tasks: JoinSet<_> = streams.into_iter().map(task).collect();
    let mut results = Vec::new();
    while let Some(result) = tasks.join_next().await {
        results.push(result??);
    }
    Ok(results)
}

pub async fn send(streams: Vec<Stream>, bytes: u64, size: usize, format: Format) -> Result {
    let meter = Meter::new(Some(bytes.saturating_mul(streams.len() as u64)), format);
    let chunk: Arc<[u8]> = vec![7; bytes.min(size as u64) as usize].into();
    let stats = for_each(streams, |mut stream| {
        let (meter, chunk) = (meter.clone(), chunk.clone());
        async move {
            for start in (0..bytes).step_by(size) {
                let len = (bytes - start).min(size as u64) as usize;
                stream.write_all(&chunk[..len]).await?;
                meter.add(len);
            }
            stream.shutdown().await?;
            stream.closed().await?;
            Ok(stream.stats())
        }
    });
    meter.report("Sent", &stats.await?);
    Ok(())
}

pub async fn recv(streams: Vec<Stream>, format: Format) -> Result {
    let meter = Meter::new(None, format);
    let drained = for_each(streams, |mut stream| {
        let meter = meter.clone();
        async move {
            while let len @ 1.. = read_and_discard(&mut stream).await? {
                meter.add(len);
            }
            Ok(stream)
        }
    });
    let streams = drained.await?;
    meter.report("Received", &[]);
    for_each(streams, async |mut stream| Ok(stream.shutdown().await?)).await?;
    Ok(())
}

/// All streams read into one buffer, as 10,000 buffers would measure the cache.
pub async fn read_and_discard(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<usize> {
    thread_local!(static BUFFER: RefCell<Vec<u8>> = RefCell::new(vec![0; 64 << 10]));
    poll_fn(|cx| {
        BUFFER.with_borrow_mut(|buffer| {
            let mut buffer = ReadBuf::new(buffer);
            Pin::new(&mut *stream).poll_read(cx, &mut buffer).map_ok(|()| buffer.filled().len())
        })
    })
    .await
}

pub async fn ping(mut streams: Vec<Stream>, count: usize, size: usize, format: Format) -> Result {
    let (message, mut reply) = (vec![7; size], vec![0; size]);
    let (reader, writer) = streams[0].split();
    let mut times = Vec::new();
    for _ in 0..count {
        let sent_at = Instant::now();
        tokio::try_join!(writer.write_all(&message), reader.read_exact(&mut reply))?;
        times.push(sent_at.elapsed());
    }
    report_round_trips(times, size, format);
    for_each(streams, async |mut stream| {
        stream.shutdown().await?;
        Ok(stream.closed().await?)
    })
    .await?;
    Ok(())
}

pub async fn echo(streams: Vec<Stream>) -> Result {
    for_each(streams, async |mut stream| {
        let (reader, writer) = stream.split();
        io::copy_buf(reader, writer).await?;
        Ok(writer.shutdown().await?)
    })
    .await?;
    Ok(())
}
