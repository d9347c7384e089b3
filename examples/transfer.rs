//! Sends a file between two typed messages, with a progress bar.
//!
//! The sender writes an `Offer`, then the bytes. The receiver answers `Saved` once they are on its
//! disk, which says more than an acknowledgement does: that only means they arrived.

mod common;

use std::path::{Path, PathBuf};

use clap::Parser;
use common::Result;
use indicatif::{HumanBytes, ProgressBar, ProgressStyle};
use tokio::fs::{self, File};
use tokio::io::{self, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader, BufWriter};
use udx::codec::{self, Reader, TypedMessage, Writer};
use udx::{Socket, Stream, Udx};

/// Transfers one file, unencrypted. With no arguments, both ends run in this process on random data.
#[derive(Parser)]
#[command(after_help = "In two terminals:
  transfer --listen 127.0.0.1:4977 copy.md
  transfer --connect 127.0.0.1:4977 README.md")]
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

/// Worth the thread switch that each call on a file costs.
const BUFFER_LEN: usize = 256 << 10;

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

struct Saved;

impl TypedMessage for Saved {
    const TAG: u64 = 2;

    fn encode_body(&self, _: &mut Writer) -> codec::Result<()> {
        Ok(())
    }

    fn decode_body(_: &mut Reader) -> codec::Result<Self> {
        Ok(Self)
    }
}

/// The name of a file that is not whole yet. Dropping it removes what is still there.
struct Partial(PathBuf);

impl Drop for Partial {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.0);
    }
}

fn main() {
    common::run(async |args: Arguments| match (args.listen, args.connect, args.file) {
        (Some(address), _, Some(path)) => {
            let socket = common::bind(&Udx::new(), &address).await?;
            common::then_close(&socket, receive_file(&socket, &path)).await
        }
        (_, Some(address), Some(path)) => {
            let socket = Udx::new().socket_builder().bind_any(0)?;
            common::then_close(&socket, send_file(&socket, &address, &path)).await
        }
        _ => demonstrate(Udx::new().bind("127.0.0.1:0")?).await,
    });
}

async fn send_file(socket: &Socket, address: &str, path: &Path) -> Result {
    let unreadable = |error| format!("cannot read {}: {error}", path.display());
    let metadata = fs::metadata(path).await.map_err(unreadable)?;
    let Some(name) = path.file_name().filter(|_| metadata.is_file()) else {
        return Err(format!("{} is not a regular file", path.display()).into());
    };
    let offer = Offer { name: name.to_string_lossy().into(), len: metadata.len() };
    let file = File::open(path).await.map_err(unreadable)?;

    let mut stream = common::dial(socket, address).await?;
    send(&mut stream, &offer, progress_bar(&offer)?.wrap_async_read(file)).await?;
    stream.read_typed::<Saved>().await?.ok_or("the receiver did not save the file")?;
    println!("Sent {:?}, {}", offer.name, HumanBytes(offer.len));
    Ok(stream.closed().await?)
}

async fn receive_file(socket: &Socket, path: &Path) -> Result {
    check_is_new(path)?;
    let uncreatable = |error| format!("cannot create {}: {error}", path.display());
    let partial = Partial(path.with_extension(format!("{}.part", std::process::id())));
    let mut file = File::create_new(&partial.0).await.map_err(uncreatable)?;
    let listener = socket.listen()?;
    eprintln!("ready on {}", socket.local_addr());
    let (mut stream, _) = listener.accept().await?;
    drop(listener);

    let offer = receive(&mut stream, &mut file).await?;
    file.sync_all().await?;
    check_is_new(path)?;
    fs::rename(&partial.0, path).await.map_err(uncreatable)?;
    println!("Saved {:?}, {}, as {}", offer.name, HumanBytes(offer.len), path.display());
    // The file is whole even if the sender never hears so.
    let _ = (stream.write_typed(&Saved).await, stream.shutdown().await);
    Ok(())
}

async fn demonstrate(socket: Socket) -> Result {
    let listener = socket.listen()?;
    let mut sender = socket.dial(listener.local_addr()).await?;
    let (mut receiver, _) = listener.accept().await?;

    let (mut sent, mut received) = (vec![0; 32 << 20], Vec::new());
    fastrand::fill(&mut sent);
    let offer = Offer { name: "random data".into(), len: sent.len() as u64 };
    tokio::try_join!(send(&mut sender, &offer, &sent[..]), receive(&mut receiver, &mut received))?;
    if received != sent {
        return Err("what arrived differs from what was sent".into());
    }
    println!("Transferred {} of {}, verified", HumanBytes(offer.len), offer.name);
    Ok(())
}

async fn send(stream: &mut Stream, offer: &Offer, source: impl AsyncRead + Unpin) -> Result {
    stream.write_typed(offer).await?;
    let len = io::copy_buf(&mut BufReader::with_capacity(BUFFER_LEN, source), stream).await?;
    check_len(offer, len)?;
    Ok(stream.shutdown().await?)
}

async fn receive(stream: &mut Stream, sink: impl AsyncWrite + Unpin) -> Result<Offer> {
    let offer: Offer = stream.read_typed().await?.ok_or("the sender offered no file")?;
    let mut sink =
        progress_bar(&offer)?.wrap_async_write(BufWriter::with_capacity(BUFFER_LEN, sink));
    // One byte more than was offered shows that there are too many.
    let len = io::copy_buf(&mut stream.take(offer.len.saturating_add(1)), &mut sink).await?;
    check_len(&offer, len)?;
    Ok(offer)
}

fn check_is_new(path: &Path) -> Result {
    match path.symlink_metadata() {
        Ok(_) => Err(format!("{} exists already", path.display()).into()),
        Err(_) => Ok(()),
    }
}

fn check_len(offer: &Offer, len: u64) -> Result {
    if len != offer.len {
        let Offer { name, len: offered } = offer;
        return Err(format!("{name:?} was offered as {offered} bytes, but {len} came").into());
    }
    Ok(())
}

fn progress_bar(offer: &Offer) -> Result<ProgressBar> {
    let style = ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes} {bytes_per_sec}")?;
    Ok(ProgressBar::new(offer.len).with_style(style))
}
