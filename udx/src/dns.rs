//! Turns host names into addresses.
//!
//! The first of these sources that knows a name answers for it:
//!
//! 1. The text itself, if it is an IP address, `localhost` or a name under `localhost`.
//! 2. The hosts file.
//! 3. The name servers: the system's, or those of a [`Resolver`]. If the system lists none, as
//!    when `resolv.conf` is missing or empty, the C library does the look-up instead.
//!
//! Nothing outlives a look-up. Each one reads the configuration afresh, so it follows the machine
//! from network to network, and may run on any tokio runtime that has I/O and timers enabled.
//!
//! ```
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> udx::Result<()> {
//! let addrs = udx::dns::lookup_addr("localhost:4977", None).await?;
//! assert_eq!(addrs[0].to_string(), "127.0.0.1:4977");
//! # Ok(())
//! # }
//! ```

use std::collections::HashSet;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use hickory_resolver::config::{LookupIpStrategy, NameServerConfig, ResolveHosts, ResolverConfig};
use hickory_resolver::lookup_ip::LookupIp;
use hickory_resolver::net::NetError;
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::proto::op::Query;
use hickory_resolver::proto::rr::{Name, RecordType};
use hickory_resolver::{Hosts, TokioResolver};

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
/// If a name server must be asked and the runtime was built without I/O or timers.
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
    /// Makes a resolver that asks `name_servers` over UDP, and over TCP for long answers.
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
        let (resolver, wanted) = (self.clone(), name.clone());
        let read_files = move || (read_hosts_file(&wanted, family), resolver.client(family));
        let (listed, client) = tokio::task::spawn_blocking(read_files).await?;
        if !listed.is_empty() {
            return Ok(listed);
        }
        match client {
            Ok(client) => ask_name_servers(&client, name).await,
            Err(error) if self.name_servers.is_empty() => {
                tracing::debug!(%error, "no usable DNS configuration, asking the C library");
                ask_c_library(&name).await
            }
            Err(error) => Err(to_io(error)),
        }
    }

    /// A client's connections die with the runtime that made them, so each look-up has its own.
    fn client(&self, family: Option<Family>) -> Result<TokioResolver, NetError> {
        let mut builder = if self.name_servers.is_empty() {
            TokioResolver::builder_tokio()?
        } else {
            let servers = self.name_servers.iter().map(server_config).collect();
            let config = ResolverConfig::from_name_servers(servers);
            TokioResolver::builder_with_config(config, TokioRuntimeProvider::default())
        };
        let options = builder.options_mut();
        options.use_hosts_file = ResolveHosts::Never;
        options.ip_strategy = match family {
            Some(Family::V4) => LookupIpStrategy::Ipv4Only,
            Some(Family::V6) => LookupIpStrategy::Ipv6Only,
            None => LookupIpStrategy::Ipv4AndIpv6,
        };
        builder.build()
    }
}

enum Host {
    Address(IpAddr),
    Name(Name),
}

fn parse_host(host: &str) -> Result<Host> {
    let invalid = |why: &str| Error::InvalidInput(format!("{host:?} is not a valid host: {why}"));
    if let Ok(ip) = host.parse() {
        return Ok(Host::Address(ip));
    }
    if let Some(inner) = host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        let ip = inner.parse().map_err(|_| invalid("the brackets hold no IPv6 address"))?;
        return Ok(Host::Address(IpAddr::V6(ip)));
    }
    if host.contains(':') {
        return Err(invalid("it has a port, or is a malformed IPv6 address"));
    }
    let name = Name::from_str_relaxed(host).map_err(|_| {
        invalid("a name has up to 253 letters, digits, hyphens and dots, in parts of 1 to 63")
    })?;
    // No top-level domain is a number, and the C library would read "10.1" as 10.0.0.1.
    match name.iter().next_back() {
        None => Err(invalid("it is empty")),
        Some(last) if last.iter().all(u8::is_ascii_digit) => {
            Err(invalid("an IPv4 address has four numbers from 0 to 255"))
        }
        Some(_) => Ok(Host::Name(name)),
    }
}

fn split_port(text: &str) -> Result<(&str, u16)> {
    let invalid = |why: &str| Error::InvalidInput(format!("{text:?} is not a host:port: {why}"));
    let Some((host, port)) = text.rsplit_once(':').filter(|_| !text.ends_with([':', ']'])) else {
        return Err(invalid("the port is missing"));
    };
    if host.is_empty() {
        return Err(invalid("the host is missing"));
    }
    if host.contains(':') && !host.starts_with('[') {
        return Err(invalid("only an IPv6 address has more colons, and it goes in brackets"));
    }
    let port = port.parse().map_err(|_| invalid("the port must be a number from 0 to 65535"))?;
    Ok((host, port))
}

/// Keeps the distinct addresses of `family`: IPv4 first, and otherwise in the order found.
fn select(found: Vec<IpAddr>, family: Option<Family>) -> Vec<IpAddr> {
    let mut seen = HashSet::new();
    let mut ips: Vec<_> = found.iter().map(IpAddr::to_canonical).collect();
    ips.retain(|&ip| family.is_none_or(|family| family == Family::of(ip)) && seen.insert(ip));
    ips.sort_by_key(|&ip| Family::of(ip));
    ips
}

/// Hickory can read the file itself, but it then asks the network for a family that the file
/// leaves out, which stalls an offline machine.
fn read_hosts_file(name: &Name, family: Option<Family>) -> Vec<IpAddr> {
    let hosts = Hosts::from_system().unwrap_or_default();
    let listed = [RecordType::A, RecordType::AAAA]
        .into_iter()
        .filter_map(|kind| hosts.lookup_static_host(&Query::query(name.clone(), kind)))
        .flat_map(LookupIp::from);
    select(listed.collect(), family)
}

fn server_config(server: &SocketAddr) -> NameServerConfig {
    let mut config = NameServerConfig::udp_and_tcp(server.ip());
    for connection in &mut config.connections {
        connection.port = server.port();
    }
    config
}

async fn ask_name_servers(client: &TokioResolver, name: Name) -> io::Result<Vec<IpAddr>> {
    match client.lookup_ip(name).await {
        Ok(answer) => Ok(answer.iter().collect()),
        Err(error) if error.is_no_records_found() => Ok(Vec::new()),
        Err(error) => Err(to_io(error)),
    }
}

async fn ask_c_library(name: &Name) -> io::Result<Vec<IpAddr>> {
    match tokio::net::lookup_host((name.to_ascii(), 0)).await {
        Ok(addrs) => Ok(addrs.map(|addr| addr.ip()).collect()),
        Err(error) if means_no_such_host(&error) => Ok(Vec::new()),
        Err(error) => Err(error),
    }
}

/// On Unix, std keeps only the text of a `getaddrinfo` error. A text that is not known here
/// reaches the caller as an I/O error.
fn means_no_such_host(error: &io::Error) -> bool {
    const WINSOCK_CODES: [i32; 2] = [11001, 11004];
    const UNIX_TEXTS: [&str; 3] = ["not known", "does not resolve", "No address associated"];
    match error.raw_os_error() {
        Some(code) => WINSOCK_CODES.contains(&code),
        None => UNIX_TEXTS.iter().any(|text| error.to_string().contains(text)),
    }
}

/// Keeps only the kind and the text, so that callers cannot come to depend on hickory's types.
fn to_io(error: NetError) -> io::Error {
    let kind = match &error {
        NetError::Timeout => io::ErrorKind::TimedOut,
        NetError::Io(cause) => cause.kind(),
        _ => io::ErrorKind::Other,
    };
    io::Error::new(kind, error.to_string())
}
