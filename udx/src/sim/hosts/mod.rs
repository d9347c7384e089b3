//! Whole hosts on an in-memory network: the public API and the real drivers, in tokio's virtual
//! time. A run depends only on its seed. `UDX_TRACE=1` prints every datagram.
//!
//! A host is attached to a [`Site`], whose two links all of its hosts share. A datagram crosses
//! its sender's uplink and its receiver's downlink, and the NAT of either. Timers, and so
//! arrivals, have tokio's resolution of a millisecond.

mod nat;
mod network;
mod socket;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;

pub use self::nat::Nat;
pub use self::network::{Datagram, Site};
use self::network::{Network, SharedNetwork};
use self::socket::SimulatedSocket;
use super::Link;
use crate::{Socket, Stream, Udx, UdxBuilder};

/// Turns a hang into a failure.
const TIME_LIMIT: Duration = Duration::from_secs(3600);

/// Runs `test` in a new world, and returns its result.
pub fn simulate<T>(seed: u64, test: impl AsyncFnOnce(World) -> T) -> T {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    runtime.enable_time().start_paused(true).build().unwrap().block_on(async {
        let network = SharedNetwork::new(Network::new(Rng::with_seed(seed)));
        tokio::spawn(network.clone().deliver());
        tokio::time::timeout(TIME_LIMIT, test(World(network))).await.expect("the test hangs")
    })
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SiteId(usize);

/// How the sockets of every host behave.
#[derive(Clone, Copy, Debug, Default)]
pub struct Kernel {
    pub is_ipv6: bool,
    /// Whether datagrams of one size from one source are received together, as with GRO.
    pub coalesces: bool,
    /// The bytes that may wait in a socket for its uplink, after which sends fail. With `None`
    /// they wait in the link's queue instead.
    pub send_buffer: Option<usize>,
}

#[derive(Clone)]
pub struct World(Arc<SharedNetwork>);

impl World {
    /// Must come before the first host.
    pub fn set_kernel(&self, kernel: Kernel) {
        self.0.lock().kernel = kernel;
    }

    /// Adds a site whose links are both like `link`. A path crosses two sites, so the round trips
    /// of their links add up.
    pub fn site(&self, link: Link, nat: Option<Nat>) -> SiteId {
        self.0.lock().add_site(Site { up: link.clone(), down: link, nat })
    }

    pub fn change_site<T>(&self, site: SiteId, change: impl FnOnce(&mut Site) -> T) -> T {
        change(self.0.lock().site(site))
    }

    /// Takes a site off the network, both ways, for `duration`.
    pub async fn outage(&self, site: SiteId, duration: Duration) {
        self.change_site(site, |site| (site.up.is_down, site.down.is_down) = (true, true));
        tokio::time::sleep(duration).await;
        self.change_site(site, |site| (site.up.is_down, site.down.is_down) = (false, false));
    }

    /// Shows `filter` each datagram as it is sent, and drops those that it picks.
    pub fn drop_if(&self, filter: impl FnMut(&Datagram) -> bool + Send + 'static) {
        self.0.lock().filters.push(Box::new(filter));
    }

    /// Sends a datagram in the name of `from`.
    pub fn forge(&self, from: SocketAddr, to: SocketAddr, bytes: &[u8]) {
        self.0.lock().send(Datagram { from, to, bytes: bytes.to_vec(), may_fragment: false });
        self.0.on_sent();
    }

    /// A host with default settings, alone on a site with no NAT.
    pub fn host(&self, link: Link) -> Host {
        self.host_at(self.site(link, None), Udx::builder())
    }

    pub fn host_at(&self, site: SiteId, settings: UdxBuilder) -> Host {
        let (number, secret) = self.0.lock().add_host(site);
        let udx = settings.build_with_secret(secret).unwrap();
        Host { socket: self.bind(&udx, number, 0), udx, site, number, world: self.clone() }
    }

    fn bind(&self, udx: &Udx, host: usize, port: u16) -> Socket {
        let socket = SimulatedSocket::bind(&self.0, host, port);
        let local = match self.0.lock().kernel.is_ipv6 {
            true => (Ipv6Addr::UNSPECIFIED, socket.port()).into(),
            false => (Ipv4Addr::UNSPECIFIED, socket.port()).into(),
        };
        udx.socket_builder().simulate(socket, local)
    }
}

/// A machine with one `Udx`. Its sockets are bound to all of its addresses.
#[derive(Clone)]
pub struct Host {
    pub udx: Udx,
    /// The first socket.
    pub socket: Socket,
    /// The site that it started at.
    pub site: SiteId,
    number: usize,
    world: World,
}

impl Host {
    pub fn bind(&self) -> Socket {
        self.world.bind(&self.udx, self.number, 0)
    }

    /// Kills the process without a word to its peers, and starts another on the same port.
    pub async fn restart(self) -> Self {
        self.world.change_site(self.site, |site| site.up.is_down = true);
        self.udx.shutdown();
        self.socket.closed().await;
        self.world.change_site(self.site, |site| site.up.is_down = false);
        let udx = Udx::builder().build_with_secret(self.number as u128).unwrap();
        let socket = self.world.bind(&udx, self.number, self.socket.local_addr().port());
        Self { udx, socket, ..self }
    }

    /// The address of the first socket, on the interface that has the default route.
    pub fn addr(&self) -> SocketAddr {
        self.addr_of(&self.socket)
    }

    pub fn addr_of(&self, socket: &Socket) -> SocketAddr {
        (self.world.0.lock().default_ip(self.number), socket.local_addr().port()).into()
    }

    /// Adds an interface at `site`, gives it the default route and returns its address. The older
    /// ones stay, as after a change from Wi-Fi to mobile.
    pub fn attach_to(&self, site: SiteId) -> IpAddr {
        self.world.0.lock().add_interface(self.number, site)
    }

    /// A stream on the first socket, whose peer at `to` has the same id.
    pub fn stream(&self, id: u32, to: SocketAddr) -> Stream {
        let stream = self.udx.stream(id).unwrap();
        stream.connect(&self.socket, id, to).unwrap();
        stream
    }

    /// Both ends of a stream from here to `peer`.
    pub fn pair(&self, peer: &Self, id: u32) -> (Stream, Stream) {
        (self.stream(id, peer.addr()), peer.stream(id, self.addr()))
    }
}
