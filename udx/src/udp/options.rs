//! The options that each IP version has for itself. A dual-stack socket needs both, where the
//! platform lets it.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use socket2::Socket;

use super::{Platform, sys};

type Getter<T> = fn(&Socket) -> io::Result<T>;
type Setter<T> = fn(&Socket, T) -> io::Result<()>;

/// The low bits of the traffic class. The DSCP is the rest.
const ECN_BITS: u32 = 2;

/// What IANA recommends, and Apple's systems start with.
const USUAL_HOP_LIMIT: u8 = 64;

/// Apple gives -1 for a hop limit that was never set.
pub(super) fn ttl_in_effect(option: u32) -> u8 {
    u8::try_from(option).ok().or_else(sys::default_hop_limit).unwrap_or(USUAL_HOP_LIMIT)
}

pub struct IpOptions<'a> {
    pub(super) socket: &'a Socket,
    pub(super) is_ipv6: bool,
    pub(super) platform: Platform,
}

impl<'a> IpOptions<'a> {
    pub fn of(socket: &'a Socket) -> io::Result<Self> {
        Ok(Self { socket, is_ipv6: socket.local_addr()?.is_ipv6(), platform: Platform::NATIVE })
    }

    pub fn ttl(&self) -> io::Result<u8> {
        self.get(Socket::ttl_v4, Socket::unicast_hops_v6).map(ttl_in_effect)
    }

    /// Where the IPv4 option is refused, the hop limit covers both families.
    pub fn set_ttl(&self, ttl: u8) -> io::Result<()> {
        self.set(ttl.into(), Socket::set_ttl_v4, Socket::set_unicast_hops_v6)
    }

    pub fn dscp(&self) -> io::Result<u8> {
        sys::traffic_class(self.socket, !self.is_ipv6).map(|class| class >> ECN_BITS)
    }

    pub fn set_dscp(&self, dscp: u8) -> io::Result<()> {
        self.set(
            dscp << ECN_BITS,
            |socket, class| sys::set_traffic_class(socket, true, class),
            |socket, class| sys::set_traffic_class(socket, false, class),
        )
    }

    /// Streams do not heed ECN, so they must not ask routers to mark in place of dropping.
    pub(super) fn clear_ecn(&self) -> io::Result<()> {
        for is_ipv4 in [true, false] {
            // A family that the socket does not speak has no such option.
            let class = sys::traffic_class(self.socket, is_ipv4).unwrap_or(0);
            let cleared = class >> ECN_BITS << ECN_BITS;
            if cleared != class {
                sys::set_traffic_class(self.socket, is_ipv4, cleared)?;
            }
        }
        Ok(())
    }

    pub fn multicast_ttl(&self) -> io::Result<u8> {
        self.get(Socket::multicast_ttl_v4, Socket::multicast_hops_v6).map(|ttl| ttl as u8)
    }

    pub fn set_multicast_ttl(&self, ttl: u8) -> io::Result<()> {
        self.set(ttl.into(), Socket::set_multicast_ttl_v4, Socket::set_multicast_hops_v6)
    }

    pub fn multicast_loop(&self) -> io::Result<bool> {
        self.get(Socket::multicast_loop_v4, Socket::multicast_loop_v6)
    }

    pub fn set_multicast_loop(&self, on: bool) -> io::Result<()> {
        self.set(on, Socket::set_multicast_loop_v4, Socket::set_multicast_loop_v6)
    }

    pub fn join_multicast_v4(&self, group: Ipv4Addr, interface: Ipv4Addr) -> io::Result<()> {
        if self.takes_ipv4_options() {
            return self.socket.join_multicast_v4(&group, &interface);
        }
        self.socket.join_multicast_v6(&group.to_ipv6_mapped(), sys::interface_index(interface)?)
    }

    pub fn leave_multicast_v4(&self, group: Ipv4Addr, interface: Ipv4Addr) -> io::Result<()> {
        if self.takes_ipv4_options() {
            return self.socket.leave_multicast_v4(&group, &interface);
        }
        self.socket.leave_multicast_v6(&group.to_ipv6_mapped(), sys::interface_index(interface)?)
    }

    pub fn set_multicast_interface_v4(&self, interface: Ipv4Addr) -> io::Result<()> {
        self.check_can_steer_ipv4_multicast()?;
        self.socket.set_multicast_if_v4(&interface)
    }

    /// Runs `send` while packets for `to` get this TTL.
    pub(super) fn with_ttl<T>(
        &self,
        to: SocketAddr,
        ttl: u8,
        send: impl FnOnce() -> io::Result<T>,
    ) -> io::Result<T> {
        let (get, set): (Getter<u32>, Setter<u32>) = match to.ip() {
            IpAddr::V4(ip) if ip.is_multicast() => {
                self.check_can_steer_ipv4_multicast()?;
                (Socket::multicast_ttl_v4, Socket::set_multicast_ttl_v4)
            }
            IpAddr::V4(_) if self.takes_ipv4_options() => (Socket::ttl_v4, Socket::set_ttl_v4),
            ip if ip.is_multicast() => (Socket::multicast_hops_v6, Socket::set_multicast_hops_v6),
            _ => (Socket::unicast_hops_v6, Socket::set_unicast_hops_v6),
        };
        let usual = get(self.socket)?;
        set(self.socket, ttl.into())?;
        let sent = send();
        set(self.socket, usual).and(sent)
    }

    /// Runs `send` while packets for `to` may be fragmented, which quinn-udp has forbidden.
    pub(super) fn with_fragmentation<T>(
        &self,
        to: SocketAddr,
        send: impl FnOnce() -> io::Result<T>,
    ) -> io::Result<T> {
        let is_ipv4 = to.is_ipv4() && self.takes_ipv4_options();
        let sent = sys::allow_fragmentation(self.socket, is_ipv4, true).and_then(|()| send());
        sys::allow_fragmentation(self.socket, is_ipv4, false).and(sent)
    }

    fn takes_ipv4_options(&self) -> bool {
        !self.is_ipv6 || self.platform.dual_stack_takes_ipv4_options
    }

    /// IPv6's options for sending to a group do not stand in for IPv4's.
    fn check_can_steer_ipv4_multicast(&self) -> io::Result<()> {
        let why = "this system sets options for IPv4 multicast only on an IPv4 socket";
        self.takes_ipv4_options()
            .then_some(())
            .ok_or_else(|| io::Error::new(ErrorKind::Unsupported, why))
    }

    fn get<T>(&self, v4: Getter<T>, v6: Getter<T>) -> io::Result<T> {
        if self.is_ipv6 { v6(self.socket) } else { v4(self.socket) }
    }

    fn set<T: Copy>(&self, value: T, v4: Setter<T>, v6: Setter<T>) -> io::Result<()> {
        if !self.is_ipv6 || self.takes_ipv4_options() && !self.socket.only_v6()? {
            v4(self.socket, value)?;
        }
        if self.is_ipv6 { v6(self.socket, value) } else { Ok(()) }
    }
}
