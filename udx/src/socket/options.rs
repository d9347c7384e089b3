//! The options that can change while a socket is in use.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr};

use socket2::Socket as Raw;

use super::{Socket, check_ttl};
use crate::error::{Error, Result};
use crate::udp::IpOptions;

/// The field has six bits.
const MAX_DSCP: u8 = 63;

/// # Options
///
/// Each of these fails with [`Error::SocketClosed`] once the socket
/// has closed, and with [`Error::Io`] if the system refuses. One without `_v4`
/// or `_v6` in its name applies to every family that the socket speaks.
///
/// On macOS and iOS, only an IPv4 socket can set the interface, TTL and loop of IPv4 multicast.
impl Socket {
    /// The TTL, or hop limit, of unicast packets.
    pub fn ttl(&self) -> Result<u8> {
        self.with_ip("read the TTL", |ip| ip.ttl())
    }

    /// Sets the TTL, or hop limit, of unicast packets. 0 is
    /// [`Error::InvalidInput`].
    pub fn set_ttl(&self, ttl: u8) -> Result<()> {
        let ttl = check_ttl(ttl)?;
        self.with_ip("set the TTL", |ip| ip.set_ttl(ttl))
    }

    /// The DSCP that marks the socket's packets. It is 0 at first, unless the socket was adopted.
    pub fn dscp(&self) -> Result<u8> {
        self.with_ip("read the DSCP", |ip| ip.dscp())
    }

    /// Marks all that the socket sends with this Differentiated Services code point, such as 46 for
    /// a call (RFC 3246) or 1 for background traffic (RFC 8622). A network may ignore or erase it.
    ///
    /// Over 63 is [`Error::InvalidInput`]. Windows refuses all but 0. On macOS and iOS, only an
    /// IPv4 socket is sure to mark IPv4 packets.
    pub fn set_dscp(&self, dscp: u8) -> Result<()> {
        if dscp > MAX_DSCP {
            let why = format!("the DSCP is {dscp}, and the most is {MAX_DSCP}");
            return Err(Error::InvalidInput(why));
        }
        self.with_ip("set the DSCP", |ip| ip.set_dscp(dscp))
    }

    /// The size of the kernel's receive buffer. Linux reports twice what it was given.
    pub fn recv_buffer_size(&self) -> Result<usize> {
        self.with_raw("read the receive buffer size", Raw::recv_buffer_size)
    }

    /// Asks for a receive buffer of this size, in place of the default 4 MiB. The system may cap
    /// it: Linux does at `net.core.rmem_max`.
    pub fn set_recv_buffer_size(&self, bytes: usize) -> Result<()> {
        self.with_raw("set the receive buffer size", |raw| {
            raw.set_recv_buffer_size(c_int_at_most(bytes))
        })
    }

    /// The size of the kernel's send buffer. Linux reports twice what it was given.
    pub fn send_buffer_size(&self) -> Result<usize> {
        self.with_raw("read the send buffer size", Raw::send_buffer_size)
    }

    /// Asks for a send buffer of this size, in place of the default 4 MiB. The system may cap it:
    /// Linux does at `net.core.wmem_max`.
    pub fn set_send_buffer_size(&self, bytes: usize) -> Result<()> {
        self.with_raw("set the send buffer size", |raw| {
            raw.set_send_buffer_size(c_int_at_most(bytes))
        })
    }

    /// Whether datagrams may be sent to a broadcast address.
    pub fn broadcast(&self) -> Result<bool> {
        self.with_raw("read the broadcast option", Raw::broadcast)
    }

    /// Allows or forbids sending to a broadcast address. It is forbidden at first.
    pub fn set_broadcast(&self, on: bool) -> Result<()> {
        self.with_raw("set the broadcast option", |raw| raw.set_broadcast(on))
    }

    /// Joins a group on the interface with this address; `0.0.0.0` lets the system choose.
    pub fn join_multicast_v4(&self, group: Ipv4Addr, interface: Ipv4Addr) -> Result<()> {
        self.with_ip(&format!("join {group}"), |ip| ip.join_multicast_v4(group, interface))
    }

    /// Undoes [`join_multicast_v4`](Self::join_multicast_v4).
    pub fn leave_multicast_v4(&self, group: Ipv4Addr, interface: Ipv4Addr) -> Result<()> {
        self.with_ip(&format!("leave {group}"), |ip| ip.leave_multicast_v4(group, interface))
    }

    /// Joins a group on the interface with this index; 0 lets the system choose.
    pub fn join_multicast_v6(&self, group: Ipv6Addr, interface: u32) -> Result<()> {
        self.with_raw(&format!("join {group}"), |raw| raw.join_multicast_v6(&group, interface))
    }

    /// Undoes [`join_multicast_v6`](Self::join_multicast_v6).
    pub fn leave_multicast_v6(&self, group: Ipv6Addr, interface: u32) -> Result<()> {
        self.with_raw(&format!("leave {group}"), |raw| raw.leave_multicast_v6(&group, interface))
    }

    /// Sends IPv4 multicast from the interface with this address; `0.0.0.0` lets the system choose.
    pub fn set_multicast_interface_v4(&self, interface: Ipv4Addr) -> Result<()> {
        let action = format!("send multicast from {interface}");
        self.with_ip(&action, |ip| ip.set_multicast_interface_v4(interface))
    }

    /// Sends IPv6 multicast from the interface with this index; 0 lets the system choose.
    pub fn set_multicast_interface_v6(&self, interface: u32) -> Result<()> {
        let action = format!("send multicast from interface {interface}");
        self.with_raw(&action, |raw| raw.set_multicast_if_v6(interface))
    }

    /// Whether this host's members of a group get what this socket sends to it.
    pub fn multicast_loop(&self) -> Result<bool> {
        self.with_ip("read the multicast loop", |ip| ip.multicast_loop())
    }

    /// Sets whether this host's members of a group get what this socket sends to it. They do at
    /// first.
    pub fn set_multicast_loop(&self, on: bool) -> Result<()> {
        self.with_ip("set the multicast loop", |ip| ip.set_multicast_loop(on))
    }

    /// The TTL, or hop limit, of multicast packets.
    pub fn multicast_ttl(&self) -> Result<u8> {
        self.with_ip("read the multicast TTL", |ip| ip.multicast_ttl())
    }

    /// Sets the TTL, or hop limit, of multicast packets. It is 1 at first, which stays on the
    /// link; 0 stays on the host.
    pub fn set_multicast_ttl(&self, ttl: u8) -> Result<()> {
        self.with_ip("set the multicast TTL", |ip| ip.set_multicast_ttl(ttl))
    }

    fn with_raw<T>(&self, action: &str, access: impl FnOnce(&Raw) -> io::Result<T>) -> Result<T> {
        self.inner.with_options(action, access)
    }

    fn with_ip<T>(
        &self,
        action: &str,
        access: impl FnOnce(IpOptions) -> io::Result<T>,
    ) -> Result<T> {
        self.with_raw(action, |raw| access(IpOptions::of(raw)?))
    }
}

/// A larger size would wrap round on its way to the kernel.
fn c_int_at_most(bytes: usize) -> usize {
    bytes.min(i32::MAX as usize)
}
