//! What every example does before and after its own work.

use std::net::{Ipv6Addr, SocketAddr};
use std::process;
use std::time::Duration;

use clap::Parser;
use futures_util::stream::{FuturesUnordered, StreamExt};
use tokio::time::timeout;
use udx::{Socket, Udx};

pub type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Parses the command line and runs `example` on one thread. A failure is one line and status 1.
pub fn run<A: Parser>(example: impl AsyncFnOnce(A) -> Result) {
    let arguments = A::try_parse().unwrap_or_else(|error| {
        if !error.use_stderr() {
            error.exit();
        }
        let text = error.to_string();
        let cause = text.trim_start_matches("error: ").lines().take_while(|line| !line.is_empty());
        fail(cause.map(str::trim).collect::<Vec<_>>().join(" "))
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
#[allow(dead_code, reason = "an example needs this or `connect_to_any`")]
pub async fn resolve(socket: &Socket, remote: &str) -> Result<SocketAddr> {
    Ok(reachable(socket, remote).await?[0])
}

/// Tries `connect` on each address of `host:port`, and returns the first success or the last
/// failure. A wrong address is mostly just silent, so the attempts overlap, as in RFC 8305.
#[allow(dead_code, reason = "an example needs this or `resolve`")]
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
