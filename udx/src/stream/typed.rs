//! Typed messages, one to a frame, an unordered message or a datagram.

use std::net::SocketAddr;

use super::{ReadHalf, Receipt, StreamHandle, WriteHalf};
use crate::codec::{self, TypedMessage};
use crate::error::Result;
use crate::socket::{Path, Socket};

impl WriteHalf {
    /// Queues a typed message as one frame. Await the receipt to learn that the peer has it.
    /// Cancel-safe: a cancelled call writes nothing.
    ///
    /// # Errors
    ///
    /// [`Error::Codec`](crate::Error::Codec), or as for [`write_frame`](Self::write_frame).
    pub async fn write_typed<M: TypedMessage>(&mut self, message: &M) -> Result<Receipt> {
        self.write_frame(&codec::encode(message)?).await
    }
}

impl ReadHalf {
    /// Reads a frame that holds one `M`, or returns `None` if the stream ends between frames.
    /// Cancel-safe.
    ///
    /// Where several types may come, give each frame to a [`Dispatcher`](codec::Dispatcher).
    ///
    /// # Errors
    ///
    /// [`Error::Codec`](crate::Error::Codec) if the frame holds anything else, or as for
    /// [`read_frame`](Self::read_frame). The frame stays unread: read it as another type, or pass
    /// over it with `read_frame`.
    pub async fn read_typed<M: TypedMessage>(&mut self) -> Result<Option<M>> {
        let Some(frame) = self.read_frame().await? else { return Ok(None) };
        Ok(Some(codec::decode(frame.clone()).inspect_err(|_| self.unread_frame(&frame))?))
    }
}

impl StreamHandle {
    /// Sends a typed message unordered and unreliably. Cancel-safe: a cancelled call sends nothing.
    ///
    /// # Errors
    ///
    /// [`Error::Codec`](crate::Error::Codec), or as for [`send_message`](Self::send_message).
    pub async fn send_typed<M: TypedMessage>(&self, message: &M) -> Result<()> {
        self.send_message(&codec::encode(message)?).await
    }

    /// Receives the next unordered message as an `M`, with the path that it came by, or `None`
    /// after a clean close. Cancel-safe.
    ///
    /// # Errors
    ///
    /// [`Error::Codec`](crate::Error::Codec) if the message is anything else, which drops it, or
    /// as for [`recv_message`](Self::recv_message).
    pub async fn recv_typed<M: TypedMessage>(&self) -> Result<Option<(M, Path)>> {
        let Some((message, path)) = self.recv_message().await? else { return Ok(None) };
        Ok(Some((codec::decode(message)?, path)))
    }
}

impl Socket {
    /// Sends a typed message as a plain datagram. Cancel-safe: a cancelled call sends nothing.
    ///
    /// # Errors
    ///
    /// [`Error::Codec`](crate::Error::Codec), or as for [`send_to`](Self::send_to).
    pub async fn send_typed_to<M: TypedMessage>(&self, message: &M, to: SocketAddr) -> Result<()> {
        self.send_to(&codec::encode(message)?, to).await
    }

    /// Receives the next plain datagram, and returns the outcome of decoding it as an `M`, with its
    /// source. Cancel-safe.
    ///
    /// Anyone can send to a socket, so a datagram that does not decode is no error of this call:
    /// `?` in a receive loop does not let a stranger end it.
    ///
    /// # Errors
    ///
    /// As for [`recv_from`](Self::recv_from).
    pub async fn recv_typed_from<M: TypedMessage>(&self) -> Result<(codec::Result<M>, SocketAddr)> {
        let (datagram, from) = self.recv_from().await?;
        Ok((codec::decode(datagram), from))
    }
}
