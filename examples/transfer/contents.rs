//! The bytes of one file, on a stream or on a channel.

use indicatif::{ProgressBar, ProgressStyle};
use tokio::io::{self, AsyncBufRead, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::io::{BufReader, BufWriter};

use crate::common::Result;
use crate::messages::Offer;

/// Worth the thread switch that each call on a file costs.
const BUFFER_LEN: usize = 256 << 10;

pub async fn send(
    offer: &Offer,
    source: impl AsyncRead + Unpin,
    to: &mut (impl AsyncWrite + Unpin),
    bar: &ProgressBar,
) -> Result {
    copy(offer, BufReader::with_capacity(BUFFER_LEN, source), to, bar).await?;
    Ok(to.shutdown().await?)
}

pub async fn receive(
    offer: &Offer,
    from: impl AsyncBufRead + Unpin,
    sink: impl AsyncWrite + Unpin,
    bar: &ProgressBar,
) -> Result {
    copy(offer, from, &mut BufWriter::with_capacity(BUFFER_LEN, sink), bar).await
}

async fn copy(
    Offer { name, len: offered }: &Offer,
    from: impl AsyncBufRead + Unpin,
    to: &mut (impl AsyncWrite + Unpin),
    bar: &ProgressBar,
) -> Result {
    // One byte more than was offered shows that there are too many.
    let mut from = from.take(offered.saturating_add(1));
    let len = io::copy_buf(&mut from, &mut bar.wrap_async_write(to)).await?;
    if len != *offered {
        return Err(format!("{name:?} was offered as {offered} bytes, but {len} came").into());
    }
    Ok(())
}

/// It is drawn only on a terminal, and cleared when it is dropped.
pub fn progress_bar(offer: &Offer) -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes} {bytes_per_sec}");
    ProgressBar::new(offer.len).with_style(style.expect("a valid template"))
}
