//! Everything that can be done to a stream from any task.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::net::SocketAddr;
use std::sync::Arc;

use bytes::Bytes;
use tokio::task::coop::consume_budget;

use super::{Event, Receipt};
use crate::error::{Error, Result};
use crate::net;
use crate::socket::{Path, Socket};
use crate::stats::StreamStats;

/// A firewall hook's answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Process the packet as if it came from the peer.
    Accept,
    /// Drop the packet without a reply, and count it.
    Refuse,
}

/// Controls a stream: everything but reading and writing its bytes.
///
/// A [`Stream`](crate::Stream) and each of its halves dereference to one, and
/// [`handle`](Self::handle) makes a cheap copy for another task. Handles of one stream compare
/// equal. A handle does not keep its stream open.
///
/// Once the stream has died, every method that can fail gives the error that it died of. After a
/// clean close, those that need an open stream give [`Error::StreamClosed`].
#[derive(Clone)]
pub struct StreamHandle {
    pub(super) inner: Arc<net::Stream>,
}

impl StreamHandle {
    pub(crate) fn from_inner(inner: Arc<net::Stream>) -> Self {
        Self { inner }
    }

    /// Another handle of this stream.
    pub fn handle(&self) -> Self {
        self.clone()
    }

    /// Points the stream at its peer. There is no handshake, so this sends nothing, except to
    /// acknowledge data that the firewall has accepted already.
    ///
    /// # Errors
    ///
    /// [`Error::AlreadyConnected`], [`Error::InvalidRemote`], [`Error::FamilyMismatch`],
    /// [`Error::ForeignHandle`], [`Error::SocketClosed`], [`Error::RelayCycle`], or
    /// [`Error::InvalidInput`] for a link-local IPv6 address without a scope id.
    pub fn connect(&self, socket: &Socket, remote_id: u32, remote_addr: SocketAddr) -> Result<()> {
        self.inner.connect(socket.inner.path_to(remote_addr)?, remote_id, None)
    }

    /// As [`connect`](Self::connect), for a peer whose first packet has the number `ack`.
    ///
    /// # Errors
    ///
    /// As for [`connect`](Self::connect), or [`Error::InvalidInput`] if packets were accepted
    /// already with another number.
    pub fn connect_with_ack(
        &self,
        socket: &Socket,
        remote_id: u32,
        remote_addr: SocketAddr,
        ack: u32,
    ) -> Result<()> {
        self.inner.connect(socket.inner.path_to(remote_addr)?, remote_id, Some(ack))
    }

    /// As [`connect`](Self::connect), on a path by which something has come from the peer. The
    /// stream then sends from the address that the peer knows, even if the host has several.
    ///
    /// # Errors
    ///
    /// As for [`connect`](Self::connect).
    pub fn connect_path(&self, path: &Path, remote_id: u32) -> Result<()> {
        self.inner.connect(path.to_inner()?, remote_id, None)
    }

    /// Waits until the stream has been connected, as by its firewall hook. Cancel-safe.
    ///
    /// # Errors
    ///
    /// The error that the stream died of, if it did so unconnected.
    pub async fn connected(&self) -> Result<()> {
        self.inner.connected().await
    }

    /// Moves a live stream to another path, at once and without loss. The MTU and the congestion
    /// state start afresh. Moving to the present path only lets the system pick the source address
    /// anew, which is what to do when the host has changed networks. A peer that has not followed
    /// after a third of the timeout is sent to from the old address again.
    ///
    /// The move is complete, and the receipt resolves, when everything written before it is
    /// acknowledged; until then the old socket stays busy. Packets from the old path are accepted
    /// until one timeout after the peer is first heard on the new one. The peer learns of the move
    /// by roaming or through its firewall. A roaming peer is also told this stream's id, so it can
    /// follow off a relay, but not onto one. Keep the old path, such as a relay, working until
    /// [`path_confirmed`](Self::path_confirmed).
    ///
    /// # Errors
    ///
    /// [`Error::NotConnected`], or as for [`connect`](Self::connect).
    pub fn change_remote(
        &self,
        socket: &Socket,
        remote_id: u32,
        remote_addr: SocketAddr,
    ) -> Result<Receipt> {
        let offset = self.inner.change_remote(socket.inner.path_to(remote_addr)?, remote_id)?;
        Ok(Receipt { stream: self.handle(), offset })
    }

