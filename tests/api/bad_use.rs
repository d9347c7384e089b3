//! Each mistake gets a typed error that names its cause.

use std::io::ErrorKind;
use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::runtime::Builder;
use udx::{Error, MAX_FRAME_LEN, Udx};

use crate::assert_is;
use crate::support::raw::{DATA, Packet, RawPeer};
use crate::support::*;

#[track_caller]
fn assert_says<T>(result: udx::Result<T>, kind: ErrorKind, words: &str) {
    let error = std::io::Error::from(result.err().expect("an error"));
    assert_eq!(error.kind(), kind, "{error}");
    assert!(error.to_string().contains(words), "{error}");
}

#[test]
fn an_id_in_use_is_refused_until_its_stream_is_gone() {
    let udx = Udx::new();
    let first = udx.stream(77).unwrap();
    assert_is!(udx.stream(77), Err(Error::IdInUse(77)));
    assert_says(udx.stream(77), ErrorKind::AddrInUse, "77");
    Udx::new().stream(77).expect("another Udx has other ids");
    drop(first);
    udx.stream(77).unwrap();
}

#[test]
fn port_0_is_no_remote() {
    run(async || {
        let (host, remote) = (Host::new(), "127.0.0.1:0".parse().unwrap());
        let stream = host.udx.stream(1).unwrap();
        assert_is!(stream.connect(&host.socket, 1, remote), Err(Error::InvalidRemote(_)));
        assert_says(host.socket.send_to(b"", remote).await, ErrorKind::InvalidInput, "127.0.0.1:0");
        assert!(host.socket.is_idle() && stream.remote_addr().is_none());
    });
}

#[test]
fn a_second_connect_is_refused_and_changes_nothing() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let (mut a, mut b) = here.pair(&there, 1);
        let again = a.connect(&here.socket, 5, here.addr());
        assert_is!(again, Err(Error::AlreadyConnected(to)) if to == there.addr());
        swap(&mut a, &mut b, KIB).await;
    });
}

#[test]
fn nothing_can_be_sent_before_connect() {
    run(async || {
        let host = Host::new();
        let mut stream = host.udx.stream(1).unwrap();
        assert_is!(typed(stream.write(b"x").await), Err(Error::NotConnected));
        assert_is!(typed(stream.shutdown().await), Err(Error::NotConnected));
        assert_is!(stream.write_bytes("x".into()).await, Err(Error::NotConnected));
        assert_is!(stream.write_frame(b"x").await, Err(Error::NotConnected));
        assert_is!(stream.send_message(b"x").await, Err(Error::NotConnected));
        let moved = stream.change_remote(&host.socket, 1, host.addr());
        assert_says(moved, ErrorKind::NotConnected, "not connected");
    });
}

#[test]
fn nothing_can_be_written_after_shutdown() {
    run(async || {
        let (mut a, _b) = pair();
        a.shutdown().await.unwrap();
        assert_is!(typed(a.write(b"x").await), Err(Error::WriteAfterShutdown));
        assert_says(a.write_frame(b"x").await, ErrorKind::BrokenPipe, "shut down");
    });
}

#[test]
fn a_cleanly_closed_stream_says_so() {
    run(async || {
        let host = Host::new();
        let (mut a, mut b) = host.pair(&Host::new(), 1);
        swap(&mut a, &mut b, 1).await;
        assert_is!(a.try_send_message(b""), Err(Error::StreamClosed));
        assert_is!(a.change_remote(&host.socket, 1, host.addr()), Err(Error::StreamClosed));
        assert_is!(a.set_keepalive(None), Err(Error::StreamClosed));
    });
}

#[test]
fn a_socket_cannot_reach_the_other_family() {
    run(async || {
        let (v4, v6, udx) = (Host::new(), Host::on("[::1]:0"), Udx::new());
        let socket = udx.socket_builder().ipv6_only(true).bind("[::]:0").unwrap();
        let only_v6 = Host { udx, socket };
        for (host, other, family) in [(&v4, &v6, "6"), (&v6, &v4, "4"), (&only_v6, &v4, "4")] {
            let connected = host.udx.stream(1).unwrap().connect(&host.socket, 1, other.addr());
            assert_is!(connected, Err(Error::FamilyMismatch { .. }));
            let words = format!("IPv{family} address {}", other.addr());
            let sent = host.socket.send_to(b"", other.addr()).await;
            assert_says(sent, ErrorKind::InvalidInput, &words);
        }
    });
}

