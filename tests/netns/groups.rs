//! Multicast and broadcast, across a link from `near` to `far`.

use std::ffi::CStr;
use std::io::ErrorKind;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use udx::Socket;

use crate::namespace::{self, Namespace};
use crate::support::Host;
use crate::support::ttl::TtlReader;

const GROUP_V4: Ipv4Addr = Ipv4Addr::new(239, 1, 2, 3);
const GROUP_V6: Ipv6Addr = Ipv6Addr::new(0xff12, 0, 0, 0, 0, 0, 0, 3);
const NEAR: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 1);
const FAR: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 2);

/// A socket's address and a group, for each family alone and on a dual-stack socket.
const CASES: [(&str, IpAddr); 3] = [
    ("0.0.0.0:0", IpAddr::V4(GROUP_V4)),
    ("[::]:0", IpAddr::V4(GROUP_V4)),
    ("[::]:0", IpAddr::V6(GROUP_V6)),
];

pub fn index_of(interface: &CStr) -> u32 {
    // SAFETY: the string is terminated and outlives the call.
    unsafe { libc::if_nametoindex(interface.as_ptr()) }
}

fn lay_link(namespace: &Namespace) {
    namespace.add_link("near", "far");
    for (end, number) in [("near", 1), ("far", 2)] {
        namespace.ip(&format!("address add 10.0.0.{number}/24 broadcast + dev {end}"));
        namespace.ip(&format!("address add fd00::{number}/64 dev {end} nodad"));
        // Both ends are this host's, and it would take their packets for forged.
        namespace.enable(&format!("ipv4/conf/{end}/accept_local"));
    }
}

fn sender_on_near(addr: &str) -> Socket {
    let socket = Host::on(addr).socket;
    socket.set_multicast_interface_v4(NEAR).unwrap();
    if socket.local_addr().is_ipv6() {
        socket.set_multicast_interface_v6(index_of(c"near")).unwrap();
    }
    socket
}

fn join(socket: &Socket, group: IpAddr, (address, name): (Ipv4Addr, &CStr)) {
    match group {
        IpAddr::V4(group) => socket.join_multicast_v4(group, address).unwrap(),
        IpAddr::V6(group) => socket.join_multicast_v6(group, index_of(name)).unwrap(),
    }
}

/// How many copies of a datagram for `ip` arrive, judged by a marker that follows it.
async fn copies(sender: &Socket, ip: impl Into<IpAddr>, receiver: &Socket) -> usize {
    let port = receiver.local_addr().port();
    sender.send_to(b"to all", SocketAddr::new(ip.into(), port)).await.unwrap();
    sender.send_to(b"marker", (Ipv4Addr::LOCALHOST, port).into()).await.unwrap();
    let mut count = 0;
    while receiver.recv_from().await.unwrap().0 != "marker" {
        count += 1;
    }
    count
}

#[test]
#[ignore = "needs root"]
fn a_socket_gets_a_groups_datagrams_from_joining_until_leaving() {
    namespace::run(async |namespace| {
        lay_link(namespace);
        for (addr, group) in CASES {
            let (sender, member) = (sender_on_near(addr), Host::on(addr).socket);
            assert_eq!(copies(&sender, group, &member).await, 0);
            join(&member, group, (FAR, c"far"));
            assert_eq!(copies(&sender, group, &member).await, 1, "{group} on {addr}");
            let leave = || match group {
                IpAddr::V4(group) => member.leave_multicast_v4(group, FAR),
                IpAddr::V6(group) => member.leave_multicast_v6(group, index_of(c"far")),
            };
            leave().unwrap();
            assert_eq!(copies(&sender, group, &member).await, 0);
            assert!(leave().unwrap_err().to_string().contains(&format!("leave {group}")));
        }
    });
}

#[test]
#[ignore = "needs root"]
fn the_loop_and_the_interface_decide_whether_a_member_on_this_host_hears() {
    namespace::run(async |namespace| {
        lay_link(namespace);
        for (addr, group) in CASES {
            let (sender, member) = (sender_on_near(addr), Host::on(addr).socket);
            join(&member, group, (NEAR, c"near"));
            assert_eq!(copies(&sender, group, &member).await, 1, "{group} on {addr}");
            sender.set_multicast_loop(false).unwrap();
            assert_eq!(copies(&sender, group, &member).await, 0, "{group} on {addr}");
            match group {
                IpAddr::V4(_) => sender.set_multicast_interface_v4(FAR).unwrap(),
                IpAddr::V6(_) => sender.set_multicast_interface_v6(index_of(c"far")).unwrap(),
            }
            assert_eq!(copies(&sender, group, &member).await, 1, "{group} on {addr}");
            member.close().await;
        }
    });
}

#[test]
#[ignore = "needs root"]
fn multicast_has_a_ttl_of_its_own_and_one_datagram_can_differ() {
    namespace::run(async |namespace| {
        lay_link(namespace);
        for (addr, group) in CASES {
            let reader =
                TtlReader::bind(if group.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" }).await;
            match group {
                IpAddr::V4(group) => reader.0.join_multicast_v4(group, FAR).unwrap(),
                IpAddr::V6(group) => reader.0.join_multicast_v6(&group, index_of(c"far")).unwrap(),
            }
            let (sender, to) = (sender_on_near(addr), SocketAddr::new(group, reader.addr().port()));
            sender.send_to(b"1", to).await.unwrap();
            sender.set_multicast_ttl(9).unwrap();
            sender.send_to_with_ttl(b"22", to, 5).await.unwrap();
            sender.send_to(b"333", to).await.unwrap();
            for expected in [(1, 1), (2, 5), (3, 9)] {
                assert_eq!(reader.recv().await, expected, "{group} on {addr}");
            }
        }
    });
}

#[test]
#[ignore = "needs root"]
fn broadcast_is_refused_until_it_is_allowed() {
    namespace::run(async |namespace| {
        lay_link(namespace);
        let everyone = Ipv4Addr::new(10, 0, 0, 255);
        for addr in ["0.0.0.0:0", "[::]:0"] {
            let [sender, receiver] = [addr; 2].map(|addr| Host::on(addr).socket);
            let refused = sender.send_to(b"", (everyone, 9).into()).await;
            assert_eq!(refused.unwrap_err().kind(), ErrorKind::PermissionDenied);
            sender.set_broadcast(true).unwrap();
            assert!(copies(&sender, everyone, &receiver).await > 0);
        }
    });
}
