//! A lingering id: what is left of its stream, and where that stream's peer is.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV4};

use super::{Path, Validation};
use crate::proto::Linger;
use crate::wire::{HEADER_LEN, Header};

/// All that a closed stream may have to know of paths.
pub struct Routes<S> {
    pub current: Path<S>,
    /// Their packets are still the peer's.
    pub former: Vec<Path<S>>,
    /// Set if the current path has not shown that it receives.
    pub validation: Option<Box<Validation>>,
    /// Where a relay leg sent the reset that closed it. Its repeats go there too.
    pub reset_exit: Option<(Path<S>, u32)>,
}

enum Whereabouts<S> {
    /// The usual case, in an eighth of the space.
    Plain {
        socket: S,
        addr: SocketAddrV4,
        local_ip: Option<Ipv4Addr>,
    },
    Full(Box<Routes<S>>),
}

pub struct Lingering<S> {
    pub linger: Linger,
    whereabouts: Whereabouts<S>,
}

impl<S: Clone + PartialEq> Lingering<S> {
    pub fn new(linger: Linger, routes: Routes<S>) -> Self {
        let is_plain =
            routes.former.is_empty() && routes.validation.is_none() && routes.reset_exit.is_none();
        let plain = |addr, local_ip| Whereabouts::Plain {
            socket: routes.current.socket.clone(),
            addr,
            local_ip,
        };
        let whereabouts = match (routes.current.addr, routes.current.local_ip) {
            (SocketAddr::V4(addr), None) if is_plain => plain(addr, None),
            (SocketAddr::V4(addr), Some(IpAddr::V4(ip))) if is_plain => plain(addr, Some(ip)),
            _ => Whereabouts::Full(Box::new(routes)),
        };
        Self { linger, whereabouts }
    }

    pub fn path(&self) -> Path<S> {
        match &self.whereabouts {
            Whereabouts::Plain { socket, addr, local_ip } => Path {
                socket: socket.clone(),
                addr: (*addr).into(),
                local_ip: local_ip.map(IpAddr::V4),
            },
            Whereabouts::Full(routes) => routes.current.clone(),
        }
    }

    fn routes(&self) -> Option<&Routes<S>> {
        if let Whereabouts::Full(routes) = &self.whereabouts { Some(routes) } else { None }
    }

    /// Whether the stream had this path, now or formerly.
    pub fn knows(&self, socket: &S, from: SocketAddr) -> bool {
        let mut former = self.routes().into_iter().flat_map(|routes| &routes.former);
        self.path().is(socket, from) || former.any(|path| path.is(socket, from))
    }

    pub fn reset_exit(&self) -> Option<&(Path<S>, u32)> {
        self.routes()?.reset_exit.as_ref()
    }

    /// The packet that is due, and the paths that it takes. `asker` is where packets have just come
    /// from. A closed stream moves no more, so it answers there, and with no more bytes.
    pub fn poll_transmit(
        &mut self,
        asker: Option<Path<S>>,
    ) -> Option<(Header, [Option<Path<S>>; 2])> {
        let mut path = self.path();
        path.local_ip = path.local_ip.filter(|_| !self.linger.may_have_moved());
        let header = self.linger.poll_transmit()?;
        // The old path of a peer that has yet to follow may work one way only.
        let takes_path = asker.as_ref().is_none_or(|it| !path.is(&it.socket, it.addr));
        Some((header, [asker, (takes_path && self.spend()).then_some(path)]))
    }

    fn spend(&mut self) -> bool {
        let Whereabouts::Full(routes) = &mut self.whereabouts else { return true };
        routes.validation.as_mut().is_none_or(|validation| validation.spend(HEADER_LEN, true))
    }
}
