use std::net::IpAddr;

use super::*;
use crate::datagram::Fill;
use crate::engine::socket::hellos::Hellos;

const SIZE: usize = 208 << 10;
/// What Linux charges for a small datagram.
const COST: usize = 832;

fn lan(host: u16) -> IpAddr {
    [192, 168, (host >> 8) as u8, host as u8].into()
}

fn elsewhere(network: u16) -> IpAddr {
    [(network >> 8) as u8, network as u8, 0, 1].into()
}

/// Dials 1,000 hosts whose HELLOs all stay in the buffer, and returns how full that ends up.
fn dial_absent(hellos: &mut Hellos, host: fn(u16) -> IpAddr) -> Fill {
    let mut fill = Fill { used: 0, size: SIZE };
    for number in 0..1000 {
        fill.used += COST * usize::from(hellos.admit(START, host(number), false, fill));
    }
    fill
}

#[test]
fn a_search_of_the_lan_takes_under_half_of_the_buffer_and_holds_up_no_other_dial() {
    let mut hellos = Hellos::default();
    let fill = dial_absent(&mut hellos, lan);
    assert!(fill.used < SIZE / 2);
    assert!(!hellos.admit(START + secs(3), lan(2000), false, fill));
    assert!(hellos.admit(START + secs(3), lan(2000), true, fill));
    assert!(hellos.admit(START + secs(3), elsewhere(1), false, fill));
    assert!(hellos.admit(START + secs(4), lan(2001), false, fill));
}

#[test]
fn an_absent_gateway_does_not_fill_the_buffer() {
    assert!(dial_absent(&mut Hellos::default(), elsewhere).used < SIZE / 4 * 3);
}

#[test]
fn dials_that_are_answered_go_on_while_an_upload_fills_the_buffer() {
    let mut hellos = Hellos::default();
    for host in (0..1000).map(lan) {
        assert!(hellos.admit(START, host, false, Fill { used: SIZE, size: SIZE }));
        hellos.on_answered(host);
    }
}
