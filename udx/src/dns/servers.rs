//! Asks name servers in the order that the C library would.
//!
//! Hickory asks one server for one name. Given more, it would believe the fastest server, and
//! report only how the last search domain went.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};

use hickory_resolver::Resolver;
use hickory_resolver::config::{LookupIpStrategy, NameServerConfig, ResolveHosts, ResolverConfig};
use hickory_resolver::net::NetError;
use hickory_resolver::proto::rr::Name;

use super::files::Config;
use super::transport::Transport;
use crate::family::Family;

/// An empty list means that the servers deny the name.
type Answer = io::Result<Vec<IpAddr>>;

/// Tries `name` with each search domain. It is missing only if every form of it is denied.
pub async fn search(config: &Config, name: &Name, family: Option<Family>) -> Answer {
    let mut failure = None;
    for candidate in candidates(config, name) {
        match ask_in_turn(config, &candidate, family).await {
            Ok(found) if found.is_empty() => {}
            // Unlike SERVFAIL, silence would only be repeated for the next domain.
            Err(error) if error.kind() != ErrorKind::TimedOut => failure = failure.or(Some(error)),
            answer => return answer,
        }
    }
    failure.map_or(Ok(Vec::new()), Err)
}

fn candidates(config: &Config, name: &Name) -> Vec<Name> {
    let domains = if name.is_fqdn() { &[][..] } else { &config.search };
    let mut names: Vec<_> =
        domains.iter().filter_map(|domain| name.clone().append_domain(domain).ok()).collect();
    let mut as_given = name.clone();
    as_given.set_fqdn(true);
    names.insert(if name.iter().len() > config.ndots { 0 } else { names.len() }, as_given);
    names
}

/// The first server that finds or denies the name decides.
async fn ask_in_turn(config: &Config, name: &Name, family: Option<Family>) -> Answer {
    let mut failure = io::Error::from(ErrorKind::TimedOut);
    for &server in (0..config.attempts).flat_map(|_| &config.servers) {
        match ask(config, server, name, family).await {
            Ok(found) => return Ok(found),
            Err(error) if error.is_no_records_found() => return Ok(Vec::new()),
            // What one server has said tells more than another's silence.
            Err(error) if failure.kind() == ErrorKind::TimedOut => failure = to_io(server, &error),
            Err(_) => {}
        }
    }
    Err(failure)
}

/// A client's connections die with the runtime that made them, so each question has its own.
async fn ask(
    config: &Config,
    server: SocketAddr,
    name: &Name,
    family: Option<Family>,
) -> Result<Vec<IpAddr>, NetError> {
    let mut listed = NameServerConfig::udp_and_tcp(server.ip());
    listed.connections.iter_mut().for_each(|connection| connection.port = server.port());
    let listed = ResolverConfig::from_name_servers(vec![listed]);
    let mut builder = Resolver::builder_with_config(listed, Transport::new(server));
    let options = builder.options_mut();
    (options.timeout, options.attempts, options.edns0) = (config.timeout, 0, config.edns0);
    options.use_hosts_file = ResolveHosts::Never;
    options.ip_strategy = match family {
        Some(Family::V4) => LookupIpStrategy::Ipv4Only,
        Some(Family::V6) => LookupIpStrategy::Ipv6Only,
        None => LookupIpStrategy::Ipv4AndIpv6,
    };
    Ok(builder.build()?.lookup_ip(name.clone()).await?.iter().collect())
}

/// Keeps only the kind and the text, so that callers cannot come to depend on hickory's types.
fn to_io(server: SocketAddr, error: &NetError) -> io::Error {
    let kind = match error {
        NetError::Timeout => ErrorKind::TimedOut,
        NetError::Io(cause) => cause.kind(),
        _ => ErrorKind::Other,
    };
    io::Error::new(kind, format!("name server {server}: {error}"))
}
