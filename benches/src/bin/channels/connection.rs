//! What the jobs need of a transport.

use std::cell::Cell;
use std::rc::Rc;

use anyhow::{Context, Result};
use tokio::io::{AsyncRead, AsyncWrite};
use udx::{Channel, ChannelReader, ChannelWriter, Peer, ReadHalf, Stream, WriteHalf};

/// Dropping a writer ends its direction, without a wait for the peer.
pub trait Connection: Clone + 'static {
    type Reader: AsyncRead + Unpin;
    type Writer: AsyncWrite + Unpin;

    async fn open(&self) -> Result<(Self::Writer, Self::Reader)>;
    async fn accept(&self) -> Result<(Self::Writer, Self::Reader)>;
}

impl Connection for quinn::Connection {
    type Reader = quinn::RecvStream;
    type Writer = quinn::SendStream;

    async fn open(&self) -> Result<(Self::Writer, Self::Reader)> {
        Ok(self.open_bi().await?)
    }

    async fn accept(&self) -> Result<(Self::Writer, Self::Reader)> {
        Ok(self.accept_bi().await?)
    }
}

impl Connection for Peer {
    type Reader = ChannelReader;
    type Writer = ChannelWriter;

    async fn open(&self) -> Result<(Self::Writer, Self::Reader)> {
        Ok(halves(Peer::open(self).await?))
    }

    async fn accept(&self) -> Result<(Self::Writer, Self::Reader)> {
        Ok(halves(Peer::accept(self).await?))
    }
}

fn halves(channel: Channel) -> (ChannelWriter, ChannelReader) {
    let (reader, writer) = channel.into_split();
    (writer, reader)
}

/// A plain stream, which can be opened once.
#[derive(Clone)]
pub struct Plain(Rc<Cell<Option<Stream>>>);

impl Plain {
    pub fn new(stream: Stream) -> Self {
        Self(Rc::new(Cell::new(Some(stream))))
    }
}

impl Connection for Plain {
    type Reader = ReadHalf;
    type Writer = WriteHalf;

    async fn open(&self) -> Result<(Self::Writer, Self::Reader)> {
        let (reader, writer) = self.0.take().context("there is only one stream")?.into_split();
        Ok((writer, reader))
    }

    async fn accept(&self) -> Result<(Self::Writer, Self::Reader)> {
        self.open().await
    }
}
