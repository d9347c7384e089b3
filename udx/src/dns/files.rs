//! The hosts file and `resolv.conf`. Reading them blocks.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::time::Duration;

use hickory_resolver::proto::rr::Name;
use resolv_conf::ScopedIp;

const DNS_PORT: u16 = 53;
const BYTE_ORDER_MARK: char = '\u{feff}';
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

/// What the hosts file lists for `name`. An ad blocker's has 150,000 lines, so it is searched a
/// line at a time. Hickory would build a table of 2 KB a line.
pub fn hosts(name: &Name) -> Vec<IpAddr> {
    File::open(hosts_path()).map_or(Vec::new(), |file| find_host(BufReader::new(file), name))
}

fn find_host(mut file: impl BufRead, name: &Name) -> Vec<IpAddr> {
    let (wanted, mut bytes, mut found) = (name.to_ascii(), Vec::new(), Vec::new());
    while file.read_until(b'\n', &mut bytes).is_ok_and(|len| len > 0) {
        // As for `decode`, but with no copy.
        let text = String::from_utf8_lossy(&bytes);
        let lines = text.trim_start_matches(BYTE_ORDER_MARK).split('\r');
        found.extend(lines.filter_map(|line| address_for(line, &wanted)));
        bytes.clear();
    }
    found
}

/// The address that a line starts with, if `wanted` is among the names that follow it.
fn address_for(line: &str, wanted: &str) -> Option<IpAddr> {
    let mut fields = line.split('#').next()?.split_whitespace();
    let address = fields.next()?;
    fields.any(|listed| is_same_name(listed, wanted)).then(|| address.parse().ok())?
}

/// `wanted` is ASCII, in which an international name has its `xn--` form.
fn is_same_name(listed: &str, wanted: &str) -> bool {
    let is_wanted = |ascii: &str| {
        ascii.trim_end_matches('.').eq_ignore_ascii_case(wanted.trim_end_matches('.'))
    };
    if listed.is_ascii() {
        return is_wanted(listed);
    }
    Name::from_utf8(listed).is_ok_and(|name| is_wanted(&name.to_ascii()))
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
    String::from_utf8_lossy(bytes).trim_start_matches(BYTE_ORDER_MARK).replace('\r', "\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The same two lines, as editors save them.
    fn saved_forms(first: &str, second: &str) -> [Vec<u8>; 6] {
        let join = |parts: &[&[u8]]| parts.concat();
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

    fn found(text: &[u8], name: &str) -> Vec<String> {
        let name = Name::from_str_relaxed(name).unwrap();
        find_host(text, &name).iter().map(IpAddr::to_string).collect()
    }

    #[test]
    fn a_hosts_file_is_read_however_it_was_saved() {
        for text in saved_forms("192.0.2.1\tPrinter.lan printer", "2001:db8::1 printer") {
            assert_eq!(found(&text, "printer"), ["192.0.2.1", "2001:db8::1"], "{text:?}");
        }
    }

    #[test]
    fn a_host_is_matched_by_its_whole_name_in_any_spelling() {
        let text = "192.0.2.1 NAS.lan. my_pc#nas\n# 192.0.2.2 nas.lan\n\
            192.0.2.3 a.nas.lan nas.lan2\n192.0.2 nas.lan\nnas.lan\n\
            192.0.2.4 BÜRO.lan\n192.0.2.5 xn--bro-hoa.lan\n";
        for (name, expected) in [
            ("nas.LAN", &["192.0.2.1"][..]),
            ("my_pc.", &["192.0.2.1"]),
            ("nas", &[]),
            ("büro.lan", &["192.0.2.4", "192.0.2.5"]),
        ] {
            assert_eq!(found(text.as_bytes(), name), expected, "{name}");
        }
    }

    #[test]
    fn resolv_conf_is_read_however_it_was_saved() {
        for text in saved_forms("nameserver 192.0.2.1", "search lan") {
            let config = Config::parse(&decode(&text));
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
