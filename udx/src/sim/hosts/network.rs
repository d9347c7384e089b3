//! Addresses, routes, and the datagrams on their way.

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::task::Waker;

use fastrand::Rng;
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};

use super::{Kernel, Nat, SiteId};
use crate::proto::{IpOverhead, Time};
use crate::sim::{IS_TRACING, Link, secs};
use crate::wire::Packet;

/// The datagrams that wait in a socket.
const SOCKET_BUFFER: usize = 4096;

/// A home, a phone's network or a data centre: what is shared on the way to the internet.
pub struct Site {
    pub up: Link,
    pub down: Link,
    pub nat: Option<Nat>,
}

#[derive(Clone, Debug)]
pub struct Datagram {
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub bytes: Vec<u8>,
    pub(super) may_fragment: bool,
}

impl Datagram {
    pub fn packet(&self) -> Option<Packet<'_>> {
        Packet::parse(&self.bytes)
    }
}

#[derive(Default)]
pub(super) struct Inbox {
    pub datagrams: VecDeque<Datagram>,
    pub reader: Option<Waker>,
}

/// Where a datagram is headed.
#[derive(Clone, Copy)]
enum Hop {
    Downlink,
    Socket,
}

type Filter = Box<dyn FnMut(&Datagram) -> bool + Send>;

/// Site `s` has the addresses 10.s.0.0/16, or those under fd00::/96, of which its NAT has the first.
/// They never leave memory.
pub(super) struct Network {
    pub kernel: Kernel,
    pub filters: Vec<Filter>,
    rng: Rng,
    origin: Instant,
    sites: Vec<Site>,
    /// The address of each host's default route.
    default_ips: Vec<IpAddr>,
    /// The host that has each address.
    owners: BTreeMap<IpAddr, usize>,
    inboxes: BTreeMap<(usize, u16), Inbox>,
    last_port: u16,
    /// By time of arrival, and then in order of sending.
    under_way: BTreeMap<(Time, u64), (Hop, Datagram)>,
    serial: u64,
}

fn address(site: SiteId, number: u16, is_ipv6: bool) -> IpAddr {
    let [high, low] = number.to_be_bytes();
    let ip = Ipv4Addr::new(10, site.0.try_into().unwrap(), high, low);
    if is_ipv6 { Ipv6Addr::from(0xfd << 120 | u128::from(ip.to_bits())).into() } else { ip.into() }
}

fn site_of(addr: SocketAddr) -> SiteId {
    SiteId(match addr.ip() {
        IpAddr::V4(ip) => ip.octets()[1].into(),
        IpAddr::V6(ip) => ip.octets()[13].into(),
    })
}

impl Network {
    pub fn new(rng: Rng) -> Self {
        Self {
            kernel: Kernel::default(),
            filters: Vec::new(),
            rng,
            origin: Instant::now(),
            sites: Vec::new(),
            default_ips: Vec::new(),
            owners: BTreeMap::new(),
            inboxes: BTreeMap::new(),
            last_port: 1000,
            under_way: BTreeMap::new(),
            serial: 0,
        }
    }

    pub fn now(&self) -> Time {
        Time::ORIGIN + self.origin.elapsed()
    }

    pub fn add_site(&mut self, site: Site) -> SiteId {
        self.sites.push(site);
        SiteId(self.sites.len() - 1)
    }

    pub fn site(&mut self, site: SiteId) -> &mut Site {
        &mut self.sites[site.0]
    }

    /// Returns the host's number, and the secret from which its `Udx` draws random numbers.
    pub fn add_host(&mut self, site: SiteId) -> (usize, u128) {
        let host = self.default_ips.len();
        self.default_ips.push(Ipv4Addr::UNSPECIFIED.into());
        self.add_interface(host, site);
        (host, self.rng.u128(..))
    }

    pub fn add_interface(&mut self, host: usize, site: SiteId) -> IpAddr {
        let ip = address(site, self.owners.len() as u16 + 1, self.kernel.is_ipv6);
        self.owners.insert(ip, host);
        self.default_ips[host] = ip;
        ip
    }

    pub fn default_ip(&self, host: usize) -> IpAddr {
        self.default_ips[host]
    }

    /// The rate at which the uplink of the host's default route takes packets.
    pub fn uplink_rate(&self, host: usize) -> u64 {
        self.sites[site_of((self.default_ip(host), 0).into()).0].up.bytes_per_second
    }

