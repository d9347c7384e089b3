//! Sends a file as typed messages, with a progress bar.
//!
//! The sender writes an `Offer`, then `Chunk`s. The receiver answers `Saved` once it has written
//! them all, which says more than an acknowledgement does: that only means they arrived.

mod common;

use std::path::{Path, PathBuf};
use std::time::Duration;

use bytes::{BufMut, Bytes, BytesMut};
use clap::Parser;
use common::Result;
use indicatif::{HumanBytes, ProgressBar, ProgressStyle};
use tokio::fs::{self, File};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use udx::codec::{self, Reader, TypedMessage, Writer};
use udx::{Stream, Udx, Verdict};

/// Transfers one file, unencrypted. With no arguments, both ends run in this process on random data.
#[derive(Parser)]
struct Arguments {
    /// Take a file from the first sender to reach this address
    #[arg(long, value_name = "HOST:PORT", requires = "file", group = "role")]
    listen: Option<String>,
    /// Send a file to the receiver at this address
    #[arg(long, value_name = "HOST:PORT", requires = "file", group = "role")]
    connect: Option<String>,
    /// The file to send, or the new file to save
    #[arg(requires = "role")]
    file: Option<PathBuf>,
}

const SENDER: u32 = 1;
const RECEIVER: u32 = 2;
const CHUNK_LEN: usize = 256 << 10;
const KEEPALIVE: Option<Duration> = Some(Duration::from_secs(5));

struct Offer {
    name: String,
    len: u64,
}

impl TypedMessage for Offer {
    const TAG: u64 = 1;

    fn encode_body(&self, body: &mut Writer) -> codec::Result<()> {
        body.write_prefixed_str(&self.name);
        body.write_varint(self.len);
        Ok(())
    }

    fn decode_body(body: &mut Reader) -> codec::Result<Self> {
        Ok(Self { name: body.read_prefixed_str()?, len: body.read_varint()? })
    }
}

struct Chunk(Bytes);

impl TypedMessage for Chunk {
    const TAG: u64 = 2;

    fn encode_body(&self, body: &mut Writer) -> codec::Result<()> {
        body.write_bytes(&self.0);
        Ok(())
    }

    fn decode_body(body: &mut Reader) -> codec::Result<Self> {
        Ok(Self(body.read_rest()))
    }
}

struct Saved;

impl TypedMessage for Saved {
    const TAG: u64 = 3;

    fn encode_body(&self, _: &mut Writer) -> codec::Result<()> {
        Ok(())
    }

    fn decode_body(_: &mut Reader) -> codec::Result<Self> {
        Ok(Self)
    }
}

fn main() {
    common::run(async |args: Arguments| {
        let udx = Udx::new();
        let outcome = match (args.listen, args.connect, args.file) {
            (Some(address), _, Some(path)) => receive_file(&udx, &address, &path).await,
            (_, Some(address), Some(path)) => send_file(&udx, &address, &path).await,
            _ => demonstrate(&udx).await,
        };
        // After a failure this resets the stream, so that the peer need not wait for a timeout.
        udx.shutdown();
        outcome
    });
}

async fn send_file(udx: &Udx, address: &str, path: &Path) -> Result {
    let unreadable = |error| format!("cannot read {}: {error}", path.display());
    let metadata = fs::metadata(path).await.map_err(unreadable)?;
    let Some(name) = path.file_name().filter(|_| metadata.is_file()) else {
        return Err(format!("{} is not a regular file", path.display()).into());
    };
    let offer = Offer { name: name.to_string_lossy().into(), len: metadata.len() };
    let file = File::open(path).await.map_err(unreadable)?;

    let socket = udx.socket_builder().bind_any(0)?;
    let stream = udx.stream(SENDER)?;
    stream.connect(&socket, RECEIVER, common::resolve(&socket, address).await?)?;
    send(stream, &offer, file, progress_bar()?).await?;
    println!("Sent {:?}, {}", offer.name, HumanBytes(offer.len));
    socket.close().await;
    Ok(())
}

