//! Measures throughput and round trips, with the library's default settings.

#[path = "../common/mod.rs"]
mod common;
mod files;
mod plot;
mod report;
mod roles;

use std::net::SocketAddr;
use std::num::{NonZeroU32, NonZeroUsize};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use clap::{Args, Parser, Subcommand};
use common::Result;
use report::Format;
use udx::{Peer, Priority, Socket, Stream, Udx};

/// Measures throughput and round trips. With no role, both ends run in this process.
#[derive(Parser)]
#[command(after_help = "In two terminals:
  perf recv --bind 127.0.0.1:4977 --remote 127.0.0.1:4978
  perf send --bind 127.0.0.1:4978 --remote 127.0.0.1:4977 --bytes 1000000000
Or, with a channel for each file:
  perf serve --bind 127.0.0.1:4977
  perf fetch --bind 127.0.0.1:0 --remote 127.0.0.1:4977 --files 1000 --bytes 30000 --at-once 64")]
struct Arguments {
    #[command(subcommand)]
    role: Option<Role>,
    /// Report as one JSON object on one line
    #[arg(long, global = true)]
    json: bool,
    /// Draw the sender's rate, round trip, windows, losses and limit over time. For `send`, or no role
    #[arg(long, global = true, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
}

#[derive(Subcommand)]
enum Role {
    #[command(flatten)]
    Paired(PairedRole),
    /// Listen, and give each channel as many bytes as it asks for
    Serve {
        /// The local address
        #[arg(long, value_name = "HOST:PORT")]
        bind: String,
    },
    /// Dial `serve` once, and fetch files, each on a new channel
    Fetch(Fetch),
}

#[derive(Args)]
struct Fetch {
    /// The local address
    #[arg(long, value_name = "HOST:PORT")]
    bind: String,
    /// The server's address
    #[arg(long, value_name = "HOST:PORT")]
    remote: String,
    /// How many files
    #[arg(long)]
    files: u64,
    /// The bytes in each
    #[arg(long)]
    bytes: u64,
    /// How many to fetch at a time
    #[arg(long, default_value = "1")]
    at_once: NonZeroUsize,
}

/// The roles whose ends are given each other's address, and need no handshake.
#[derive(Subcommand)]
enum PairedRole {
    /// Write to every stream, end it, and wait for it to close
    Send {
        #[command(flatten)]
        ends: Ends,
        /// How much to write to each stream
        #[arg(long)]
        bytes: u64,
        /// The size of each write
        #[arg(long, default_value = "65536")]
        size: NonZeroUsize,
        /// Give way to other traffic on the path
        #[arg(long)]
        background: bool,
        /// Cap all streams together at this many Mbit/s on the wire
        #[arg(long, value_name = "N")]
        max_mbit: Option<f64>,
    },
    /// Read every stream to its end
    Recv(Ends),
    /// Time round trips on the first stream, one at a time
    Ping {
        #[command(flatten)]
        ends: Ends,
        /// How many round trips
        #[arg(long)]
        count: NonZeroUsize,
        /// The bytes in each
        #[arg(long, default_value = "64")]
        size: NonZeroUsize,
    },
    /// Write back what is read
    Echo(Ends),
}

#[derive(Args)]
struct Ends {
    /// The local address
    #[arg(long, value_name = "HOST:PORT")]
    bind: String,
    /// The peer's address
    #[arg(long, value_name = "HOST:PORT")]
    remote: String,
    /// How many streams share the socket
    #[arg(long, default_value = "1")]
    streams: NonZeroU32,
    /// The id of the first stream, and of its peer
    #[arg(long, default_value_t = 1)]
    first_id: u32,
}

fn main() {
    common::run(async |args: Arguments| {
        let format = if args.json { Format::Json } else { Format::Text };
        let plot = args.plot.as_deref();
        if plot.is_some()
            && !matches!(args.role, None | Some(Role::Paired(PairedRole::Send { .. })))
        {
            return Err("--plot is for `send`, since only a sender knows what limits it".into());
        }
        match args.role {
            Some(Role::Paired(role)) => play(role, format, plot).await,
            Some(Role::Serve { bind }) => serve(&bind).await,
            Some(Role::Fetch(job)) => fetch(job, format).await,
            None => play_both_ends(format, plot).await,
        }
    });
}

async fn serve(bind: &str) -> Result {
    let socket = common::bind(&Udx::new(), bind).await?;
    let listener = socket.listen()?;
    eprintln!("ready on {}", socket.local_addr());
    files::serve(listener).await
}

async fn fetch(job: Fetch, format: Format) -> Result {
    let socket = common::bind(&Udx::new(), &job.bind).await?;
    common::then_close(&socket, async {
        eprintln!("ready on {}", socket.local_addr());
        let peer = Peer::new(common::dial(&socket, &job.remote).await?)?;
        files::fetch(peer, job.files, job.bytes, job.at_once.get(), format).await
    })
    .await
}

async fn play(role: PairedRole, format: Format, plot: Option<&Path>) -> Result {
    let (PairedRole::Send { ends, .. }
    | PairedRole::Recv(ends)
    | PairedRole::Ping { ends, .. }
    | PairedRole::Echo(ends)) = &role;
    let last_id = ends.first_id.checked_add(ends.streams.get() - 1);
    let ids = ends.first_id..=last_id.ok_or("the stream ids would pass 4294967295")?;
    let udx = Udx::new();
    let socket = common::bind(&udx, &ends.bind).await?;
    let streams = open(&udx, &socket, common::resolve(&socket, &ends.remote).await?, ids)?;
    if let PairedRole::Send { background, max_mbit, .. } = role {
        udx.set_send_rate_limit(max_mbit.map(|mbit| (mbit * 125_000.0) as u64))?;
        if background {
            streams.iter().try_for_each(|stream| stream.set_priority(Priority::Background))?;
        }
    }
    eprintln!("ready on {}", socket.local_addr());

    match role {
        PairedRole::Send { bytes, size, .. } => {
            plot::record(plot, streams, |streams| roles::send(streams, bytes, size.get(), format))
                .await?
        }
        PairedRole::Recv(_) => roles::recv(streams, format).await?,
        PairedRole::Ping { count, size, .. } => {
            roles::ping(streams, count.get(), size.get(), format).await?
        }
        PairedRole::Echo(_) => roles::echo(streams).await?,
    }
    socket.close().await;
    Ok(())
}

async fn play_both_ends(format: Format, plot: Option<&Path>) -> Result {
    let (here, there) = (Udx::new(), Udx::new());
    let (a, b) = (here.bind("127.0.0.1:0")?, there.bind("127.0.0.1:0")?);
    let near = |id| open(&here, &a, b.local_addr(), id..=id);
    let far = |id| open(&there, &b, a.local_addr(), id..=id);
    if format == Format::Text {
        println!("Both ends share one thread. Run `send` and `recv` apart for the full speed.");
    }
    let send = plot::record(plot, near(1)?, |streams| roles::send(streams, 2 << 30, 65536, format));
    tokio::try_join!(send, roles::recv(far(1)?, Format::Silent))?;
    tokio::try_join!(roles::ping(near(2)?, 10_000, 64, format), roles::echo(far(2)?))?;
    Ok(())
}

fn open(
    udx: &Udx,
    socket: &Socket,
    remote: SocketAddr,
    ids: RangeInclusive<u32>,
) -> Result<Vec<Stream>> {
    let connect = |id| {
        let stream = udx.stream(id)?;
        stream.connect(socket, id, remote)?;
        Ok(stream)
    };
    ids.map(connect).collect()
}