    /// Waits until the peer has been heard on the present path, and nothing that it sent before is
    /// missing. From then on the peer needs the old path no more. A silent peer is asked with
    /// heartbeats, and one that never follows is waited for without limit. Cancel-safe.
    ///
    /// # Errors
    ///
    /// The error that the stream died of, or [`Error::RelayConflict`] on a leg.
    pub async fn path_confirmed(&self) -> Result<()> {
        self.inner.path_confirmed().await
    }

    /// Sets the hook that decides on each packet from outside the stream's path, which before
    /// [`connect`](Self::connect) is every packet. Without a hook they are all refused.
    /// It is also asked about a path that the stream has left, if the peer seems to have gone back.
    ///
    /// The hook runs on the socket's task with no lock held, and must not block. It may call any
    /// method of the handle that it is given, such as `connect` or `change_remote`. If it panics,
    /// this stream fails with [`Error::FirewallPanicked`]. It is dropped when the stream closes.
    ///
    /// ```
    /// use udx::Verdict;
    ///
    /// let stream = udx::Udx::new().stream(1)?;
    /// // Take the first packet's source for the peer, whose id is known to be 2.
    /// stream.set_firewall(|stream, path| match stream.connect(path.socket(), 2, path.remote_addr()) {
    ///     Ok(()) => Verdict::Accept,
    ///     Err(_) => Verdict::Refuse,
    /// });
    /// # Ok::<(), udx::Error>(())
    /// ```
    pub fn set_firewall(
        &self,
        hook: impl Fn(&StreamHandle, &Path) -> Verdict + Send + Sync + 'static,
    ) {
        self.inner.set_firewall(Some(Arc::new(
            move |stream: &Arc<net::Stream>, from: &net::Path| {
                hook(&Self::from_inner(stream.clone()), &Path::from_inner(from.clone()))
                    == Verdict::Accept
            },
        )));
    }

    /// Removes the hook, so that every packet from outside the stream's path is refused.
    pub fn clear_firewall(&self) {
        self.inner.set_firewall(None);
    }

    /// Forwards every packet that this stream accepts to `destination`'s peer. Call it both ways to
    /// make a relay.
    ///
    /// Both streams become legs, which keep no data and send nothing of their own. Wire legs before
    /// they are connected or given a firewall, so that neither takes a packet for itself. Up to
    /// 64 KiB of packets wait for a destination that is not connected. A forwarded reset closes
    /// this leg, and closing a leg closes those that relay to it.
    ///
    /// A udx-native peer that moves to another socket sends its last relayed packets from that
    /// socket. Give its leg a firewall that accepts them, or it may time out.
    ///
    /// # Errors
    ///
    /// [`Error::RelayCycle`], [`Error::RelayConflict`] if either stream has carried data,
    /// [`Error::ForeignHandle`], or [`Error::InvalidInput`] if this one relays already or either
    /// was dialled or accepted, since the two peers would not share their packet numbers.
    pub fn relay_to(&self, destination: &StreamHandle) -> Result<()> {
        self.inner.relay_to(&destination.inner)
    }

    /// Sends an unordered, unreliable message, which may be empty, once the kernel has room.
    /// Messages are not congestion-controlled. Cancel-safe: a cancelled call sends nothing.
    ///
    /// # Errors
    ///
    /// [`Error::MessageTooLarge`], [`Error::NotConnected`], [`Error::RelayConflict`], or
    /// [`Error::Io`] if the system refuses.
    pub async fn send_message(&self, message: &[u8]) -> Result<()> {
        consume_budget().await;
        self.inner.send_message_when_writable(message).await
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
        self.inner.max_message_len()
    }

