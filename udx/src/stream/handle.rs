//! Everything that can be done to a stream from any task.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::task::{Context, Poll};

use super::Receipt;
use crate::error::{Error, Result};
use crate::net::{self, Locked, Seat, Topic, Wait};
use crate::proto;
use crate::socket::{Path, Socket};
use crate::stats::StreamStats;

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
    pub(crate) inner: Arc<net::Stream>,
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
        self.connect_to(self.path(socket, remote_addr, None)?, remote_id, None)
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
        self.connect_to(self.path(socket, remote_addr, None)?, remote_id, Some(ack))
    }

    /// As [`connect`](Self::connect), on a path by which something has come from the peer. The
    /// stream then sends from the address that the peer knows, even if the host has several.
    ///
    /// # Errors
    ///
    /// As for [`connect`](Self::connect).
    pub fn connect_path(&self, path: &Path, remote_id: u32) -> Result<()> {
        self.connect_to(
            self.path(path.socket(), path.remote_addr(), path.local_ip())?,
            remote_id,
            None,
        )
    }

    fn connect_to(&self, to: proto::Path, remote_id: u32, ack: Option<u32>) -> Result<()> {
        self.inner.udx.lock().timed(|it, now| it.connect(now, self.inner.key, (to, remote_id), ack))
    }

    /// Fails unless this stream can take the path.
    fn path(&self, via: &Socket, to: SocketAddr, local_ip: Option<IpAddr>) -> Result<proto::Path> {
        let path = via.inner.path_to(to, local_ip)?;
        self.check_same_udx(&via.inner.udx).map(|()| path)
    }

    fn check_same_udx(&self, udx: &Arc<net::Udx>) -> Result<()> {
        if Arc::ptr_eq(&self.inner.udx, udx) { Ok(()) } else { Err(Error::ForeignHandle) }
    }

    /// Waits until the stream has been connected, as by its firewall hook. Cancel-safe.
    ///
    /// # Errors
    ///
    /// The error that the stream died of, if it did so unconnected.
    pub async fn connected(&self) -> Result<()> {
        self.inner.wait(Seat::Connected, |stream, _| stream.poll_connected()).until().await
    }

    /// As [`connected`](Self::connected), for a caller that polls. Only the last call's waker is woken.
    ///
    /// # Errors
    ///
    /// As for [`connected`](Self::connected).
    pub fn poll_connected(&self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        self.inner.wait(Seat::Connected, |stream, _| stream.poll_connected()).poll(cx)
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
        let (key, to) = (self.inner.key, (self.path(socket, remote_addr, None)?, remote_id));
        let offset =
            self.inner.udx.lock().timed(|engine, now| engine.change_remote(now, key, to))?;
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
        self.connected().await?;
        self.confirmation().until().await
    }

    /// As [`path_confirmed`](Self::path_confirmed), for a caller that polls. Only the last call's waker is woken.
    ///
    /// # Errors
    ///
    /// As for [`path_confirmed`](Self::path_confirmed).
    pub fn poll_path_confirmed(&self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        self.confirmation().poll(cx)
    }

    /// Asks the peer at the first look only.
    fn confirmation(&self) -> Wait<'_, impl FnMut(&mut Locked) -> Option<Result<()>>> {
        let mut asks = true;
        self.inner.wait(Seat::Confirmed, move |it, host| {
            it.poll_path_confirmed(host, std::mem::take(&mut asks))
        })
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
        self.check_same_udx(&destination.inner.udx)?;
        self.inner
            .udx
            .lock()
            .timed(|it, now| it.relay_to(now, self.inner.key, destination.inner.key))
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
        self.inner.with(|stream| stream.written(self.inner.channel))
    }

    /// Waits until the peer has acknowledged the first `offset` bytes. It is a [`Receipt`] for
    /// those who would rather keep a number, from [`written`](Self::written) or
    /// [`Receipt::offset`]. Cancel-safe.
    ///
    /// # Errors
    ///
    /// The error that the stream died of, or [`Error::StreamClosed`] if it closed short of `offset`.
    pub async fn acked_to(&self, offset: u64) -> Result<()> {
        self.acknowledgement(offset).until().await
    }

    /// As [`acked_to`](Self::acked_to), for a caller that polls. For each offset, only the
    /// last call's waker is woken.
    ///
    /// # Errors
    ///
    /// As for [`acked_to`](Self::acked_to).
    pub fn poll_acked_to(&self, cx: &mut Context<'_>, offset: u64) -> Poll<Result<()>> {
        self.acknowledgement(offset).poll(cx)
    }

    fn acknowledgement(
        &self,
        offset: u64,
    ) -> Wait<'_, impl FnMut(&mut Locked) -> Option<Result<()>>> {
        let lane = self.inner.lane();
        let check = move |locked: &mut Locked| {
            locked.engine.stream_for_io(lane.stream).0.poll_acked(lane.channel, offset)
        };
        Wait::new(&self.inner.udx, Topic::Acked(lane), Seat::Only, check).for_offset(offset)
    }

    /// Waits until the stream has closed. That is clean when both sides have ended and all data is
    /// acknowledged; what is unread can still be read. Cancel-safe.
    ///
    /// # Errors
    ///
    /// The error that the stream died of.
    pub async fn closed(&self) -> Result<()> {
        self.inner.wait(Seat::Closed, |stream, _| stream.poll_closed()).until().await
    }

    /// As [`closed`](Self::closed), for a caller that polls. Only the last call's waker is woken.
    ///
    /// # Errors
    ///
    /// As for [`closed`](Self::closed).
    pub fn poll_closed(&self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        self.inner.wait(Seat::Closed, |stream, _| stream.poll_closed()).poll(cx)
    }

    /// Whether the stream has closed, cleanly or not.
    pub fn is_closed(&self) -> bool {
        self.inner.with(|stream| stream.is_closed())
    }

    /// Aborts the stream at once and drops its data. This side fails with [`Error::Destroyed`], and
    /// the peer with [`Error::Reset`]. The reset is repeated in case it is lost, for as long as the
    /// timeout or until the socket has closed. It does nothing to a closed stream.
    pub fn destroy(&self) {
        self.inner.update(|stream, host| stream.abort(host, Error::Destroyed));
    }

    /// This stream's id.
    pub fn id(&self) -> u32 {
        self.inner.id
    }

    /// The peer's id, once connected.
    pub fn remote_id(&self) -> Option<u32> {
        self.inner.with(|stream| stream.remote()).map(|(_, id)| id)
    }

    /// The socket that the stream sends from, once connected.
    pub fn socket(&self) -> Option<Socket> {
        let mut locked = self.inner.udx.lock();
        let (path, _) = locked.engine.stream(self.inner.key).remote()?;
        Some(Socket { inner: locked.socket(path.socket) })
    }

    /// The address of that socket, once connected.
    pub fn local_addr(&self) -> Option<SocketAddr> {
        self.socket().map(|socket| socket.local_addr())
    }

    /// The peer's address, once connected.
    pub fn remote_addr(&self) -> Option<SocketAddr> {
        self.inner.with(|stream| stream.remote()).map(|(path, _)| path.addr)
    }

    /// The stream's estimates and counters.
    pub fn stats(&self) -> StreamStats {
        self.inner.update(|stream, host| stream.stats(host))
    }
}

impl PartialEq for StreamHandle {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.inner.udx, &other.inner.udx) && self.inner.key == other.inner.key
    }
}

impl Eq for StreamHandle {}

impl Hash for StreamHandle {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (Arc::as_ptr(&self.inner.udx), self.inner.key).hash(state);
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
