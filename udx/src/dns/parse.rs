//! Hosts and ports as people type them.

use std::net::IpAddr;

use hickory_resolver::proto::rr::Name;

use crate::error::{Error, Result};

pub enum Host {
    Address(IpAddr),
    Name(Name),
}

pub fn parse_host(host: &str) -> Result<Host> {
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

pub fn split_port(text: &str) -> Result<(&str, u16)> {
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