    /// Receives the next message and the path that it came by, or `None` after a clean close.
    /// Cancel-safe.
    ///
    /// # Errors
    ///
    /// The error that the stream died of, once the queued messages are read.
    pub async fn recv_message(&self) -> Result<Option<(Bytes, Path)>> {
        let message = self.inner.recv_message().await?;
        Ok(message.map(|(payload, from)| (payload, Path::from_inner(from))))
    }

    /// Takes the oldest unread event, or returns `None` after [`Event::Closed`]. Events are queued
    /// from the stream's creation, and each goes to one caller. Cancel-safe.
    pub async fn next_event(&self) -> Option<Event> {
        self.inner.next_event().await.map(Event::from_inner)
    }

    /// Waits until the peer has acknowledged everything written before this call. Cancel-safe.
    ///
    /// # Errors
    ///
    /// The error that the stream died of, if it died first.
    pub fn acked(&self) -> impl Future<Output = Result<()>> + Send + '_ {
        self.acked_to(self.written())
    }

    /// How many bytes have been written to the stream, frame prefixes included.
    pub fn written(&self) -> u64 {
        self.inner.written()
    }

    /// Waits until the peer has acknowledged the first `offset` bytes. It is a [`Receipt`] for
    /// those who would rather keep a number, from [`written`](Self::written) or
    /// [`Receipt::offset`]. Cancel-safe.
    ///
    /// # Errors
    ///
    /// The error that the stream died of, or [`Error::StreamClosed`] if it closed short of `offset`.
    pub async fn acked_to(&self, offset: u64) -> Result<()> {
        self.inner.acked(offset).await
    }

    /// Waits until the stream has closed. That is clean when both sides have ended and all data is
    /// acknowledged; what is unread can still be read. Cancel-safe.
    ///
    /// # Errors
    ///
    /// The error that the stream died of.
    pub async fn closed(&self) -> Result<()> {
        self.inner.closed().await
    }

    /// Whether the stream has closed, cleanly or not.
    pub fn is_closed(&self) -> bool {
        self.inner.is_closed()
    }

    /// Aborts the stream at once and drops its data. This side fails with [`Error::Destroyed`], and
    /// the peer with [`Error::Reset`]. The reset is repeated in case it is lost, for as long as the
    /// timeout or until the socket has closed. It does nothing to a closed stream.
    pub fn destroy(&self) {
        self.inner.abort(Error::Destroyed);
    }

    /// This stream's id.
    pub fn id(&self) -> u32 {
        self.inner.id()
    }

    /// The peer's id, once connected.
    pub fn remote_id(&self) -> Option<u32> {
        self.inner.remote().map(|(_, id)| id)
    }

    /// The socket that the stream sends from, once connected.
    pub fn socket(&self) -> Option<Socket> {
        self.inner.remote().map(|(path, _)| Socket::from_inner(path.socket))
    }

    /// The address of that socket, once connected.
    pub fn local_addr(&self) -> Option<SocketAddr> {
        self.inner.remote().map(|(path, _)| path.socket.local_addr())
    }

    /// The peer's address, once connected.
    pub fn remote_addr(&self) -> Option<SocketAddr> {
        self.inner.remote().map(|(path, _)| path.addr)
    }

    /// The stream's estimates and counters.
    pub fn stats(&self) -> StreamStats {
        self.inner.stats()
    }
}

impl PartialEq for StreamHandle {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.inner, &other.inner)
    }
}

impl Eq for StreamHandle {}

impl Hash for StreamHandle {
    fn hash<H: Hasher>(&self, state: &mut H) {
        Arc::as_ptr(&self.inner).hash(state);
    }
}

impl fmt::Debug for StreamHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StreamHandle")
            .field("id", &self.id())
            .field("remote_addr", &self.remote_addr())
            .finish_non_exhaustive()
    }
}
