use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

use super::*;
use crate::udp::backoff::PAUSE;

async fn writable(udp: &Udp) {
    timeout(TIME_LIMIT, poll_fn(|cx| udp.poll_send_ready(cx))).await.unwrap();
}

/// Refuses `datagram` with `code` for as long as the returned flag is set.
fn refuse(udp: &mut Udp, datagram: &'static [u8], code: i32) -> Arc<AtomicBool> {
    let is_full = Arc::new(AtomicBool::new(true));
    let flag = is_full.clone();
    inject(udp, move |contents| (contents == datagram && flag.load(Relaxed)).then_some(code));
    is_full
}

#[tokio::test]
async fn a_batch_that_fills_the_kernel_counts_what_went_and_the_rest_can_follow() {
    for (platform, code) in [(Platform::WINDOWS, libc::EAGAIN), (Platform::APPLE, libc::ENOBUFS)] {
        let (mut udp, addr) = bind(platform);
        let (is_full, envelope) = (refuse(&mut udp, b"cc", code), envelope(addr, 2));
        assert_eq!(udp.send(&envelope, b"aabbccdde").unwrap(), 4);
        assert_eq!(udp.send(&envelope, b"ccdde").unwrap_err().kind(), ErrorKind::WouldBlock);
        is_full.store(false, Relaxed);
        writable(&udp).await;
        assert_eq!(udp.resend(&envelope, b"ccdde").unwrap(), 5);
        assert_eq!(receive(&udp, 5).await.0, [&b"aa"[..], b"bb", b"cc", b"dd", b"e"]);
    }
}

#[tokio::test]
async fn another_failure_in_a_batch_loses_only_that_datagram() {
    let (mut udp, addr) = bind(Platform::LINUX);
    refuse(&mut udp, b"b", libc::ENOBUFS);
    assert_eq!(udp.send(&envelope(addr, 1), b"abc").unwrap(), 3);
    assert_eq!(receive(&udp, 2).await.0, [b"a", b"c"]);
}

#[tokio::test]
async fn apples_enobufs_is_waited_out_on_a_timer_though_the_socket_stays_writable() {
    let (mut udp, addr) = bind(Platform::APPLE);
    let (is_full, envelope) = (refuse(&mut udp, b"x", libc::ENOBUFS), envelope(addr, 1));
    writable(&udp).await;
    for _ in 0..3 {
        assert_eq!(udp.resend(&envelope, b"x").unwrap_err().kind(), ErrorKind::WouldBlock);
        let refused_at = Instant::now();
        writable(&udp).await;
        assert!(refused_at.elapsed() >= PAUSE);
    }
    is_full.store(false, Relaxed);
    assert_eq!(udp.resend(&envelope, b"x").unwrap(), 1);
}

#[tokio::test]
async fn every_way_to_name_an_ipv4_source_works_and_a_lost_address_is_left_to_the_system() {
    let (receiver, to) = bind(Platform::LINUX);
    for platform in [Platform::LINUX, Platform::APPLE, Platform::WINDOWS] {
        for any in ["0.0.0.0:0", "[::]:0"] {
            let (udp, _) = bind_as(platform, any);
            for (from, seen) in [("127.0.0.7", "127.0.0.7"), ("192.0.2.77", "127.0.0.1")] {
                udp.send(&Envelope { from: from.parse().ok(), ..envelope(to, 1) }, b"x").unwrap();
                let (_, sources) = receive(&receiver, 1).await;
                assert_eq!(sources[0].ip().to_string(), seen, "{platform:?} on {any}");
            }
        }
    }
}
