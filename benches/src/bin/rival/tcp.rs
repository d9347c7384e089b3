//! The kernel's TCP, with a connection for each stream.

use anyhow::{Context, Result};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

use crate::{Args, Role, workload};

pub async fn run(args: &Args) -> Result<()> {
    rlimit::increase_nofile_limit(u64::MAX).context("cannot raise the limit on open files")?;
    if args.role.listens() {
        let listener = listen(args).with_context(|| format!("cannot listen on {}", args.bind))?;
        workload::announce_ready();
        workload::run(args, async || tune(listener.accept().await?.0, args)).await
    } else {
        workload::run(args, async || {
            let stream = TcpStream::connect(args.remote).await;
            tune(stream.with_context(|| format!("cannot connect to {}", args.remote))?, args)
        })
        .await
    }
}

/// The backlog fits every connection, since one that overflows it is retried a second later.
fn listen(args: &Args) -> std::io::Result<TcpListener> {
    let socket = if args.bind.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.bind(args.bind)?;
    socket.listen(args.streams.get())
}

/// Gives TCP its best setting for the job: Nagle's algorithm helps only a flow of small writes.
fn tune(stream: TcpStream, args: &Args) -> Result<TcpStream> {
    stream.set_nodelay(!matches!(args.role, Role::Send) || args.size.get() > 1500)?;
    Ok(stream)
}
