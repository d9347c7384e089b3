//! The options that can change while a socket is in use.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr};

use socket2::Socket as Raw;

use super::{Socket, check_ttl};
use crate::error::Result;

/// # Options
///
/// Each of these fails with [`Error::SocketClosed`](crate::Error::SocketClosed) once the socket
/// has closed, and with [`Error::Io`](crate::Error::Io) if the system refuses. One without `_v4`
/// or `_v6` in its name applies to every family that the socket speaks.
impl Socket {
    /// The TTL, or hop limit, of unicast packets.
    pub fn ttl(&self) -> Result<u8> {
        self.get("read the TTL", Raw::ttl_v4, Raw::unicast_hops_v6).map(|ttl| ttl as u8)
    }

    /// Sets the TTL, or hop limit, of unicast packets. 0 is
    /// [`Error::InvalidInput`](crate::Error::InvalidInput).
    pub fn set_ttl(&self, ttl: u8) -> Result<()> {
        self.set("set the TTL", check_ttl(ttl)?.into(), Raw::set_ttl_v4, Raw::set_unicast_hops_v6)
    }

    /// The size of the kernel's receive buffer. Linux reports twice what it was given.
    pub fn recv_buffer_size(&self) -> Result<usize> {
        self.inner.with_options("read the receive buffer size", Raw::recv_buffer_size)
    }

    /// Asks for a receive buffer of this size, in place of the default 4 MiB. The system may cap
    /// it: Linux does at `net.core.rmem_max`.
    pub fn set_recv_buffer_size(&self, bytes: usize) -> Result<()> {
        self.inner.with_options("set the receive buffer size", |raw| {
            raw.set_recv_buffer_size(c_int_at_most(bytes))
        })
    }

    /// The size of the kernel's send buffer. Linux reports twice what it was given.
    pub fn send_buffer_size(&self) -> Result<usize> {
        self.inner.with_options("read the send buffer size", Raw::send_buffer_size)
    }

    /// Asks for a send buffer of this size, in place of the default 4 MiB. The system may cap it:
    /// Linux does at `net.core.wmem_max`.
    pub fn set_send_buffer_size(&self, bytes: usize) -> Result<()> {
        self.inner.with_options("set the send buffer size", |raw| {
            raw.set_send_buffer_size(c_int_at_most(bytes))
        })
    }

    /// Whether datagrams may be sent to a broadcast address.
    pub fn broadcast(&self) -> Result<bool> {
        self.inner.with_options("read the broadcast option", Raw::broadcast)
    }

    /// Allows or forbids sending to a broadcast address. It is forbidden at first.
    pub fn set_broadcast(&self, on: bool) -> Result<()> {
        self.inner.with_options("set the broadcast option", |raw| raw.set_broadcast(on))
    }

    /// Joins a group on the interface with this address; `0.0.0.0` lets the system choose.
    pub fn join_multicast_v4(&self, group: Ipv4Addr, interface: Ipv4Addr) -> Result<()> {
        self.inner
            .with_options(&format!("join {group}"), |raw| raw.join_multicast_v4(&group, &interface))
    }

    /// Undoes [`join_multicast_v4`](Self::join_multicast_v4).
    pub fn leave_multicast_v4(&self, group: Ipv4Addr, interface: Ipv4Addr) -> Result<()> {
        self.inner.with_options(&format!("leave {group}"), |raw| {
            raw.leave_multicast_v4(&group, &interface)
        })
    }

    /// Joins a group on the interface with this index; 0 lets the system choose.
    pub fn join_multicast_v6(&self, group: Ipv6Addr, interface: u32) -> Result<()> {
        self.inner
            .with_options(&format!("join {group}"), |raw| raw.join_multicast_v6(&group, interface))
    }

    /// Undoes [`join_multicast_v6`](Self::join_multicast_v6).
    pub fn leave_multicast_v6(&self, group: Ipv6Addr, interface: u32) -> Result<()> {
        self.inner.with_options(&format!("leave {group}"), |raw| {
            raw.leave_multicast_v6(&group, interface)
        })
    }

    /// Sends IPv4 multicast from the interface with this address; `0.0.0.0` lets the system choose.
    pub fn set_multicast_interface_v4(&self, interface: Ipv4Addr) -> Result<()> {
        let action = format!("send multicast from {interface}");
        self.inner.with_options(&action, |raw| raw.set_multicast_if_v4(&interface))
    }

    /// Sends IPv6 multicast from the interface with this index; 0 lets the system choose.
    pub fn set_multicast_interface_v6(&self, interface: u32) -> Result<()> {
        let action = format!("send multicast from interface {interface}");
        self.inner.with_options(&action, |raw| raw.set_multicast_if_v6(interface))
    }

    /// Whether this host's members of a group get what this socket sends to it.
    pub fn multicast_loop(&self) -> Result<bool> {
        self.get("read the multicast loop", Raw::multicast_loop_v4, Raw::multicast_loop_v6)
    }

    /// Sets whether this host's members of a group get what this socket sends to it. They do at
    /// first.
    pub fn set_multicast_loop(&self, on: bool) -> Result<()> {
        self.set(
            "set the multicast loop",
            on,
            Raw::set_multicast_loop_v4,
            Raw::set_multicast_loop_v6,
        )
    }

    /// The TTL, or hop limit, of multicast packets.
    pub fn multicast_ttl(&self) -> Result<u8> {
        self.get("read the multicast TTL", Raw::multicast_ttl_v4, Raw::multicast_hops_v6)
            .map(|ttl| ttl as u8)
    }

    /// Sets the TTL, or hop limit, of multicast packets. It is 1 at first, which stays on the
    /// link; 0 stays on the host.
    pub fn set_multicast_ttl(&self, ttl: u8) -> Result<()> {
        self.set(
            "set the multicast TTL",
            ttl.into(),
            Raw::set_multicast_ttl_v4,
            Raw::set_multicast_hops_v6,
        )
    }

    fn get<T>(&self, action: &str, v4: Getter<T>, v6: Getter<T>) -> Result<T> {
        self.inner.with_options(action, if self.local_addr().is_ipv4() { v4 } else { v6 })
    }

    /// Each family has an option of its own, and a dual-stack socket needs both.
    fn set<T: Copy>(&self, action: &str, value: T, v4: Setter<T>, v6: Setter<T>) -> Result<()> {
        let setters =
            [self.inner.reaches_ipv4().then_some(v4), self.local_addr().is_ipv6().then_some(v6)];
        self.inner.with_options(action, |raw| {
            setters.iter().flatten().try_for_each(|set| set(raw, value))
        })
    }
}

type Getter<T> = fn(&Raw) -> io::Result<T>;
type Setter<T> = fn(&Raw, T) -> io::Result<()>;

/// A larger size would wrap round on its way to the kernel.
fn c_int_at_most(bytes: usize) -> usize {
    bytes.min(i32::MAX as usize)
}
