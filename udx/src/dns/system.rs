//! The system's own resolver, `getaddrinfo`.

use std::net::IpAddr;
use std::{io, thread};

use dns_lookup::{AddrFamily, AddrInfoHints, LookupErrorKind, SockType, getaddrinfo};
use hickory_resolver::proto::rr::Name;
use tokio::sync::{Semaphore, oneshot};

use crate::family::Family;

/// Each call blocks a thread, even once it is cancelled.
static THREADS: Semaphore = Semaphore::const_new(64);

/// An empty list means that the name has no address.
pub async fn lookup(name: &Name, family: Option<Family>) -> io::Result<Vec<IpAddr>> {
    let permit = THREADS.acquire().await.map_err(io::Error::other)?;
    let (host, (sender, answer)) = (name.to_ascii(), oneshot::channel());
    // Not one of tokio's threads, or dropping the runtime would wait for a silent server.
    thread::Builder::new().name("udx-dns".into()).spawn(move || {
        let _ = sender.send(ask(&host, family));
        drop(permit);
    })?;
    answer.await.map_err(io::Error::other)?
}

fn ask(host: &str, family: Option<Family>) -> io::Result<Vec<IpAddr>> {
    let address = match family {
        Some(Family::V4) => AddrFamily::Inet.into(),
        Some(Family::V6) => AddrFamily::Inet6.into(),
        None => 0,
    };
    let hints = AddrInfoHints { address, socktype: SockType::DGram.into(), ..Default::default() };
    match getaddrinfo(Some(host), None, Some(hints)) {
        Ok(found) => Ok(found.flatten().map(|info| info.sockaddr.ip()).collect()),
        Err(error) => match error.kind() {
            LookupErrorKind::NoName | LookupErrorKind::NoData => Ok(Vec::new()),
            _ => Err(error.into()),
        },
    }
}
