//! The end that dials and sends.

use std::path::Path;

use futures_util::stream::{self, StreamExt, TryStreamExt};
use indicatif::ProgressBar;
use tokio::fs::{self, File};
use udx::{Peer, Socket};

use crate::common::{self, Result};
use crate::contents::{self, progress_bar};
use crate::messages::{FolderOffer, Offer, Saved};
use crate::source::Listing;

pub async fn send(socket: &Socket, address: &str, path: &Path) -> Result {
    let unreadable = |error| format!("cannot read {}: {error}", path.display());
    let metadata = fs::metadata(path).await.map_err(unreadable)?;
    let name = path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into();
    if metadata.is_dir() {
        send_folder(socket, address, name, path).await
    } else if metadata.is_file() {
        let file = File::open(path).await.map_err(unreadable)?;
        send_file(socket, address, Offer { name, len: metadata.len() }, file).await
    } else {
        Err(format!("{} is not a regular file or a folder", path.display()).into())
    }
}

async fn send_file(socket: &Socket, address: &str, offer: Offer, file: File) -> Result {
    let mut stream = common::dial(socket, address).await?;
    stream.write_typed(&offer).await?;
    contents::send(&offer, file, &mut stream, &progress_bar(&offer)).await?;
    stream.read_typed::<Saved>().await?.ok_or("the receiver did not save the file")?;
    println!("Sent {offer}\n{}", common::describe_limit(stream.stats().limit_times));
    Ok(stream.closed().await?)
}

async fn send_folder(socket: &Socket, address: &str, name: String, root: &Path) -> Result {
    let Listing { subfolders, files } = Listing::of(root)?;
    let offer = FolderOffer {
        whole: Offer { name, len: files.iter().map(|file| file.len).sum() },
        subfolders: subfolders.len() as u64,
        files: files.len() as u64,
    };
    let mut stream = common::dial(socket, address).await?;
    stream.write_typed(&offer).await?;
    for name in subfolders {
        stream.write_frame(name.as_bytes()).await?;
    }

    let (peer, bar) = (Peer::new(stream)?, progress_bar(&offer.whole));
    let send = |file| send_on_channel(&peer, root, file, &bar);
    stream::iter(&files).map(Ok).try_for_each_concurrent(crate::FILES_AT_ONCE, send).await?;
    let answer = peer.accept().await?.read_typed::<Saved>().await?;
    answer.ok_or("the receiver did not save the folder")?;
    drop(bar);
    println!("Sent {offer}\n{}", common::describe_limit(peer.stats().limit_times));
    peer.close(0, b"").await;
    Ok(())
}

async fn send_on_channel(peer: &Peer, root: &Path, offer: &Offer, bar: &ProgressBar) -> Result {
    let path = root.join(&offer.name);
    let file = File::open(&path).await.map_err(|error| format!("cannot read {path:?}: {error}"))?;
    let mut channel = peer.open().await?;
    channel.write_typed(offer).await?;
    contents::send(offer, file, &mut channel, bar).await
}
