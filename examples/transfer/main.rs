//! Sends a file or a folder, with a progress bar.
//!
//! A file takes one stream: an `Offer`, then the bytes. A folder starts with a `FolderOffer`, and
//! then each file goes the same way on a channel of its own. The receiver answers `Saved` once all
//! is on its disk.

#[path = "../common/mod.rs"]
mod common;
mod contents;
mod messages;
mod receive;
mod send;
mod source;
mod target;

use std::path::PathBuf;

use clap::Parser;
use common::Result;
use indicatif::{HumanBytes, ProgressBar};
use messages::Offer;
use udx::{Socket, Udx};

/// Enough for small files to share round trips, and well under any system's limit on open files.
const FILES_AT_ONCE: usize = 64;

/// Transfers a file or a folder, unencrypted. With no arguments, both ends run in this process on
/// random data.
#[derive(Parser)]
#[command(after_help = "In two terminals:
  transfer --listen 127.0.0.1:4977 copy.md
  transfer --connect 127.0.0.1:4977 README.md
Or, for a folder:
  transfer --listen 127.0.0.1:4977 copy
  transfer --connect 127.0.0.1:4977 docs")]
struct Arguments {
    /// Take a file or a folder from the first sender to reach this address
    #[arg(long, value_name = "HOST:PORT", requires = "file", group = "role")]
    listen: Option<String>,
    /// Send a file or a folder to the receiver at this address
    #[arg(long, value_name = "HOST:PORT", requires = "file", group = "role")]
    connect: Option<String>,
    /// The file or folder to send, or the new name to save it under
    #[arg(requires = "role")]
    file: Option<PathBuf>,
}

fn main() {
    common::run(async |args: Arguments| match (args.listen, args.connect, args.file) {
        (Some(address), _, Some(path)) => {
            let socket = common::bind(&Udx::new(), &address).await?;
            common::then_close(&socket, receive::receive(&socket, &path)).await
        }
        (_, Some(address), Some(path)) => {
            let socket = Udx::new().socket_builder().bind_any(0)?;
            common::then_close(&socket, send::send(&socket, &address, &path)).await
        }
        _ => demonstrate(Udx::new().bind("127.0.0.1:0")?).await,
    });
}

async fn demonstrate(socket: Socket) -> Result {
    let listener = socket.listen()?;
    let mut sender = socket.dial(listener.local_addr()).await?;
    let (mut receiver, _) = listener.accept().await?;

    let (mut sent, mut received) = (vec![0; 32 << 20], Vec::new());
    fastrand::fill(&mut sent);
    let offer = Offer { name: "random data".into(), len: sent.len() as u64 };
    let (bar, no_bar) = (contents::progress_bar(&offer), ProgressBar::hidden());
    tokio::try_join!(
        contents::send(&offer, &sent[..], &mut sender, &no_bar),
        contents::receive(&offer, &mut receiver, &mut received, &bar),
    )?;
    drop(bar);
    if received != sent {
        return Err("what arrived differs from what was sent".into());
    }
    println!("Transferred {} of {}, verified", HumanBytes(offer.len), offer.name);
    println!("{}", common::describe_limit(sender.stats().limit_times));
    Ok(())
}
