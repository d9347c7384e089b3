//! The socket layer, with errors injected in place of its system calls.

#![cfg(unix)]

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{sleep, timeout};

use super::Backend;
use crate::datagram::Envelope;
use crate::udp::{PAUSE, Platform};
use crate::wire::Header;
use crate::{Error, Socket, Stream, Udx};

/// Turns a hang into a failure.
const TIME_LIMIT: Duration = Duration::from_secs(60);

/// A stream on a socket whose sends can be made to fail, and its peer on a sound one.
struct Rig {
    socket: Socket,
    sender: Stream,
    receiver: Stream,
}

impl Rig {
    fn new() -> Self {
        let udx = Udx::new();
        let [socket, far] = [(); 2].map(|()| udx.bind("127.0.0.1:0").unwrap());
        let [sender, receiver] = [1, 2].map(|id| udx.stream(id).unwrap());
        sender.connect(&socket, 2, far.local_addr()).unwrap();
        receiver.connect(&far, 1, socket.local_addr()).unwrap();
        Self { socket, sender, receiver }
    }

    /// Fails with `errno` each send for which `fails` says so.
    fn inject(&self, errno: i32, fails: impl Fn(&Envelope, &[u8]) -> bool + Send + Sync + 'static) {
        let Some(Backend::System(udp)) = &mut *self.socket.inner.io.backend.write() else {
            panic!()
        };
        udp.inject_send_fault(Box::new(move |envelope, contents| {
            match fails(envelope, contents) {
                true => Err(io::Error::from_raw_os_error(errno)),
                false => Ok(()),
            }
        }));
    }

    /// Has both sockets move one datagram in each call, and wait on ENOBUFS, as Apple's do.
    fn go_without_offload(&self) {
        for socket in [&self.socket, &self.receiver.socket().unwrap()] {
            let Some(Backend::System(udp)) = &mut *socket.inner.io.backend.write() else {
                panic!()
            };
            udp.emulate(Platform { ipv4_source: Platform::NATIVE.ipv4_source, ..Platform::APPLE });
        }
    }

    async fn transfer(&mut self) {
        let (mut sent, mut got) = (vec![0; 1 << 20], vec![0; 1 << 20]);
        fastrand::Rng::with_seed(1).fill(&mut sent);
        let both = async {
            tokio::try_join!(self.sender.write_all(&sent), self.receiver.read_exact(&mut got))
        };
        timeout(TIME_LIMIT, both).await.unwrap().unwrap();
        assert!(got == sent);
    }
}

fn is_segmented(envelope: &Envelope, contents: &[u8]) -> bool {
    contents.len() > envelope.segment_len
}

#[tokio::test]
#[cfg(target_os = "linux")]
async fn a_refused_segmented_send_goes_out_at_once_unsegmented_and_is_not_tried_again() {
    for errno in [libc::EIO, libc::EINVAL] {
        let (mut rig, sends) = (Rig::new(), Arc::new(Mutex::new(Vec::new())));
        let log = sends.clone();
        rig.inject(errno, move |envelope, contents| {
            log.lock().push((is_segmented(envelope, contents), contents.to_vec()));
            is_segmented(envelope, contents)
        });
        rig.transfer().await;

        let sends = sends.lock();
        let mut from_refusal = sends.iter().skip_while(|(is_segmented, _)| !is_segmented);
        let (_, refused) = from_refusal.next().expect("a segmented send");
        assert!(from_refusal.clone().all(|(is_segmented, _)| !is_segmented));
        assert!(from_refusal.flat_map(|(_, bytes)| bytes).take(refused.len()).eq(refused));
        assert_eq!(rig.socket.stats().send_errors, 0);
    }
}

