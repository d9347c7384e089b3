//! The settings that can change while a stream is in use.

use std::time::Duration;

use super::StreamHandle;
use crate::error::{Result, at_least};

/// How a stream competes for a link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Priority {
    /// It takes its fair share.
    #[default]
    Normal,
    /// It fills a link that is otherwise idle, with almost no queue, and gives way to TCP and to
    /// normal streams. Only the sender needs to know of it.
    Background,
}

pub(crate) fn check_timeout(timeout: Duration) -> Result<()> {
    at_least("timeout", timeout, Duration::from_millis(10))
}

/// Shorter intervals would only make the stream spin.
pub(crate) fn check_keepalive(interval: Option<Duration>) -> Result<()> {
    interval.map_or(Ok(()), |it| at_least("keepalive interval", it, Duration::from_millis(1)))
}

/// # Settings
///
/// Those that can fail do so once the stream has closed.
impl StreamHandle {
    /// Sends a heartbeat whenever nothing has been heard for `interval`, or nothing sent. That turns
    /// a vanished peer into a timeout, and keeps NAT mappings open. `None` turns it off.
    ///
    /// A heartbeat may leave up to half an interval early, to go with those of other streams, so
    /// that a phone's radio can sleep in between.
    ///
    /// The default is the `Udx`'s [`keepalive`](crate::UdxBuilder::keepalive). Without one, it is
    /// 5 s for a dialled or accepted stream, and off for any other.
    ///
    /// # Errors
    ///
    /// [`Error::InvalidInput`](crate::Error::InvalidInput) if `interval` is under 1 ms, or
    /// [`Error::RelayConflict`](crate::Error::RelayConflict) on a leg.
    pub fn set_keepalive(&self, interval: Option<Duration>) -> Result<()> {
        check_keepalive(interval)?;
        self.inner.update(|stream, host| stream.set_keepalive(host, interval))
    }

    /// Gives this stream another [`timeout`](crate::UdxBuilder::timeout) than its `Udx` has.
    ///
    /// # Errors
    ///
    /// [`Error::InvalidInput`](crate::Error::InvalidInput) if `timeout` is under 10 ms.
    pub fn set_timeout(&self, timeout: Duration) -> Result<()> {
        check_timeout(timeout)?;
        self.inner.update(|stream, host| stream.set_timeout(host, timeout))
    }

    /// Whether to follow a peer whose NAT rebinds or who changes networks, and to make this side
    /// known when it has moved itself. Set it at both ends. It is on for dialled and accepted
    /// streams, and off for others.
    ///
    /// The stream moves to an address from which packets come whose numbers fit, if the present
    /// path does not answer for a moment and a firewall hook, if there is one, accepts it. Until
    /// the new address shows that it receives, it is sent at most three times what came from it. If
    /// the peer speaks from the old address within two timeouts, the stream goes back at once.
    ///
    /// # Errors
    ///
    /// [`Error::RelayConflict`](crate::Error::RelayConflict) on a leg.
    pub fn set_roaming(&self, is_roaming: bool) -> Result<()> {
        self.inner.update(|stream, host| stream.set_roaming(host, is_roaming))
    }

    /// How what this side sends competes for the link.
    pub fn priority(&self) -> Priority {
        if self.inner.with(|it| it.is_background()) {
            Priority::Background
        } else {
            Priority::Normal
        }
    }

    /// Changes the priority, which may be done at any time.
    pub fn set_priority(&self, priority: Priority) -> Result<()> {
        self.inner
            .update(|stream, host| stream.set_background(host, priority == Priority::Background))
    }

    /// Whether a message may be as long as fits an MTU of 1500, which is 1,452 bytes over IPv4 and
    /// 1,432 over IPv6, before the path is known to carry that. Where it does not, the message is
    /// fragmented or lost. It is off by default.
    pub fn set_large_messages(&self, is_allowed: bool) {
        self.inner.update(|stream, _| stream.set_large_messages(is_allowed));
    }
}
