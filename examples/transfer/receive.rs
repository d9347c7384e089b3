//! The end that listens and saves.

use std::path::Path;

use futures_util::stream::{self, StreamExt, TryStreamExt};
use indicatif::ProgressBar;
use tokio::fs::File;
use tokio::io::AsyncWriteExt;
use udx::{Error, Peer, Socket, Stream};

use crate::common::Result;
use crate::contents::{self, progress_bar};
use crate::messages::{FolderOffer, Offer, Saved};
use crate::target::Partial;

pub async fn receive(socket: &Socket, path: &Path) -> Result {
    let (mut partial, file) = Partial::create(path)?;
    let listener = socket.listen()?;
    eprintln!("ready on {}", socket.local_addr());
    let (mut stream, _) = listener.accept().await?;
    drop(listener);

    match stream.read_typed::<FolderOffer>().await {
        Ok(Some(offer)) => {
            partial.make_folder(file)?;
            receive_folder(stream, offer, partial, path).await
        }
        // A message of another type stays unread.
        Ok(None) | Err(Error::Codec(_)) => receive_file(stream, file.into(), partial, path).await,
        Err(error) => Err(error.into()),
    }
}

async fn receive_file(mut stream: Stream, mut file: File, partial: Partial, path: &Path) -> Result {
    let offer: Offer = stream.read_typed().await?.ok_or("the sender offered no file")?;
    contents::receive(&offer, &mut stream, &mut file, &progress_bar(&offer)).await?;
    file.sync_all().await?;
    partial.rename(path)?;
    println!("Saved {offer}, as {}", path.display());
    // The file is whole even if the sender never hears so.
    let _ = (stream.write_typed(&Saved).await, stream.shutdown().await);
    Ok(())
}

async fn receive_folder(
    mut stream: Stream,
    offer: FolderOffer,
    partial: Partial,
    path: &Path,
) -> Result {
    for _ in 0..offer.subfolders {
        let name = stream.read_frame().await?.ok_or("the list of folders was cut short")?;
        partial.create_subfolder(str::from_utf8(&name).or(Err("a folder's name is not UTF-8"))?)?;
    }

    // With this limit, the sender can open no more channels than are being read.
    let peer = Peer::builder().channel_limit(crate::FILES_AT_ONCE as u32).build(stream)?;
    let bar = progress_bar(&offer.whole);
    let save = |_| receive_on_channel(&peer, &partial, &bar);
    stream::iter(0..offer.files)
        .map(Ok)
        .try_for_each_concurrent(crate::FILES_AT_ONCE, save)
        .await?;
    drop(bar);
    partial.rename(path)?;
    println!("Saved {offer}, as {}", path.display());
    // The folder is whole even if the sender never hears so.
    if let Ok(mut channel) = peer.open().await {
        let _ = channel.write_typed(&Saved).await;
    }
    peer.close(0, b"").await;
    Ok(())
}

async fn receive_on_channel(peer: &Peer, folder: &Partial, bar: &ProgressBar) -> Result {
    let mut channel = peer.accept().await?;
    let offer: Offer = channel.read_typed().await?.ok_or("a channel offered no file")?;
    let mut file = File::from(folder.create_file(&offer.name)?);
    contents::receive(&offer, &mut channel, &mut file, bar).await?;
    Ok(file.sync_all().await?)
}