#[tokio::test]
#[cfg(target_os = "linux")]
async fn an_error_that_plain_sends_get_too_leaves_segmentation_on() {
    let (mut rig, batches) = (Rig::new(), Arc::new(AtomicUsize::new(0)));
    let (count, was_segmented) = (batches.clone(), AtomicBool::new(false));
    // The first batch fails, and so does the plain send that follows it.
    rig.inject(libc::EINVAL, move |envelope, contents| {
        let is_first = is_segmented(envelope, contents) && count.fetch_add(1, Relaxed) == 0;
        was_segmented.swap(is_first, Relaxed) || is_first
    });
    rig.transfer().await;
    assert!(batches.load(Relaxed) > 1);
}

#[tokio::test]
async fn a_probe_that_is_too_large_for_the_device_only_bounds_the_mtu() {
    let mut rig = Rig::new();
    rig.inject(libc::EMSGSIZE, |envelope, _| 28 + envelope.segment_len > 1300);
    while rig.sender.stats().mtu == 1200 {
        rig.transfer().await;
    }
    assert!(rig.sender.stats().mtu <= 1300 && rig.socket.stats().send_errors > 0);
}

#[tokio::test]
async fn passing_errors_are_repaired_like_loss() {
    for errno in [libc::ENOBUFS, libc::ECONNREFUSED, libc::EHOSTUNREACH, libc::EPERM] {
        let (mut rig, sends) = (Rig::new(), AtomicUsize::new(0));
        rig.inject(errno, move |_, _| sends.fetch_add(1, Relaxed) % 7 == 3);
        rig.transfer().await;
        assert!(rig.socket.stats().send_errors > 0 && rig.sender.stats().retransmits > 0);
    }
}

#[tokio::test]
async fn an_error_that_lasts_is_survived_without_spinning() {
    for errno in [libc::ENETUNREACH, libc::ENOBUFS] {
        let (mut rig, is_down) = (Rig::new(), Arc::new(AtomicBool::new(true)));
        rig.transfer().await;
        let fails = is_down.clone();
        rig.inject(errno, move |_, _| fails.load(Relaxed));
        let outage = async {
            sleep(Duration::from_millis(500)).await;
            is_down.store(false, Relaxed);
        };
        tokio::join!(rig.transfer(), outage);
        let errors = rig.socket.stats().send_errors;
        assert!((1..1000).contains(&errors), "{errors} sends failed");
    }
}

#[tokio::test]
async fn a_datagram_or_message_that_the_system_refuses_is_an_error_and_is_not_counted_as_sent() {
    let rig = Rig::new();
    rig.inject(libc::ENETUNREACH, |_, _| true);
    let to = rig.sender.remote_addr().unwrap();
    for sent in [rig.socket.send_to(b"x", to).await, rig.sender.send_message(b"x").await] {
        assert_eq!(sent.unwrap_err().kind(), io::ErrorKind::NetworkUnreachable);
    }
    assert_eq!(rig.socket.stats().traffic.packets_sent, 0);
    assert_eq!(rig.sender.stats().traffic.packets_sent, 0);
}

#[tokio::test]
async fn a_failed_send_with_its_own_ttl_restores_the_sockets() {
    let rig = Rig::new();
    let usual = rig.socket.ttl().unwrap();
    rig.inject(libc::ENOBUFS, |_, _| true);
    let sent = rig.socket.send_to_with_ttl(b"x", rig.socket.local_addr(), 5).await;
    assert!(matches!(sent, Err(Error::Io { .. })));
    assert_eq!(rig.socket.ttl().unwrap(), usual);
}

#[tokio::test]
async fn a_message_that_waits_for_room_follows_its_stream_to_another_socket() {
    let rig = Rig::new();
    rig.inject(libc::EAGAIN, |_, _| true);
    rig.sender.try_send_message(b"stuck").unwrap();
    let handle = rig.sender.handle();
    let waiting = tokio::spawn(async move { handle.send_message(b"moved").await });
    tokio::task::yield_now().await;
    assert!(!waiting.is_finished());

    let sound = rig.receiver.socket().unwrap();
    rig.sender.change_remote(&sound, 2, sound.local_addr()).unwrap();
    timeout(TIME_LIMIT, waiting).await.unwrap().unwrap().unwrap();
}

