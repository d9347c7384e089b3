//! Plain datagrams, which pass beside the streams.

use std::net::SocketAddr;
use std::task::{Context, Poll};

use bytes::Bytes;
use tokio::task::coop::consume_budget;

use super::{Path, Socket, check_ttl};
#[cfg(doc)]
use crate::Error;
use crate::error::Result;
use crate::net::{Locked, Seat, Topic, Wait};
use crate::proto;

type Received<T> = Result<(Bytes, T)>;

/// # Datagrams
impl Socket {
    /// Sends a plain datagram, which may be empty, once the kernel has room. Cancel-safe: a
    /// cancelled call sends nothing.
    ///
    /// # Errors
    ///
    /// [`Error::SocketClosed`], [`Error::InvalidRemote`] for port 0, [`Error::FamilyMismatch`], or
    /// [`Error::Io`] if the system refuses, for instance because there is no route.
    pub async fn send_to(&self, datagram: &[u8], to: SocketAddr) -> Result<()> {
        consume_budget().await;
        self.inner.send_when_writable(|| self.try_send_to(datagram, to)).await
    }

    /// As [`send_to`](Self::send_to), with a TTL or hop limit for this datagram alone.
    ///
    /// # Errors
    ///
    /// As for [`send_to`](Self::send_to), or [`Error::InvalidInput`] if `ttl` is 0.
    pub async fn send_to_with_ttl(&self, datagram: &[u8], to: SocketAddr, ttl: u8) -> Result<()> {
        consume_budget().await;
        self.inner.send_when_writable(|| self.try_send_to_with_ttl(datagram, to, ttl)).await
    }

    /// Sends a plain datagram without waiting. If the kernel has no room, it is queued.
    ///
    /// # Errors
    ///
    /// As for [`send_to`](Self::send_to), or [`Error::QueueFull`] if 1 MiB is queued already.
    pub fn try_send_to(&self, datagram: &[u8], to: SocketAddr) -> Result<()> {
        self.inner.send_datagram(datagram, to, None, None)
    }

    /// As [`try_send_to`](Self::try_send_to), with a TTL or hop limit for this datagram alone.
    ///
    /// # Errors
    ///
    /// As for [`try_send_to`](Self::try_send_to), or [`Error::InvalidInput`] if `ttl` is 0.
    pub fn try_send_to_with_ttl(&self, datagram: &[u8], to: SocketAddr, ttl: u8) -> Result<()> {
        self.inner.send_datagram(datagram, to, None, Some(check_ttl(ttl)?))
    }

    /// Ready when [`try_send_to`](Self::try_send_to) would go straight to the kernel, or fail. Only
    /// the last call's waker is woken.
    pub fn poll_send_ready(&self, cx: &mut Context<'_>) -> Poll<()> {
        self.inner.room().poll(cx)
    }

    /// Receives the next datagram that is not for a stream, with its source. Cancel-safe.
    ///
    /// # Errors
    ///
    /// [`Error::SocketClosed`] once the socket is closing and the queued datagrams are read, or
    /// [`Error::SocketFailed`].
    pub async fn recv_from(&self) -> Result<(Bytes, SocketAddr)> {
        self.datagram(|_, from| from.addr).until().await
    }

    /// As [`recv_from`](Self::recv_from), for a caller that polls. Only the waker of the last call
    /// to this or to [`poll_recv_with_path`](Self::poll_recv_with_path) is woken.
    ///
    /// # Errors
    ///
    /// As for [`recv_from`](Self::recv_from).
    pub fn poll_recv_from(&self, cx: &mut Context<'_>) -> Poll<Result<(Bytes, SocketAddr)>> {
        self.datagram(|_, from| from.addr).poll(cx)
    }

    /// As [`recv_from`](Self::recv_from), without waiting.
    ///
    /// # Errors
    ///
    /// [`Error::WouldBlock`], or as for [`recv_from`](Self::recv_from).
    pub fn try_recv_from(&self) -> Result<(Bytes, SocketAddr)> {
        self.datagram(|_, from| from.addr).now()?
    }

    /// As [`recv_from`](Self::recv_from), with the whole [`Path`], by which an answer leaves from
    /// the address that the peer sent to. Cancel-safe.
    ///
    /// # Errors
    ///
    /// As for [`recv_from`](Self::recv_from).
    pub async fn recv_with_path(&self) -> Result<(Bytes, Path)> {
        self.datagram(Path::from_inner).until().await
    }

    /// As [`poll_recv_from`](Self::poll_recv_from), with the whole [`Path`].
    ///
    /// # Errors
    ///
    /// As for [`recv_from`](Self::recv_from).
    pub fn poll_recv_with_path(&self, cx: &mut Context<'_>) -> Poll<Result<(Bytes, Path)>> {
        self.datagram(Path::from_inner).poll(cx)
    }

    /// As [`try_recv_from`](Self::try_recv_from), with the whole [`Path`].
    ///
    /// # Errors
    ///
    /// As for [`try_recv_from`](Self::try_recv_from).
    pub fn try_recv_with_path(&self) -> Result<(Bytes, Path)> {
        self.datagram(Path::from_inner).now()?
    }

    fn datagram<T>(
        &self,
        source: fn(&mut Locked, &proto::Path) -> T,
    ) -> Wait<'_, impl FnMut(&mut Locked) -> Option<Received<T>>> {
        let key = self.inner.key();
        Wait::new(&self.inner.udx, Topic::Datagram(key), Seat::Only, move |locked| {
            let next = locked.engine.socket(key).poll_datagram()?;
            Some(next.map(|(datagram, from)| (datagram, source(locked, &from))))
        })
    }
}
