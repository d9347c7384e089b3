//! What every example does before and after its own work.

#![allow(dead_code, reason = "each example uses a part of it")]

use std::net::{Ipv6Addr, SocketAddr};
use std::process;
use std::time::Duration;

use clap::Parser;
use futures_util::stream::{FuturesUnordered, StreamExt};
use tokio::io::{self, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::timeout;
use udx::{LimitTimes, Socket, Stream, Udx};

pub type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Parses the command line and runs `example` on one thread. Any failure is status 1.
pub fn run<A: Parser>(example: impl AsyncFnOnce(A) -> Result) {
    let arguments = A::try_parse().unwrap_or_else(|error| {
        let _ = error.print();
        process::exit(error.use_stderr().into())
    });
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let runtime = runtime.unwrap_or_else(|error| fail(error));
    // Exiting with the runtime alive does not wait for a thread that is blocked on standard input.
    runtime.block_on(example(arguments)).unwrap_or_else(|error| fail(error));
    process::exit(0);
}

fn fail(cause: impl std::fmt::Display) -> ! {
    eprintln!("error: {cause}");
    process::exit(1)
}

/// Names what held a sender back for longest, and the next if that matters too.
pub fn describe_limit(times: LimitTimes) -> String {
    let percent =
        |time: Duration| 100.0 * time.div_duration_f64(times.total().max(Duration::from_nanos(1)));
    let first = times.longest();
    let line = format!("Limited by {first} for {:.0}% of the time", percent(times.get(first)));
    match times.iter().filter(|&(limit, _)| limit != first).max_by_key(|&(_, time)| time) {
        Some((next, time)) if percent(time) >= 10.0 => {
            format!("{line}, and by {next} for {:.0}%", percent(time))
        }
        _ => line,
    }
}

/// Binds `host:port` or `[::1]:port`.
pub async fn bind(udx: &Udx, local: &str) -> Result<Socket> {
    Ok(udx.bind(&udx::dns::lookup_addr(local, None).await?[..])?)
}

/// The addresses of `host:port` that the socket can reach. If there is none, the first of the
/// others, whose use gives the error.
async fn reachable(socket: &Socket, remote: &str) -> Result<Vec<SocketAddr>> {
    let mut found = udx::dns::lookup_addr(remote, None).await?;
    let (first, local) = (found[0], socket.local_addr().ip());
    found.retain(|addr| addr.is_ipv4() == local.is_ipv4() || local == Ipv6Addr::UNSPECIFIED);
    Ok(if found.is_empty() { vec![first] } else { found })
}

/// Picks one address of `host:port`, for a peer that answers no handshake.
pub async fn resolve(socket: &Socket, remote: &str) -> Result<SocketAddr> {
    Ok(reachable(socket, remote).await?[0])
}

/// Dials `host:port`, at whichever of its addresses answers.
pub async fn dial(socket: &Socket, remote: &str) -> Result<Stream> {
    connect_to_any(socket, remote, async |addr| Ok(socket.dial(addr).await?)).await
}

/// Tries `connect` on each address of `host:port`, and returns the first success or the last
/// failure. A wrong address is mostly just silent, so the attempts overlap, as in RFC 8305.
pub async fn connect_to_any<T>(
    socket: &Socket,
    remote: &str,
    connect: impl AsyncFn(SocketAddr) -> Result<T>,
) -> Result<T> {
    const HEAD_START: Duration = Duration::from_millis(250);
    let mut untried = reachable(socket, remote).await?.into_iter();
    let mut attempts = FuturesUnordered::new();
    loop {
        attempts.extend(untried.next().map(|addr| connect(addr)));
        if let Ok(Some(outcome)) = timeout(HEAD_START, attempts.next()).await
            && (outcome.is_ok() || attempts.is_empty() && untried.len() == 0)
        {
            return outcome;
        }
    }
}

/// Does `work` unless a signal interrupts it, and closes `socket`. The streams that are still open
/// are reset, so that their peers need not wait for a timeout.
pub async fn then_close(socket: &Socket, work: impl Future<Output = Result>) -> Result {
    let mut work = Box::pin(work);
    // Biased, so that the signals are caught before the work says that it is ready.
    let outcome = tokio::select! {
        biased;
        Ok(()) = interruption() => Err("interrupted".into()),
        outcome = &mut work => outcome,
    };
    socket.streams().iter().for_each(|stream| stream.destroy());
    drop(work);
    socket.close().await;
    outcome
}

#[cfg(unix)]
async fn interruption() -> io::Result<()> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut termination = signal(SignalKind::terminate())?;
    tokio::select! {
        outcome = tokio::signal::ctrl_c() => outcome,
        _ = termination.recv() => Ok(()),
    }
}

#[cfg(not(unix))]
use tokio::signal::ctrl_c as interruption;

/// Joins standard input and output to `stream`, until it has closed.
pub async fn join_stdio(stream: Stream) -> Result {
    // Watching for the close reports a dead stream even while standard input has nothing to say.
    let handle = stream.handle();
    let closed = async { Ok(handle.closed().await?) };
    let (reader, writer) = stream.into_split();
    tokio::try_join!(biased; pump(reader, io::stdout()), pump(io::stdin(), writer), closed)?;
    Ok(())
}

/// As `tokio::io::copy`, with a buffer that is worth the thread switch which standard I/O costs.
async fn pump(mut from: impl AsyncRead + Unpin, mut to: impl AsyncWrite + Unpin) -> io::Result<()> {
    let mut buffer = vec![0; 256 << 10];
    while let len @ 1.. = from.read(&mut buffer).await? {
        to.write_all(&buffer[..len]).await?;
        to.flush().await?;
    }
    to.shutdown().await
}