#[tokio::test]
async fn a_message_that_waits_for_room_fails_when_its_stream_dies() {
    let rig = Rig::new();
    rig.inject(libc::EAGAIN, |_, _| true);
    rig.sender.try_send_message(b"stuck").unwrap();
    // Another stream keeps the socket busy, so that nothing about the socket changes.
    rig.receiver.change_remote(&rig.socket, 1, rig.socket.local_addr()).unwrap();
    let destroy = async { rig.sender.destroy() };
    let both = async { tokio::join!(biased; rig.sender.send_message(b"waits"), destroy).0 };
    assert!(matches!(timeout(TIME_LIMIT, both).await, Ok(Err(Error::Destroyed))));
}

#[tokio::test]
async fn without_offload_a_turn_receives_as_many_datagrams_as_with_it() {
    let (rig, stranger) = (Rig::new(), std::net::UdpSocket::bind("127.0.0.1:0").unwrap());
    rig.go_without_offload();
    (0..150).for_each(|_| drop(stranger.send_to(b"x", rig.socket.local_addr())));
    rig.socket.inner.io.receive(&rig.socket.inner.udx, true).unwrap();
    assert_eq!(rig.socket.stats().traffic.packets_received, 128);
}

#[tokio::test]
async fn without_offload_the_rest_of_a_batch_that_fills_the_kernel_follows_in_order() {
    let (mut rig, calls, sent) =
        (Rig::new(), AtomicUsize::new(0), Arc::new(Mutex::new(Vec::new())));
    rig.go_without_offload();
    let log = sent.clone();
    rig.inject(libc::ENOBUFS, move |_, packet| {
        let is_full = calls.fetch_add(1, Relaxed) % 7 == 3;
        log.lock().extend(Header::parse(packet).filter(|_| !is_full).map(|(it, _)| it.seq.0));
        is_full
    });
    rig.transfer().await;
    let mut next = 0;
    for &seq in sent.lock().iter() {
        assert!(seq <= next, "packet {next} was skipped");
        next = next.max(seq + 1);
    }
}

#[tokio::test]
async fn a_socket_that_the_system_takes_away_fails_its_streams_and_its_callers() {
    let rig = Rig::new();
    let listener = rig.socket.listen().unwrap();
    rig.socket
        .inner
        .io
        .backend
        .read()
        .as_ref()
        .unwrap()
        .system()
        .unwrap()
        .inject_recv_error(libc::EBADF);
    rig.socket.try_send_to(b"makes it readable", rig.socket.local_addr()).unwrap();
    let outcomes = async {
        let accepted = listener.accept().await.map(drop);
        [accepted, rig.socket.recv_from().await.map(drop), rig.sender.closed().await]
    };
    for outcome in timeout(TIME_LIMIT, outcomes).await.unwrap() {
        assert!(matches!(outcome, Err(Error::SocketFailed { .. })), "{outcome:?}");
    }
}

#[tokio::test]
async fn apples_enobufs_is_waited_out_on_a_timer_though_the_socket_stays_writable() {
    let (rig, tries) = (Rig::new(), Arc::new(Mutex::new(Vec::new())));
    rig.go_without_offload();
    let log = tries.clone();
    rig.inject(libc::ENOBUFS, move |_, _| {
        log.lock().push(Instant::now());
        log.lock().len() < 6
    });
    rig.socket.try_send_to(b"x", rig.socket.local_addr()).unwrap();
    timeout(TIME_LIMIT, rig.socket.recv_from()).await.unwrap().unwrap();
    // The driver's first look at the queue does not wait.
    assert!(tries.lock()[2..].windows(2).all(|pair| pair[1] - pair[0] >= PAUSE));
}

#[test]
fn adopting_needs_a_runtime() {
    let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    assert!(matches!(Udx::new().socket_builder().adopt(socket), Err(Error::NoRuntime)));
}
