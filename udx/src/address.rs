//! One spelling for each address, so that addresses can be compared.

use std::net::{SocketAddr, SocketAddrV6};

/// Turns a mapped IPv4 address into IPv4, and drops what does not identify an IPv6 peer.
pub fn canonical(addr: SocketAddr) -> SocketAddr {
    let SocketAddr::V6(v6) = addr else { return addr };
    if let Some(v4) = v6.ip().to_ipv4_mapped() {
        return (v4, v6.port()).into();
    }
    let is_scoped = v6.ip().is_unicast_link_local() || v6.ip().is_multicast();
    SocketAddrV6::new(*v6.ip(), v6.port(), 0, if is_scoped { v6.scope_id() } else { 0 }).into()
}

/// The address as an IPv6 socket must be given it.
pub fn mapped(addr: SocketAddr) -> SocketAddr {
    match addr {
        SocketAddr::V4(v4) => (v4.ip().to_ipv6_mapped(), v4.port()).into(),
        SocketAddr::V6(_) => addr,
    }
}

/// Whether replies could come from this canonical address.
pub fn is_one_host(addr: SocketAddr) -> bool {
    let is_broadcast = matches!(addr, SocketAddr::V4(v4) if v4.ip().is_broadcast());
    !(addr.ip().is_unspecified() || addr.ip().is_multicast() || is_broadcast)
}

/// Whether this is link-local and names no link. Replies would name one, and so seem a stranger's.
pub fn lacks_scope(addr: SocketAddr) -> bool {
    matches!(addr, SocketAddr::V6(v6) if v6.ip().is_unicast_link_local() && v6.scope_id() == 0)
}
