//! Which of its addresses a host sends a stream's packets from.

use std::net::IpAddr;

use crate::proto::time::Time;

/// An address that the stream has stopped sending from. The peer may go on sending to it.
#[derive(Debug)]
struct Left {
    ip: IpAddr,
    /// Until then the application's wish to leave it counts for more than the peer's use of it.
    avoided_until: Time,
}

/// The address in use is the path's own `local_ip`, which these methods call `pinned`.
#[derive(Debug, Default)]
pub struct Source {
    left: Option<Box<Left>>,
}

impl Source {
    /// Leaves the choice to the system, and gives the peer until `until` to follow. Returns whether
    /// there was an address to let go of.
    pub fn release(&mut self, pinned: &mut Option<IpAddr>, until: Time) -> bool {
        let Some(ip) = pinned.take().or(self.left.as_ref().map(|left| left.ip)) else {
            return false;
        };
        self.left = Some(Box::new(Left { ip, avoided_until: until }));
        true
    }

    /// The address that was left, once the peer has had its time to follow.
    pub fn fallback(&self, now: Time) -> Option<IpAddr> {
        self.left.as_ref().filter(|left| left.avoided_until <= now).map(|left| left.ip)
    }

    /// The peer has sent to `ip`. Returns whether that is the address to use. A mere probe of the
    /// one that was left is how a peer checks that we have moved, and does not call us back.
    pub fn on_heard(
        &mut self,
        now: Time,
        pinned: &mut Option<IpAddr>,
        ip: Option<IpAddr>,
        is_probe: bool,
    ) -> bool {
        if *pinned == ip {
            return true;
        }
        let left = self.left.as_deref().filter(|left| Some(left.ip) == ip);
        if left.is_some_and(|left| now < left.avoided_until || is_probe && pinned.is_some()) {
            return false;
        }
        if let Some(ip) = std::mem::replace(pinned, ip) {
            self.left = Some(Box::new(Left { ip, avoided_until: now }));
        }
        true
    }
}
