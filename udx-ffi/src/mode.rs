//! What a stream carries: bytes of its own, or channels.

use std::mem;

use udx::{Error, Peer, PeerBuilder, Stream};

use crate::boundary::{Failure, Result};
use crate::codes::UDX_EINTERNAL;

pub enum Mode {
    Plain(Stream),
    Channels(Peer),
    /// It died as it was turned over to channels, and the Rust API has dropped it.
    Failed(Failure),
}

impl Mode {
    pub fn plain(&mut self) -> Option<&mut Stream> {
        match self {
            Self::Plain(stream) => Some(stream),
            _ => None,
        }
    }

    pub fn peer(&self) -> Result<&Peer> {
        match self {
            Self::Channels(peer) => Ok(peer),
            _ => Err(self.refusal()),
        }
    }

    /// Why a call that needs another mode fails.
    pub fn refusal(&self) -> Failure {
        match self {
            Self::Plain(_) => {
                Failure::invalid("the stream has no channels: call udx_stream_start_channels first")
            }
            Self::Channels(_) => {
                Failure::invalid("the stream carries channels now, and no bytes of its own")
            }
            Self::Failed(failure) => failure.clone(),
        }
    }

    /// `builder` must have valid limits.
    pub fn start_channels(&mut self, builder: &PeerBuilder) -> Result<()> {
        let Some(stream) = self.plain() else { return Err(self.refusal()) };
        // A build that fails drops the stream. An empty write finds an unfit one and leaves it whole.
        match stream.try_write(&[]) {
            Ok(_) | Err(Error::WouldBlock) => {}
            Err(error) => return Err(error.into()),
        }
        if let Self::Plain(stream) = mem::replace(self, Self::Failed(Failure::bare(UDX_EINTERNAL)))
        {
            *self = builder.build(stream).map_or_else(|it| Self::Failed(it.into()), Self::Channels);
        }
        self.peer().map(drop)
    }
}
