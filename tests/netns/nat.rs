//! A small internet with a public address, and hosts that reach it through the kernel's NATs.

use std::net::{Ipv4Addr, SocketAddr};

use crate::namespace::Namespace;

/// An address of the internet itself, with no NAT before it.
pub const PUBLIC: &str = "203.0.113.1";

/// Makes `namespace` the router between all [`Laptop`]s.
pub fn make_internet(namespace: &Namespace) {
    namespace.enable("ipv4/ip_forward");
    namespace.ip(&format!("address add {PUBLIC}/32 dev lo"));
}

/// How a NAT picks the outer port. Either kind lets in only what answers something sent out.
#[derive(Clone, Copy, Debug)]
pub enum Mapping {
    /// The same for every destination, which can be punched.
    Steady,
    /// Another for each destination, which cannot.
    Random,
}

struct Router {
    namespace: Namespace,
    /// The third byte of its addresses, inner and outer.
    number: u8,
    mapping: Mapping,
    port: u16,
}

impl Router {
    fn new(internet: &Namespace, number: u8, mapping: Mapping) -> Self {
        let (namespace, line) = (internet.add_host(), format!("line{number}"));
        internet.add_link_to(&line, &namespace, "wan");
        internet.ip(&format!("address add 198.18.{number}.1/24 dev {line}"));
        namespace.ip(&format!("address add 198.18.{number}.2/24 dev wan"));
        namespace.ip(&format!("route add default via 198.18.{number}.1"));
        // Slow enough that a change finds data on its way.
        namespace.tc("qdisc add dev wan root tbf rate 20mbit burst 64k latency 20ms");
        internet.tc(&format!("qdisc add dev {line} root tbf rate 20mbit burst 64k latency 20ms"));
        namespace.enable("ipv4/ip_forward");
        // A packet that the router took for itself would occupy the port that a punch needs.
        let rules = format!(
            "table ip home {{
                chain input {{ type filter hook input priority 0; policy drop; }};
                chain forward {{
                    type filter hook forward priority 0; policy drop;
                    iifname lan ip saddr 192.168.{number}.0/24 accept;
                    iifname wan ct state established accept;
                }};
                chain outward {{ type nat hook postrouting priority 100; }};
            }}"
        );
        namespace.call("nft", &rules);
        let mut router = Self { namespace, number, mapping, port: 5000 };
        router.rebind();
        router
    }

    /// Forgets every mapping, and gives other ports from now on.
    fn rebind(&mut self) {
        self.port += 1000;
        let ports = match self.mapping {
            Mapping::Steady => self.port.to_string(),
            Mapping::Random => format!("{}-{} fully-random", self.port, self.port + 999),
        };
        let rule = format!("oifname wan meta l4proto udp masquerade to :{ports}");
        let chain = "ip home outward";
        self.namespace.call("nft", &format!("flush chain {chain}; add rule {chain} {rule}"));
        self.namespace.call("conntrack", "--flush");
    }
}

/// What can happen to a [`Laptop`]'s address.
#[derive(Clone, Copy, Debug)]
pub enum Change {
    /// The NAT in use gives it another port.
    Rebinding,
    /// The default route moves to the other interface, and the first stays up.
    Route,
    /// The interface in use loses its address and its mappings, and the other takes over.
    Interface,
}

/// A host with two interfaces, each behind a NAT of its own. It uses one at a time.
pub struct Laptop {
    pub namespace: Namespace,
    routers: [Router; 2],
}

impl Laptop {
    /// Each laptop of one internet needs another `index`.
    pub fn new(internet: &Namespace, index: u8, mapping: Mapping) -> Self {
        let namespace = internet.add_host();
        let routers = [1, 2].map(|it| Router::new(internet, 10 * index + it, mapping));
        for Router { namespace: router, number, .. } in &routers {
            namespace.add_link_to(&format!("eth{number}"), router, "lan");
            router.ip(&format!("address add 192.168.{number}.1/24 dev lan"));
        }
        let laptop = Self { namespace, routers };
        laptop.use_first_router();
        laptop
    }

    fn use_first_router(&self) {
        let number = self.routers[0].number;
        self.namespace.ip(&format!("address replace 192.168.{number}.2/24 dev eth{number}"));
        self.namespace.ip(&format!("route replace default via 192.168.{number}.1"));
    }

    pub fn undergo(&mut self, change: Change) {
        match change {
            Change::Rebinding => return self.routers[0].rebind(),
            Change::Route => {}
            Change::Interface => {
                self.namespace.ip(&format!("address flush dev eth{}", self.routers[0].number));
                self.routers[0].rebind();
            }
        }
        self.routers.reverse();
        self.use_first_router();
    }

    /// Where others see its one socket, if the mapping is steady.
    pub fn outer_addr(&self) -> SocketAddr {
        let Router { number, port, .. } = self.routers[0];
        (Ipv4Addr::new(198, 18, number, 2), port).into()
    }
}