async fn receive_file(udx: &Udx, address: &str, path: &Path) -> Result {
    let socket = common::bind(udx, address).await?;
    let file = File::create_new(path).await;
    let file = file.map_err(|error| format!("cannot create {}: {error}", path.display()))?;
    let stream = await_sender(udx)?;
    eprintln!("ready on {}", socket.local_addr());

    let outcome = tokio::select! {
        outcome = receive(stream, file, progress_bar()?) => outcome,
        Ok(()) = tokio::signal::ctrl_c() => Err("interrupted".into()),
    };
    let offer = outcome.inspect_err(|_| {
        // Part of a file would pass for the whole.
        let _ = std::fs::remove_file(path);
    })?;
    println!("Saved {:?}, {}, as {}", offer.name, HumanBytes(offer.len), path.display());
    socket.close().await;
    Ok(())
}

async fn demonstrate(udx: &Udx) -> Result {
    let socket = udx.bind("127.0.0.1:0")?;
    let (sender, receiver) = (udx.stream(SENDER)?, await_sender(udx)?);
    sender.connect(&socket, RECEIVER, socket.local_addr())?;

    let (mut sent, mut received) = (vec![0; 32 << 20], Vec::new());
    fastrand::fill(&mut sent);
    let offer = Offer { name: "random data".into(), len: sent.len() as u64 };
    tokio::try_join!(
        send(sender, &offer, &sent[..], ProgressBar::hidden()),
        receive(receiver, &mut received, progress_bar()?),
    )?;
    if received != sent {
        return Err("what arrived differs from what was sent".into());
    }
    println!("Transferred {} of {}, verified", HumanBytes(offer.len), offer.name);
    Ok(())
}

/// Opens a stream that takes the source of its first packet for the sender.
fn await_sender(udx: &Udx) -> Result<Stream> {
    let stream = udx.stream(RECEIVER)?;
    stream.set_firewall(|stream, path| {
        let connected = stream.connect(path.socket(), SENDER, path.remote_addr());
        if connected.is_ok() { Verdict::Accept } else { Verdict::Refuse }
    });
    Ok(stream)
}

async fn send(
    mut stream: Stream,
    offer: &Offer,
    mut source: impl AsyncRead + Unpin,
    progress: ProgressBar,
) -> Result {
    stream.set_keepalive(KEEPALIVE)?;
    stream.write_typed(offer).await?.await?;
    progress.set_length(offer.len);
    let mut buffer = BytesMut::new();
    loop {
        buffer.reserve(CHUNK_LEN);
        let len = source.read_buf(&mut (&mut buffer).limit(CHUNK_LEN)).await?;
        if len == 0 {
            break;
        }
        stream.write_typed(&Chunk(buffer.split().freeze())).await?;
        progress.inc(len as u64);
    }
    check_len(offer, progress.position())?;
    stream.shutdown().await?;
    stream.read_typed::<Saved>().await?.ok_or("the receiver did not save the file")?;
    Ok(stream.closed().await?)
}

async fn receive(
    mut stream: Stream,
    mut sink: impl AsyncWrite + Unpin,
    progress: ProgressBar,
) -> Result<Offer> {
    stream.set_keepalive(KEEPALIVE)?;
    let offer: Offer = stream.read_typed().await?.ok_or("the sender offered no file")?;
    progress.set_length(offer.len);
    while progress.position() <= offer.len
        && let Some(Chunk(bytes)) = stream.read_typed().await?
    {
        sink.write_all(&bytes).await?;
        progress.inc(bytes.len() as u64);
    }
    check_len(&offer, progress.position())?;
    sink.flush().await?;
    // The file is whole even if the sender never hears so. Dropping the stream still delivers this.
    let _ = stream.write_typed(&Saved).await;
    Ok(offer)
}

fn check_len(offer: &Offer, len: u64) -> Result {
    if len != offer.len {
        let Offer { name, len: offered } = offer;
        return Err(format!("{name:?} was offered as {offered} bytes, but {len} came").into());
    }
    Ok(())
}

fn progress_bar() -> Result<ProgressBar> {
    let style = ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes} {bytes_per_sec}")?;
    Ok(ProgressBar::no_length().with_style(style))
}