#[test]
fn handles_of_another_udx_are_refused() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let [ours, theirs] = [&here, &there].map(|host| host.udx.stream(1).unwrap());
        assert_is!(ours.connect(&there.socket, 1, here.addr()), Err(Error::ForeignHandle));
        assert_is!(ours.relay_to(&theirs), Err(Error::ForeignHandle));
        ours.connect(&here.socket, 1, there.addr()).unwrap();
        assert_is!(ours.change_remote(&there.socket, 1, here.addr()), Err(Error::ForeignHandle));
    });
}

#[test]
fn binding_needs_a_runtime_with_io_and_timers() {
    let bind = || Udx::new().bind("127.0.0.1:0");
    assert_says(bind(), ErrorKind::Other, "tokio runtime");
    let lacking_timers = Builder::new_current_thread().enable_io().build().unwrap();
    let lacking_io = Builder::new_current_thread().enable_time().build().unwrap();
    for runtime in [lacking_timers, lacking_io] {
        assert_is!(runtime.block_on(async { bind() }), Err(Error::NoRuntime));
    }
}

#[test]
fn a_failed_bind_names_the_address() {
    run(async || {
        let host = Host::new();
        assert_says(host.udx.bind(host.addr()), ErrorKind::AddrInUse, &host.addr().to_string());
        assert_says(host.udx.bind("127.0.0.1"), ErrorKind::InvalidInput, "address");
        assert_is!(host.udx.bind(&[][..] as &[std::net::SocketAddr]), Err(Error::InvalidInput(_)));
    });
}

#[test]
fn a_failed_connect_leaves_the_numbering_alone() {
    run(async || {
        let host = Host::new();
        let (closed, peer) = (host.sibling().socket, RawPeer::facing(&host.socket).await);
        closed.close().await;
        let mut stream = host.udx.stream(1).unwrap();
        assert_is!(stream.connect_with_ack(&closed, 1, peer.addr(), 9), Err(Error::SocketClosed));

        stream.connect(&host.socket, 1, peer.addr()).unwrap();
        peer.send(Packet::new(DATA, 0, b"first")).await;
        assert_is!(peer.recv().await, Packet { ack: 1, .. });
        assert_eq!(stream.read_chunk().await.unwrap().unwrap(), "first");
    });
}

#[test]
fn each_setting_is_taken_at_its_bound_and_refused_past_it() {
    let millis = Duration::from_millis;
    for past in [0, 1] {
        let stream = Udx::new().stream(1).unwrap();
        let frame_limit = Udx::new().stream_builder().max_frame_len(MAX_FRAME_LEN + past);
        let settings = [
            ("timeout", Udx::builder().timeout(millis(10 - past as u64))),
            ("stream send limit", Udx::builder().stream_send_limit(4 * KIB - past)),
            ("stream receive limit", Udx::builder().stream_receive_limit(64 * KIB - past)),
            ("total receive limit", Udx::builder().total_receive_limit(128 * KIB - past)),
            ("event queue limit", Udx::builder().event_queue_limit(1 - past)),
        ];
        let outcomes = settings.map(|(name, settings)| (name, settings.build().map(drop)));
        for (name, outcome) in outcomes.into_iter().chain([
            ("keepalive", stream.set_keepalive(Some(millis(1 - past as u64)))),
            ("frame limit", frame_limit.build().map(drop)),
        ]) {
            match past {
                0 => outcome.unwrap(),
                _ => assert_says(outcome, ErrorKind::InvalidInput, name),
            }
        }
    }
}

#[test]
fn the_largest_settings_overflow_nothing() {
    run(async || {
        let settings = Udx::builder()
            .timeout(Duration::MAX)
            .stream_send_limit(usize::MAX)
            .stream_receive_limit(usize::MAX)
            .total_receive_limit(usize::MAX)
            .message_queue_limit(usize::MAX)
            .event_queue_limit(usize::MAX)
            .lingering_limit(usize::MAX);
        let (here, there) = (Host::with(settings.clone()), Host::with(settings));
        let (mut a, mut b) = here.pair(&there, 1);
        a.set_keepalive(Some(Duration::MAX)).unwrap();
        here.socket.set_recv_buffer_size(usize::MAX).unwrap();
        swap(&mut a, &mut b, MIB).await;
        tokio::join!(here.socket.close(), there.socket.close());
    });
}
