use std::io::ErrorKind;

use socket2::Socket;

use super::*;
use crate::udp::options::ttl_in_effect;
use crate::udp::{IpOptions, open};

fn ttls(socket: &Socket) -> (u32, u32) {
    (socket.ttl_v4().unwrap(), socket.unicast_hops_v6().unwrap())
}

fn with_dual_stack(platform: Platform, test: impl FnOnce(IpOptions, &Socket)) {
    let socket = open::bind("[::]:0".parse().unwrap(), OPTIONS, platform).unwrap();
    socket.set_ttl_v4(50).unwrap();
    socket.set_unicast_hops_v6(60).unwrap();
    test(IpOptions { socket: &socket, is_ipv6: true, platform }, &socket);
}

#[test]
fn a_dual_stack_socket_gets_the_ipv4_ttl_only_where_it_is_taken() {
    for (platform, expected) in [(Platform::LINUX, (7, 7)), (Platform::APPLE, (50, 7))] {
        with_dual_stack(platform, |options, socket| {
            options.set_ttl(7).unwrap();
            assert_eq!((ttls(socket), options.ttl().unwrap()), (expected, 7));
        });
    }
}

#[test]
fn one_packets_ttl_goes_in_the_option_that_the_platform_reads() {
    for (platform, expected) in [(Platform::LINUX, (5, 60)), (Platform::APPLE, (50, 5))] {
        with_dual_stack(platform, |options, socket| {
            let during = options.with_ttl("127.0.0.1:9".parse().unwrap(), 5, || Ok(ttls(socket)));
            assert_eq!((during.unwrap(), ttls(socket)), (expected, (50, 60)));
        });
    }
}

#[test]
fn apples_dual_stack_socket_says_why_it_cannot_steer_ipv4_multicast() {
    with_dual_stack(Platform::APPLE, |options, _| {
        let group = "239.1.2.3:9".parse().unwrap();
        let with_ttl = options.with_ttl(group, 5, || Ok(()));
        for outcome in [options.set_multicast_interface_v4(Ipv4Addr::LOCALHOST), with_ttl] {
            let error = outcome.unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Unsupported);
            assert!(error.to_string().contains("only on an IPv4 socket"));
        }
    });
}

#[test]
fn apples_unset_hop_limit_reads_as_the_default() {
    assert_eq!([-1_i32 as u32, 1, 255].map(ttl_in_effect), [64, 1, 255]);
}

#[test]
fn only_apple_needs_reuse_port_to_share_an_address() {
    for (platform, reuse_address, expected) in [
        (Platform::APPLE, true, true),
        (Platform::APPLE, false, false),
        (Platform::LINUX, true, false),
    ] {
        let options = BindOptions { reuse_address, ..OPTIONS };
        let socket = open::bind("127.0.0.1:0".parse().unwrap(), options, platform).unwrap();
        assert_eq!(socket.reuse_port().unwrap(), expected, "{platform:?}");
    }
}
