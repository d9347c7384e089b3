//! Reliable, multiplexed, congestion-controlled streams over UDP, for peer-to-peer apps.
//!
//! It speaks the wire protocol of udx-native, the transport under Hyperswarm. There is no
//! encryption: run Noise or TLS over a stream.
//!
//! A [`Udx`] makes [`Socket`]s and [`Stream`]s. Any number of streams share a socket, and plain
//! datagrams pass beside them. [`codec`] turns an application's messages into bytes and back.
//!
//! ```
//! use tokio::io::{AsyncReadExt, AsyncWriteExt};
//!
//! # #[tokio::main] async fn main() -> std::io::Result<()> {
//! let udx = udx::Udx::new();
//! let (client, server) = (udx.bind("127.0.0.1:0")?, udx.bind("127.0.0.1:0")?);
//! let listener = server.listen()?;
//! let mut alice = client.dial(server.local_addr()).await?;
//! let (mut bob, _) = listener.accept().await?;
//!
//! alice.write_all(b"hello").await?;
//! alice.shutdown().await?;
//! let mut greeting = String::new();
//! bob.read_to_string(&mut greeting).await?;
//! assert_eq!(greeting, "hello");
//! # Ok(()) }
//! ```
//!
//! [`Socket::dial`] needs this library at both ends. [`StreamHandle::connect`] has no handshake and
//! talks to any UDX peer, whose address and stream id are learned elsewhere.
//!
//! # Features
//!
//! Both are on by default.
//!
//! - `dns`: the `dns` module, which looks up host names.
//! - `interfaces`: the `interfaces` module, which lists and watches the network interfaces.
//!
//! # Platforms
//!
//! It is tested on Linux, and compiled for Android, macOS, iOS and Windows.

#![warn(missing_docs)]
#![deny(unsafe_code)]

mod address;
mod channel;
pub mod codec;
mod datagram;
#[cfg(feature = "dns")]
pub mod dns;
mod driver;
mod engine;
mod error;
mod family;
#[cfg(feature = "interfaces")]
pub mod interfaces;
mod limit;
mod listener;
mod net;
mod proto;
mod runtime;
#[cfg(test)]
mod sim;
mod socket;
mod stats;
mod stream;
#[cfg(test)]
mod tests;
mod udp;
mod udx;
mod wire;

pub use channel::{Channel, ChannelHandle, ChannelReader, ChannelWriter, Peer, PeerBuilder};
pub use driver::{Descriptor, Driver};
pub use error::{Error, Result};
pub use family::Family;
pub use limit::{Limit, LimitTimes};
pub use listener::Listener;
pub use proto::CongestionState;
pub use socket::{Path, Socket, SocketBuilder};
pub use stats::{SocketStats, StreamStats, Traffic, UdxStats};
pub use stream::{
    Event, MAX_FRAME_LEN, Priority, ReadHalf, Receipt, Stranger, Stream, StreamBuilder,
    StreamHandle, Verdict, WriteHalf,
};
pub use udx::{Udx, UdxBuilder};
