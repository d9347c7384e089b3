//! How kernels differ in behaviour. It is data, so that tests can act as any platform on Linux.

use super::batch::SLOTS;

#[derive(Clone, Copy, Debug)]
pub struct Platform {
    /// The most datagrams, or joined runs of them, that one receive call gives.
    pub recv_slots: usize,
    /// Whether an IPv6 socket takes IPv4's options for its IPv4 traffic. Apple's refuses them.
    pub dual_stack_takes_ipv4_options: bool,
    /// Whether ENOBUFS says that the interface's queue is full for now. The socket stays writable
    /// meanwhile, so nothing tells when there is room.
    pub enobufs_means_wait: bool,
    /// Whether two sockets need `SO_REUSEPORT` to bind one address. On Linux that means more: it
    /// spreads the datagrams over them.
    pub sharing_needs_reuse_port: bool,
    pub ipv4_source: Ipv4Source,
}

/// How a send names its IPv4 source address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ipv4Source {
    /// Mapped into IPv6 if the socket is of that family.
    SocketFamily,
    /// As IPv4 on any socket.
    Unmapped,
}

impl Platform {
    pub const LINUX: Self = Self {
        recv_slots: SLOTS,
        dual_stack_takes_ipv4_options: true,
        enobufs_means_wait: false,
        sharing_needs_reuse_port: false,
        ipv4_source: Ipv4Source::SocketFamily,
    };

    pub const APPLE: Self = Self {
        recv_slots: 1,
        dual_stack_takes_ipv4_options: false,
        enobufs_means_wait: true,
        sharing_needs_reuse_port: true,
        ipv4_source: Ipv4Source::Unmapped,
    };

    pub const WINDOWS: Self =
        Self { recv_slots: 1, ipv4_source: Ipv4Source::Unmapped, ..Self::LINUX };

    pub const NATIVE: Self = if cfg!(any(target_os = "linux", target_os = "android")) {
        Self::LINUX
    } else if cfg!(target_vendor = "apple") {
        Self::APPLE
    } else if cfg!(windows) {
        Self::WINDOWS
    } else {
        Self { recv_slots: 1, ..Self::LINUX }
    };
}
