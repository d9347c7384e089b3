//! Deciding on packets from outside a stream's path.

use std::fmt;
use std::sync::Arc;

use super::StreamHandle;
#[cfg(doc)]
use crate::Error;
use crate::engine::Screening;
use crate::net;
use crate::socket::Path;

/// A firewall hook's answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Process the packet as if it came from the peer.
    Accept,
    /// Drop the packet without a reply, and count it.
    Refuse,
}

/// A source whose packets wait for the verdict of a
/// [deferred firewall](StreamHandle::set_deferred_firewall). Dropping it refuses them.
pub struct Stranger {
    stream: StreamHandle,
    path: Path,
    inner: net::Stranger,
}

impl Stranger {
    /// The stream that the packets are for.
    pub fn stream(&self) -> &StreamHandle {
        &self.stream
    }

    /// Where they have come from.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Gives the verdict, from any thread. It does nothing if the stream has closed.
    pub fn judge(mut self, verdict: Verdict) {
        self.inner.is_accepted = verdict == Verdict::Accept;
    }
}

impl fmt::Debug for Stranger {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stranger").field("stream", &self.stream).field("path", &self.path).finish()
    }
}

/// # The firewall
impl StreamHandle {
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
        self.set_hook(Screening::EachPacket, move |stranger| {
            let verdict = hook(stranger.stream(), stranger.path());
            stranger.judge(verdict);
        });
    }

    /// As [`set_firewall`](Self::set_firewall), for a decision that takes time, such as one that
    /// needs a look-up. The hook is given a [`Stranger`] for each new source, which it may keep or
    /// send to another task, and which is judged once for all that has come from that source by then.
    ///
    /// Meanwhile the stream holds up to 96 KiB from up to 16 sources, and drops the rest. It goes on
    /// with its own peer, and no other stream waits. A source that is accepted but not made the
    /// stream's path is asked about again when it next sends.
    ///
    /// ```
    /// # async fn is_friend(_: std::net::SocketAddr) -> bool { true }
    /// use udx::Verdict;
    ///
    /// let stream = udx::Udx::new().stream(1)?;
    /// stream.set_deferred_firewall(|stranger| {
    ///     tokio::spawn(async move {
    ///         if is_friend(stranger.path().remote_addr()).await
    ///             && stranger.stream().connect_path(stranger.path(), 2).is_ok()
    ///         {
    ///             stranger.judge(Verdict::Accept);
    ///         }
    ///     });
    /// });
    /// # Ok::<(), udx::Error>(())
    /// ```
    pub fn set_deferred_firewall(&self, hook: impl Fn(Stranger) + Send + Sync + 'static) {
        self.set_hook(Screening::EachSource, hook);
    }

    fn set_hook(&self, screening: Screening, hook: impl Fn(Stranger) + Send + Sync + 'static) {
        let hook = move |inner: net::Stranger| {
            let stream = Self::from_inner(inner.stream.clone());
            let path = Path::from_parts(inner.socket.clone(), &inner.question.from);
            hook(Stranger { stream, path, inner });
        };
        self.inner.set_firewall(Some((screening, Arc::new(hook))));
    }

    /// Removes the hook, so that every packet from outside the stream's path is refused.
    pub fn clear_firewall(&self) {
        self.inner.set_firewall(None);
    }
}
