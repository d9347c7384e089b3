//! The hosts file and `resolv.conf`. Reading them blocks.

use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::time::Duration;

use hickory_resolver::Hosts;
use hickory_resolver::lookup_ip::LookupIp;
use hickory_resolver::proto::op::Query;
use hickory_resolver::proto::rr::{Name, RecordType};
use resolv_conf::ScopedIp;

const DNS_PORT: u16 = 53;
const HAS_RESOLV_CONF: bool =
    cfg!(all(unix, not(any(target_os = "android", target_vendor = "apple"))));

/// Whom to ask, and how.
pub struct Config {
    pub servers: Vec<SocketAddr>,
    pub search: Vec<Name>,
    /// A name with this many dots is tried as it is before the search domains are.
    pub ndots: usize,
    /// For one question to one server.
    pub timeout: Duration,
    /// How often to go through the servers.
    pub attempts: u32,
    pub edns0: bool,
}

impl Config {
    pub fn new(servers: Vec<SocketAddr>) -> Self {
        let timeout = Duration::from_secs(5);
        Self { servers, search: Vec::new(), ndots: 1, timeout, attempts: 2, edns0: true }
    }

    /// It has no servers if they are for the system to ask.
    pub fn system() -> Self {
        if HAS_RESOLV_CONF { Self::parse(&read("/etc/resolv.conf")) } else { Self::new(Vec::new()) }
    }

    fn parse(text: &str) -> Self {
        let (file, errors) = resolv_conf::Config::parse_with_errors(text.as_bytes());
        // The C library may make sense of such a line, and the rest would be the wrong servers.
        let lacks_server =
            errors.iter().any(|e| matches!(e, resolv_conf::ParseError::InvalidIp(..)));
        let servers = file.nameservers.iter().map(server_addr).collect::<Option<_>>();
        let domains = file.get_last_search_or_domain();
        Self {
            servers: servers.filter(|_| !lacks_server).unwrap_or_default(),
            search: domains.filter_map(|domain| Name::from_str_relaxed(domain).ok()).collect(),
            ndots: file.ndots as usize,
            edns0: file.edns0,
            // The limits are glibc's.
            timeout: Duration::from_secs(file.timeout.clamp(1, 30).into()),
            attempts: file.attempts.clamp(1, 5),
        }
    }
}

fn server_addr(server: &ScopedIp) -> Option<SocketAddr> {
    match server {
        // The C library turns the interface's name into its index. It asks no server for that.
        ScopedIp::V6(ip, Some(scope)) => {
            (format!("{ip}%{scope}"), DNS_PORT).to_socket_addrs().ok()?.next()
        }
        _ => Some((IpAddr::from(server), DNS_PORT).into()),
    }
}

/// What the hosts file lists for `name`. Hickory can read the file itself, but gives up at a byte
/// that is not UTF-8, and asks the network for a family that the file leaves out.
pub fn hosts(name: &Name) -> Vec<IpAddr> {
    find_host(&read(hosts_path()), name)
}

fn find_host(text: &str, name: &Name) -> Vec<IpAddr> {
    let mut hosts = Hosts::default();
    // Reading from a string cannot fail.
    let _ = hosts.read_hosts_conf(text.as_bytes());
    [RecordType::A, RecordType::AAAA]
        .into_iter()
        .filter_map(|kind| hosts.lookup_static_host(&Query::query(name.clone(), kind)))
        .flat_map(LookupIp::from)
        .collect()
}

fn hosts_path() -> PathBuf {
    match std::env::var_os("SystemRoot") {
        Some(root) if cfg!(windows) => Path::new(&root).join(r"System32\drivers\etc\hosts"),
        _ => "/etc/hosts".into(),
    }
}

/// A file that cannot be read counts as empty, as it does for the C library.
fn read(path: impl AsRef<Path>) -> String {
    decode(&std::fs::read(path).unwrap_or_default())
}

/// All that matters in these files is ASCII, so a comment may be in any 8-bit encoding.
fn decode(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).trim_start_matches('\u{feff}').replace('\r', "\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The same two lines, as editors save them.
    fn saved_forms(first: &str, second: &str) -> [String; 6] {
        let join = |parts: &[&[u8]]| decode(&parts.concat());
        let (a, b) = (first.as_bytes(), second.as_bytes());
        [
            join(&[a, b"\n", b]),
            join(&[a, b"\r\n", b, b"\r\n"]),
            join(&[a, b"\r", b, b"\r"]),
            join(&[b"\xef\xbb\xbf", a, b"\n", b, b"\n"]),
            join(&[b"# B\xfcro\n", a, b" # caf\xe9\n", b, b"\n"]),
            join(&[b"\n \t", a, b" \t\n\n", b, b"\n"]),
        ]
    }

    #[test]
    fn a_hosts_file_is_read_however_it_was_saved() {
        let name = Name::from_ascii("printer").unwrap();
        for text in saved_forms("192.0.2.1\tPrinter.lan printer", "2001:db8::1 printer") {
            let found = Vec::from_iter(find_host(&text, &name).iter().map(IpAddr::to_string));
            assert_eq!(found, ["192.0.2.1", "2001:db8::1"], "{text:?}");
        }
    }

    #[test]
    fn resolv_conf_is_read_however_it_was_saved() {
        for text in saved_forms("nameserver 192.0.2.1", "search lan") {
            let config = Config::parse(&text);
            assert_eq!(config.servers, ["192.0.2.1:53".parse().unwrap()], "{text:?}");
            assert_eq!(config.search, [Name::from_ascii("lan").unwrap()], "{text:?}");
        }
    }

    #[test]
    fn a_server_that_cannot_be_read_leaves_them_all_to_the_system() {
        let config = Config::parse("nameserver fe80::53%br-lan\nnameserver 192.0.2.1\n");
        assert_eq!(config.servers, []);
    }

    #[test]
    fn options_of_zero_still_ask_once() {
        let config = Config::parse("options timeout:0 attempts:0 unheard-of\n");
        assert_eq!((config.timeout, config.attempts), (Duration::from_secs(1), 1));
    }
}
