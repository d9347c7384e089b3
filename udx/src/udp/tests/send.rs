use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::*;
use crate::udp::full_queue::MAX_WAITS;

/// Refuses `datagram` with `code` for as long as the returned flag is set.
fn refuse(udp: &mut Udp, datagram: &'static [u8], code: i32) -> Arc<AtomicBool> {
    let is_full = Arc::new(AtomicBool::new(true));
    let flag = is_full.clone();
    inject(udp, move |contents| (contents == datagram && flag.load(Relaxed)).then_some(code));
    is_full
}

#[test]
fn a_batch_that_fills_the_kernel_counts_what_went_and_the_rest_can_follow() {
    for (platform, code) in [(Platform::WINDOWS, libc::EAGAIN), (Platform::APPLE, libc::ENOBUFS)] {
        let (mut udp, addr) = bind(platform);
        let (is_full, envelope) = (refuse(&mut udp, b"cc", code), envelope(addr, 2));
        assert_eq!(udp.send(&envelope, b"aabbccdde").unwrap(), 4);
        assert_eq!(udp.send(&envelope, b"ccdde").unwrap_err().kind(), ErrorKind::WouldBlock);
        is_full.store(false, Relaxed);
        assert_eq!(udp.needs_pause(), code == libc::ENOBUFS);
        assert_eq!(udp.send(&envelope, b"ccdde").unwrap(), 5);
        assert_eq!(receive(&udp, 5).0, [&b"aa"[..], b"bb", b"cc", b"dd", b"e"]);
    }
}

#[test]
fn another_failure_in_a_batch_loses_only_that_datagram() {
    let (mut udp, addr) = bind(Platform::LINUX);
    refuse(&mut udp, b"b", libc::ENOBUFS);
    assert_eq!(udp.send(&envelope(addr, 1), b"abc").unwrap(), 3);
    assert_eq!(receive(&udp, 2).0, [b"a", b"c"]);
}

#[test]
fn every_way_to_name_an_ipv4_source_works_and_a_lost_address_is_left_to_the_system() {
    let (receiver, to) = bind(Platform::LINUX);
    for platform in [Platform::LINUX, Platform::APPLE, Platform::WINDOWS] {
        for any in ["0.0.0.0:0", "[::]:0"] {
            let (udp, _) = bind_as(platform, any);
            for (from, seen) in [("127.0.0.7", "127.0.0.7"), ("192.0.2.77", "127.0.0.1")] {
                udp.send(&Envelope { from: from.parse().ok(), ..envelope(to, 1) }, b"x").unwrap();
                let (_, sources) = receive(&receiver, 1);
                assert_eq!(sources[0].ip().to_string(), seen, "{platform:?} on {any}");
            }
        }
    }
}

#[test]
fn an_interface_that_stays_full_holds_up_other_peers_only_once() {
    let (mut udp, healthy) = bind_as(Platform::APPLE, "0.0.0.0:0");
    let is_full = refuse(&mut udp, b"stuck", libc::ENOBUFS);
    let stuck = |host| envelope((Ipv4Addr::new(127, 0, 1, host), healthy.port()).into(), 5);
    let must_wait = |host| {
        udp.end_pause();
        let error = udp.send(&stuck(host), b"stuck").unwrap_err();
        assert_eq!(error.kind() == ErrorKind::WouldBlock, udp.needs_pause());
        udp.needs_pause()
    };
    assert!((0..MAX_WAITS).all(|_| must_wait(1)));
    for host in 1..=200 {
        assert!(!must_wait(host), "the datagram for host {host} is lost");
        udp.send(&envelope(healthy, 1), b"x").unwrap();
    }

    // Once the queue has moved, it is worth waiting for again.
    is_full.store(false, Relaxed);
    udp.send(&stuck(200), b"stuck").unwrap();
    is_full.store(true, Relaxed);
    assert!(must_wait(200));
}
