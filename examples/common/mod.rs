//! What every example does before and after its own work.

use std::net::{Ipv6Addr, SocketAddr};
use std::process;

use clap::Parser;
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

/// Looks up `host:port`, preferring an address that the socket can reach.
pub async fn resolve(socket: &Socket, remote: &str) -> Result<SocketAddr> {
    let found = udx::dns::lookup_addr(remote, None).await?;
    let local = socket.local_addr().ip();
    let is_reachable =
        |addr: &&SocketAddr| addr.is_ipv4() == local.is_ipv4() || local == Ipv6Addr::UNSPECIFIED;
    Ok(*found.iter().find(is_reachable).unwrap_or(&found[0]))
}
