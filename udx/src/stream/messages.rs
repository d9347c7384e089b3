//! Unordered, unreliable messages beside a stream's bytes.

use std::task::{Context, Poll};

use bytes::Bytes;
use tokio::task::coop::consume_budget;

use super::StreamHandle;
use crate::error::{Error, Result};
use crate::net::{Locked, Seat, Topic, Wait};
use crate::socket::Path;

type Received = Result<Option<(Bytes, Path)>>;

/// # Messages
impl StreamHandle {
    /// Sends an unordered, unreliable message, which may be empty, once the kernel has room.
    /// Messages are not congestion-controlled. Cancel-safe: a cancelled call sends nothing.
    ///
    /// # Errors
    ///
    /// [`Error::MessageTooLarge`], [`Error::NotConnected`], [`Error::RelayConflict`], or
    /// [`Error::Io`] if the system refuses.
    pub async fn send_message(&self, message: &[u8]) -> Result<()> {
        consume_budget().await;
        loop {
            self.message_room().until().await?;
            match self.try_send_message(message) {
                // Others have filled the queue meanwhile.
                Err(Error::QueueFull) => {}
                sent => return sent,
            }
        }
    }

    /// Ready when [`try_send_message`](Self::try_send_message) would go straight to the kernel. Only
    /// the last call's waker is woken.
    ///
    /// # Errors
    ///
    /// [`Error::NotConnected`], [`Error::RelayConflict`], or the error that the stream died of.
    pub fn poll_send_message_ready(&self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        self.message_room().poll(cx)
    }

    fn message_room(&self) -> Wait<'_, impl FnMut(&mut Locked) -> Option<Result<()>>> {
        self.inner.wait(Seat::Room, |stream, host| stream.poll_message_room(host))
    }

    /// Sends a message without waiting. If the kernel has no room, it is queued.
    ///
    /// # Errors
    ///
    /// As for [`send_message`](Self::send_message), or [`Error::QueueFull`].
    pub fn try_send_message(&self, message: &[u8]) -> Result<()> {
        self.inner.send_message(message)
    }

    /// The longest message that fits the present MTU: at least 1,152 bytes over IPv4 and 1,132 over
    /// IPv6. See [`set_large_messages`](Self::set_large_messages) for more.
    pub fn max_message_len(&self) -> usize {
        self.inner.with(|stream| stream.max_message_len())
    }

    /// Receives the next message and the path that it came by, or `None` after a clean close.
    /// Cancel-safe.
    ///
    /// # Errors
    ///
    /// The error that the stream died of, once the queued messages are read.
    pub async fn recv_message(&self) -> Result<Option<(Bytes, Path)>> {
        self.message().until().await
    }

    /// As [`recv_message`](Self::recv_message), for a caller that polls. Only the last call's waker
    /// is woken.
    ///
    /// # Errors
    ///
    /// As for [`recv_message`](Self::recv_message).
    pub fn poll_recv_message(&self, cx: &mut Context<'_>) -> Poll<Result<Option<(Bytes, Path)>>> {
        self.message().poll(cx)
    }

    /// As [`recv_message`](Self::recv_message), without waiting.
    ///
    /// # Errors
    ///
    /// [`Error::WouldBlock`], or as for [`recv_message`](Self::recv_message).
    pub fn try_recv_message(&self) -> Result<Option<(Bytes, Path)>> {
        self.message().now()?
    }

    fn message(&self) -> Wait<'_, impl FnMut(&mut Locked) -> Option<Received>> {
        let key = self.inner.key;
        Wait::new(&self.inner.udx, Topic::News(key), Seat::Message, move |locked| {
            let (stream, host) = locked.engine.stream_for_io(key);
            let next = stream.poll_message(host)?;
            Some(
                next.map(|it| it.map(|(payload, from)| (payload, Path::from_inner(locked, &from)))),
            )
        })
    }
}