    /// Returns the port, which is a free one if `port` is 0.
    pub fn open(&mut self, host: usize, port: u16) -> u16 {
        self.last_port += 1;
        let port = if port == 0 { self.last_port } else { port };
        assert!(self.inboxes.insert((host, port), Inbox::default()).is_none(), "the port is taken");
        port
    }

    pub fn close(&mut self, host: usize, port: u16) {
        self.inboxes.remove(&(host, port));
    }

    pub fn inbox(&mut self, host: usize, port: u16) -> &mut Inbox {
        self.inboxes.get_mut(&(host, port)).expect("an open socket")
    }

    pub fn send(&mut self, mut datagram: Datagram) {
        let (now, site) = (self.now(), site_of(datagram.from));
        if self.filters.iter_mut().fold(false, |is_dropped, filter| filter(&datagram) | is_dropped)
        {
            return trace(now, "filtered", &datagram);
        }
        if let Some(nat) = &mut self.sites[site.0].nat {
            datagram.from = (
                address(site, 0, self.kernel.is_ipv6),
                nat.outbound(now, datagram.from, datagram.to),
            )
                .into();
        }
        trace(now, "sent", &datagram);
        self.cross(now, site, Hop::Downlink, datagram);
    }

    /// Carries a datagram over the link of `site` that leads to `next`.
    fn cross(&mut self, now: Time, site: SiteId, next: Hop, datagram: Datagram) {
        let Some(Site { up, down, .. }) = self.sites.get_mut(site.0) else { return };
        let link = if matches!(next, Hop::Downlink) { up } else { down };
        let size =
            (datagram.bytes.len() + IpOverhead::of(datagram.to) as usize, datagram.may_fragment);
        let [first, second] = link.carry(now, &datagram.bytes, size, &mut self.rng);
        let Some(first) = first else { return trace(now, "lost", &datagram) };
        let copy = second.map(|at| (at, datagram.clone()));
        for (at, datagram) in [(first, datagram)].into_iter().chain(copy) {
            self.serial += 1;
            self.under_way.insert((at, self.serial), (next, datagram));
        }
    }

    fn arrive(&mut self, now: Time, mut datagram: Datagram) -> Option<()> {
        if let Some(nat) = &mut self.sites[site_of(datagram.to).0].nat {
            datagram.to = nat.inbound(now, datagram.from, datagram.to.port())?;
        }
        let host = *self.owners.get(&datagram.to.ip())?;
        let inbox = self.inboxes.get_mut(&(host, datagram.to.port()))?;
        if inbox.datagrams.len() < SOCKET_BUFFER {
            inbox.datagrams.push_back(datagram);
        }
        inbox.reader.take().map(Waker::wake)
    }

    /// Moves on whatever is due, and returns when the next datagram will be.
    fn advance(&mut self, now: Time) -> Option<Time> {
        while let Some(due) = self.under_way.first_entry().filter(|next| next.key().0 <= now) {
            match due.remove_entry() {
                ((at, _), (Hop::Downlink, datagram)) => {
                    self.cross(at, site_of(datagram.to), Hop::Socket, datagram);
                }
                ((at, _), (Hop::Socket, datagram)) => drop(self.arrive(at, datagram)),
            }
        }
        self.under_way.first_key_value().map(|(&(at, _), _)| at)
    }
}

fn trace(now: Time, fate: &str, datagram: &Datagram) {
    if *IS_TRACING {
        let Datagram { from, to, bytes, .. } = datagram;
        let (at, header) = (now - Time::ORIGIN, datagram.packet().map(|packet| packet.header));
        eprintln!("{at:.3?} {fate} {from} > {to} len {} {header:?}", bytes.len());
    }
}

pub(super) struct SharedNetwork {
    network: Mutex<Network>,
    sent: Notify,
}

impl SharedNetwork {
    pub fn new(network: Network) -> Arc<Self> {
        Arc::new(Self { network: Mutex::new(network), sent: Notify::new() })
    }

    pub fn lock(&self) -> MutexGuard<'_, Network> {
        self.network.lock()
    }

    pub fn on_sent(&self) {
        self.sent.notify_one();
    }

    /// The task that moves datagrams along.
    pub async fn deliver(self: Arc<Self>) {
        loop {
            let now = self.lock().now();
            let wait = self.lock().advance(now).map_or(secs(3600), |next| next - now);
            let _ = timeout(wait, self.sent.notified()).await;
        }
    }
}
