//! A name server for a fixed zone, over UDP and TCP.
//!
//! | Name | Answer |
//! |---|---|
//! | `both.test` | [`V4`] and [`V6`] |
//! | `four.test`, `printer.local`, `under_score.test`, `xn--bcher-kva.test` | [`V4`] |
//! | `six.test` | [`V6`] |
//! | `repeats.test` | 192.0.2.9, [`V4`], 192.0.2.9 again, and [`V4`] mapped into IPv6 |
//! | `many.test` | 100 IPv4 addresses, over TCP only |
//! | `broken.test` | SERVFAIL |
//! | `silent.test` | none |
//! | any other | NXDOMAIN |

#![allow(dead_code, reason = "no one suite asks for all of it")]

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::BufMut;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::time::sleep;

pub const V4: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1));
pub const V6: IpAddr = IpAddr::V6(Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1));

const HEADER_LEN: usize = 12;
const UDP_LIMIT: usize = 512;
const TYPE_A: u16 = 1;
const RECURSIVE_RESPONSE: u16 = 0x8180;
const TRUNCATED: u16 = 0x0200;
const SERVFAIL: u16 = 2;
const NXDOMAIN: u16 = 3;
const REFUSED: u16 = 5;

/// How a server departs from the zone.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Behaviour {
    Normal,
    /// Answers over UDP only after another server would have.
    Slow,
    DeniesAll,
    RefusesAll,
    Silent,
}

/// Serves until the runtime that started it stops.
#[derive(Clone)]
pub struct NameServer {
    pub addr: SocketAddr,
    behaviour: Behaviour,
    asked: Arc<Mutex<Vec<String>>>,
}

impl NameServer {
    /// Listens on 127.0.0.1. Port 0 picks a free one.
    pub async fn start(port: u16) -> Self {
        Self::start_at((Ipv4Addr::LOCALHOST, port).into(), Behaviour::Normal).await
    }

    pub async fn start_at(addr: SocketAddr, behaviour: Behaviour) -> Self {
        let (udp, tcp) = bind_both(addr).await;
        let server = Self { addr: udp.local_addr().unwrap(), behaviour, asked: Arc::default() };
        tokio::spawn(server.clone().serve_udp(udp));
        let acceptor = server.clone();
        tokio::spawn(async move {
            while let Ok((stream, _)) = tcp.accept().await {
                tokio::spawn(acceptor.clone().serve_tcp(stream));
            }
        });
        server
    }

    /// The distinct questions so far, sorted, each like `A both.test`.
    pub fn asked(&self) -> Vec<String> {
        let mut asked = self.asked.lock().unwrap().clone();
        asked.sort();
        asked.dedup();
        asked
    }

    async fn serve_udp(self, socket: UdpSocket) {
        let mut query = [0; UDP_LIMIT];
        while let Ok((len, client)) = socket.recv_from(&mut query).await {
            if let Some(reply) = self.reply(&query[..len], UDP_LIMIT) {
                if self.behaviour == Behaviour::Slow {
                    sleep(Duration::from_millis(50)).await;
                }
                socket.send_to(&reply, client).await.unwrap();
            }
        }
    }

    async fn serve_tcp(self, mut stream: TcpStream) -> std::io::Result<()> {
        loop {
            let mut query = vec![0; stream.read_u16().await?.into()];
            stream.read_exact(&mut query).await?;
            if let Some(reply) = self.reply(&query, u16::MAX.into()) {
                stream.write_u16(reply.len() as u16).await?;
                stream.write_all(&reply).await?;
            }
        }
    }

    fn reply(&self, query: &[u8], limit: usize) -> Option<Vec<u8>> {
        let (name, kind, question) = parse_question(&query[HEADER_LEN..]);
        let label = if kind == TYPE_A { "A" } else { "AAAA" };
        self.asked.lock().unwrap().push(format!("{label} {name}"));

        let (code, mut ips) = match self.behaviour {
            Behaviour::Normal | Behaviour::Slow => zone(&name)?,
            Behaviour::DeniesAll => (NXDOMAIN, Vec::new()),
            Behaviour::RefusesAll => (REFUSED, Vec::new()),
            Behaviour::Silent => return None,
        };
        ips.retain(|ip| ip.is_ipv4() == (kind == TYPE_A));
        let encode = |flags: u16, ips: &[IpAddr]| {
            let mut reply = query[..2].to_vec();
            for field in [RECURSIVE_RESPONSE | flags, 1, ips.len() as u16, 0, 0] {
                reply.put_u16(field);
            }
            reply.put_slice(question);
            reply.extend(ips.iter().flat_map(|&ip| record(kind, ip)));
            reply
        };
        let whole = encode(code, &ips);
        Some(if whole.len() <= limit { whole } else { encode(TRUNCATED, &[]) })
    }
}

/// A port that is free for UDP may be taken for TCP.
async fn bind_both(addr: SocketAddr) -> (UdpSocket, TcpListener) {
    for _ in 0..20 {
        let udp = UdpSocket::bind(addr).await.unwrap();
        if let Ok(tcp) = TcpListener::bind(udp.local_addr().unwrap()).await {
            return (udp, tcp);
        }
    }
    panic!("found no port that is free for both UDP and TCP");
}

/// Returns the name, the record type, and the bytes of the whole question.
fn parse_question(body: &[u8]) -> (String, u16, &[u8]) {
    let (mut labels, mut at) = (Vec::new(), 0);
    while let len @ 1.. = usize::from(body[at]) {
        labels.push(String::from_utf8_lossy(&body[at + 1..][..len]).to_lowercase());
        at += 1 + len;
    }
    (labels.join("."), u16::from_be_bytes([body[at + 1], body[at + 2]]), &body[..at + 5])
}

fn zone(name: &str) -> Option<(u16, Vec<IpAddr>)> {
    let host = |last: u8| IpAddr::from([192, 0, 2, last]);
    Some(match name {
        "both.test" => (0, vec![V6, V4]),
        "printer.local" | "four.test" | "under_score.test" | "xn--bcher-kva.test" => (0, vec![V4]),
        "six.test" => (0, vec![V6]),
        "repeats.test" => (0, vec![host(9), V4, host(9), "::ffff:192.0.2.1".parse().unwrap()]),
        "many.test" => (0, (1..=100).map(host).collect()),
        "broken.test" => (SERVFAIL, Vec::new()),
        "silent.test" => return None,
        _ => (NXDOMAIN, Vec::new()),
    })
}

fn record(kind: u16, ip: IpAddr) -> Vec<u8> {
    let (name_of_question, class_internet, ttl) = (0xc000 | HEADER_LEN as u16, 1, 60);
    let data = match ip {
        IpAddr::V4(ip) => ip.octets().to_vec(),
        IpAddr::V6(ip) => ip.octets().to_vec(),
    };
    let mut record = Vec::new();
    record.put_u16(name_of_question);
    record.put_u16(kind);
    record.put_u16(class_internet);
    record.put_u32(ttl);
    record.put_u16(data.len() as u16);
    record.put_slice(&data);
    record
}
