//! Which addresses a socket can reach.

use std::net::SocketAddr;

use crate::address;
use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug)]
pub struct Binding {
    pub local_addr: SocketAddr,
    /// Whether it is an IPv6 socket that leaves IPv4 alone.
    pub is_ipv6_only: bool,
}

impl Binding {
    /// Returns `addr` in canonical form, if the socket can send to it.
    pub fn check_destination(&self, addr: SocketAddr) -> Result<SocketAddr> {
        let (local, remote) = (self.local_addr, address::canonical(addr));
        let is_dual_stack = local.ip().is_unspecified() && !self.is_ipv6_only;
        let is_reachable =
            if remote.is_ipv4() { local.is_ipv4() || is_dual_stack } else { local.is_ipv6() };
        if remote.port() == 0 {
            Err(Error::InvalidRemote(remote))
        } else if !is_reachable {
            Err(Error::FamilyMismatch { local, remote })
        } else {
            Ok(remote)
        }
    }

    /// As `check_destination`, if a stream's peer can be there.
    pub fn check_peer(&self, addr: SocketAddr) -> Result<SocketAddr> {
        let addr = self.check_destination(addr)?;
        if !address::is_one_host(addr) {
            return Err(Error::InvalidRemote(addr));
        }
        if address::lacks_scope(addr) {
            let message = format!("the link-local address {addr} needs its interface's scope id");
            return Err(Error::InvalidInput(message));
        }
        Ok(addr)
    }
}
