//! Turns host names into addresses.
//!
//! The first of these sources that knows a name answers for it:
//!
//! 1. The text itself, if it is an IP address, `localhost` or a name under `localhost`.
//! 2. The hosts file.
//! 3. The name servers in their order: those of `resolv.conf`, or those of a [`Resolver`].
//! 4. The system's own resolver, except for a [`Resolver`]. It may know other sources, such as
//!    multicast DNS.
//!
//! A name under `local` skips the servers of `resolv.conf`. So does every name on Android, macOS,
//! iOS and Windows, where only the system knows which server is for which network or domain.
//!
//! Each look-up reads the configuration afresh, so it follows the machine from network to network,
//! and may run on any tokio runtime that has I/O and timers enabled. A call of the system's
//! resolver cannot be stopped: if the look-up is cancelled, it ends on a thread of its own.
//!
//! ```
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> udx::Result<()> {
//! let addrs = udx::dns::lookup_addr("localhost:4977", None).await?;
//! assert_eq!(addrs[0].to_string(), "127.0.0.1:4977");
//! # Ok(())
//! # }
//! ```

mod files;
mod parse;
mod servers;
mod system;
mod transport;

use std::collections::HashSet;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use hickory_resolver::proto::rr::Name;

use self::files::Config;
use self::parse::{Host, parse_host, split_port};
use crate::error::{Error, Result};
use crate::family::Family;
use crate::runtime::with_runtime;

/// The resolver behind the free functions. Only it has no name servers of its own.
static SYSTEM: Resolver = Resolver { name_servers: Vec::new() };

/// Finds the addresses of `host`, of one family or of both.
///
/// The list is never empty, has no duplicates, and has IPv4 before IPv6. A name may have upper
/// case and a trailing dot, and an IPv6 address may have brackets. An IPv4-mapped address comes
/// back as IPv4.
///
/// # Errors
///
/// - [`Error::InvalidInput`] if `host` is neither a name nor an address.
/// - [`Error::HostNotFound`] if it does not exist, or has no address of that family.
/// - [`Error::Io`] if the name servers fail or do not answer.
/// - [`Error::NoRuntime`] if the name needs looking up and no tokio runtime is running.
///
/// # Panics
///
/// If a name server must be asked and the runtime was built without I/O.
///
/// # Cancel safety
///
/// Cancel-safe.
pub async fn lookup(host: &str, family: Option<Family>) -> Result<Vec<IpAddr>> {
    SYSTEM.lookup(host, family).await
}

/// Like [`lookup`], for a host with a port: `example.org:80`, `192.0.2.1:80` or `[::1]:80`.
///
/// A link-local address may carry the index of its interface, as in `[fe80::1%2]:80`.
///
/// # Errors
///
/// [`Error::InvalidInput`] if the host or the port is missing or malformed, or an IPv6 address
/// has no brackets. Otherwise as for [`lookup`].
///
/// # Cancel safety
///
/// Cancel-safe.
pub async fn lookup_addr(text: &str, family: Option<Family>) -> Result<Vec<SocketAddr>> {
    SYSTEM.lookup_addr(text, family).await
}

/// Looks names up at name servers of your choice, in place of the system's.
///
/// The hosts file still comes first. The system's search domains do not apply.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// use udx::{Family, dns::Resolver};
///
/// let resolver = Resolver::new(["127.0.0.1:5300".parse()?])?;
/// let ips = resolver.lookup("localhost", Some(Family::V6)).await?;
/// assert_eq!(ips, [std::net::Ipv6Addr::LOCALHOST]);
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct Resolver {
    name_servers: Vec<SocketAddr>,
}

impl Resolver {
    /// Makes a resolver that asks `name_servers` over UDP, and over TCP for long answers. It goes
    /// on to the next if one fails, or is silent for 5 s.
    ///
    /// # Errors
    ///
    /// [`Error::InvalidInput`] if there is no server, or one has port 0 or names no single host.
    pub fn new(name_servers: impl IntoIterator<Item = SocketAddr>) -> Result<Self> {
        let name_servers = Vec::from_iter(name_servers);
        if name_servers.is_empty() {
            return Err(Error::InvalidInput("a resolver needs at least one name server".into()));
        }
        let unusable = |server: &&SocketAddr| {
            server.port() == 0 || server.ip().is_unspecified() || server.ip().is_multicast()
        };
        if let Some(server) = name_servers.iter().find(unusable) {
            return Err(Error::InvalidInput(format!(
                "{server} cannot be a name server: it needs one host and a port other than 0"
            )));
        }
        Ok(Self { name_servers })
    }

    /// Does [`lookup`] with this resolver's name servers. Cancel-safe.
    ///
    /// # Errors
    ///
    /// As for [`lookup`].
    pub async fn lookup(&self, host: &str, family: Option<Family>) -> Result<Vec<IpAddr>> {
        let found = match parse_host(host)? {
            Host::Address(ip) => vec![ip],
            Host::Name(name) if name.is_localhost() => {
                vec![Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()]
            }
            Host::Name(name) => {
                with_runtime(|| ())?;
                let found = self.resolve(name, family).await;
                found.map_err(|cause| Error::io(format!("look up {host:?}"), cause))?
            }
        };
        let ips = select(found, family);
        if ips.is_empty() {
            return Err(Error::HostNotFound { host: host.into(), family });
        }
        Ok(ips)
    }

    /// Does [`lookup_addr`] with this resolver's name servers. Cancel-safe.
    ///
    /// # Errors
    ///
    /// As for [`lookup_addr`].
    pub async fn lookup_addr(&self, text: &str, family: Option<Family>) -> Result<Vec<SocketAddr>> {
        // An `IpAddr` has no room for the scope, so a scoped address cannot go through `lookup`.
        if let Ok(SocketAddr::V6(scoped)) = text.parse()
            && scoped.scope_id() != 0
        {
            self.lookup(&scoped.ip().to_string(), family).await?;
            return Ok(vec![scoped.into()]);
        }
        let (host, port) = split_port(text)?;
        let ips = self.lookup(host, family).await?;
        Ok(ips.into_iter().map(|ip| SocketAddr::new(ip, port)).collect())
    }

    /// An empty list means that the name has no address.
    async fn resolve(&self, name: Name, family: Option<Family>) -> io::Result<Vec<IpAddr>> {
        let (servers, wanted) = (self.name_servers.clone(), name.clone());
        let read_files = move || {
            let config = if servers.is_empty() { Config::system() } else { Config::new(servers) };
            (select(files::hosts(&wanted), family), config)
        };
        let (listed, config) = tokio::task::spawn_blocking(read_files).await?;
        if !listed.is_empty() {
            return Ok(listed);
        } else if !self.name_servers.is_empty() {
            return servers::search(&config, &name, family).await;
        } else if config.servers.is_empty() || is_link_local(&name) {
            return system::lookup(&name, family).await;
        }
        match servers::search(&config, &name, family).await {
            Ok(found) if found.is_empty() => system::lookup(&name, family).await,
            Ok(found) => Ok(found),
            // The servers' failure stands: it says more, and the name may well exist.
            Err(error) => {
                let found = system::lookup(&name, family).await;
                found.ok().filter(|found| !found.is_empty()).ok_or(error)
            }
        }
    }
}

/// Such a name is for multicast DNS, if the system has it.
fn is_link_local(name: &Name) -> bool {
    name.iter().next_back().is_some_and(|last| last.eq_ignore_ascii_case(b"local"))
}

/// Keeps the distinct addresses of `family`: IPv4 first, and otherwise in the order found.
fn select(found: Vec<IpAddr>, family: Option<Family>) -> Vec<IpAddr> {
    let mut seen = HashSet::new();
    let mut ips: Vec<_> = found.iter().map(IpAddr::to_canonical).collect();
    ips.retain(|&ip| family.is_none_or(|family| family == Family::of(ip)) && seen.insert(ip));
    ips.sort_by_key(|&ip| Family::of(ip));
    ips
}
