//! Bytes, frames, messages and endings.

use std::time::{Duration, Instant};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::mpsc;
use udx::{Error, Udx};

use crate::assert_is;
use crate::support::link::{Fate, Link, Side};
use crate::support::process::Process;
use crate::support::raw::{HEARTBEAT, Packet};
use crate::support::{Host, KIB, MIB, assert_same, data, exchange, typed, until};
use crate::with_each_version;

#[derive(Clone, Copy, PartialEq)]
enum Network {
    Clean,
    Lossy,
}

/// Sends `ours` bytes and receives `theirs`, with both sides numbering from `seq`.
fn pipe(network: Network, seq: u32, ours: usize, theirs: usize) {
    with_each_version(async move |native| {
        let (host, link) = (Host::new(), Link::new());
        let is_lossy = network == Network::Lossy;
        let remote = if is_lossy { link.right_addr() } else { host.addr() };
        let arguments = format!("pipe --remote {remote} --seq {seq} --ack {seq}");
        let peer = Process::start(native.peer(), &arguments).await;
        link.make_lossy();
        link.join(host.addr(), peer.addr());
        let mut stream = host.udx.stream_builder().id(1).seq(seq).ack(seq).build().unwrap();
        let remote = if is_lossy { link.left_addr() } else { peer.addr() };
        stream.connect(&host.socket, 1, remote).unwrap();

        let (sent, expected) = (data(1, ours), data(2, theirs));
        let (got, ()) =
            tokio::join!(peer.finish(&expected), exchange(&mut stream, &sent, &expected));
        assert_same(&got, &sent);
        assert!(!is_lossy || ours == 0 || stream.stats().retransmits > 0);
    });
}

#[test]
fn we_send_to_it() {
    pipe(Network::Clean, 0, 8 * MIB, 0);
}

#[test]
fn it_sends_to_us() {
    pipe(Network::Clean, 0, 0, 8 * MIB);
}

#[test]
fn both_send_at_once() {
    pipe(Network::Clean, 0, 4 * MIB, 4 * MIB);
}

#[test]
fn both_end_without_data() {
    pipe(Network::Clean, 0, 0, 0);
}

#[test]
fn we_send_to_it_under_loss() {
    pipe(Network::Lossy, 0, MIB, 0);
}

#[test]
fn it_sends_to_us_under_loss() {
    pipe(Network::Lossy, 0, 0, MIB);
}

#[test]
fn sequence_numbers_wrap() {
    pipe(Network::Clean, u32::MAX - 100, MIB, MIB);
}

#[test]
fn sequence_numbers_wrap_under_loss() {
    pipe(Network::Lossy, u32::MAX - 100, 512 * KIB, 512 * KIB);
}

/// Runs `test` on a stream whose peer sends back each frame and message reversed.
fn with_mirror(test: impl AsyncFnOnce(udx::Stream, Process) + Clone + Send + 'static) {
    with_each_version(async move |native| {
        let host = Host::new();
        let peer = Process::start(native.peer(), &format!("mirror --remote {}", host.addr())).await;
        test(host.stream(1, peer.addr()), peer).await;
    });
}

fn reversed(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.reverse();
    bytes
}

#[test]
fn frames_pass_both_ways() {
    with_mirror(async |mut stream, peer| {
        let frames = [1, 0, 255, 256, 1149, 65_536, MIB + 1, 2].map(|len| data(3, len));
        for frame in &frames {
            stream.write_frame(frame).await.unwrap();
        }
        for frame in frames {
            assert_same(&stream.read_frame().await.unwrap().unwrap(), &reversed(frame));
        }
        stream.shutdown().await.unwrap();
        assert_is!(stream.read_frame().await, Ok(None));
        peer.succeed().await;
    });
}

#[test]
fn messages_pass_both_ways() {
    with_mirror(async |stream, peer| {
        for len in [5, 0, stream.max_message_len()] {
            stream.send_message(&data(4, len)).await.unwrap();
            let (reply, path) = stream.recv_message().await.unwrap().unwrap();
            assert_same(&reply, &reversed(data(4, len)));
            assert_eq!(path.remote_addr(), peer.addr());
        }
    });
}

#[test]
fn it_answers_our_keepalives() {
    with_mirror(async |stream, _peer| {
        stream.set_keepalive(Some(Duration::from_millis(5))).unwrap();
        until(|| stream.stats().traffic.packets_received >= 3).await;
        assert!(!stream.is_closed());
    });
}

/// It gives up after six probes that lead nowhere, so each must get an answer that counts.
#[test]
fn its_probes_of_our_closed_window_are_honoured_at_the_least_receive_limit() {
    with_each_version(async |native| {
        let (host, link) = (Host::with(Udx::builder().stream_receive_limit(64 * KIB)), Link::new());
        let arguments = format!("pipe --remote {}", link.right_addr());
        let peer = Process::start(native.peer(), &arguments).await;
        let (mut stream, theirs) = (host.stream(1, link.left_addr()), data(2, 256 * KIB));
        let mut probes = watch_probes(&link);
        link.join(host.addr(), peer.addr());
        let stall_and_read = async {
            let [first, second] = [probes.recv().await.unwrap(), probes.recv().await.unwrap()];
            assert!(second.has(HEARTBEAT) || second.seq > first.seq, "{first:?} was not taken");
            exchange(&mut stream, b"", &theirs).await;
        };
        tokio::join!(peer.finish(&theirs), stall_and_read);
    });
}

/// The packets with which the right side breaks a silence, while the left's window is closed.
fn watch_probes(link: &Link) -> mpsc::UnboundedReceiver<Packet> {
    let (report, probes) = mpsc::unbounded_channel();
    let (mut is_closed, mut last) = (false, Instant::now());
    link.set_rule(move |side, packet| {
        match side {
            Side::Left => is_closed = packet.window == 0,
            Side::Right if is_closed && last.elapsed() > Duration::from_millis(700) => {
                drop(report.send(packet.clone()));
            }
            Side::Right => {}
        }
        last = Instant::now();
        Fate::Pass
    });
    probes
}

#[test]
fn our_destroy_resets_it() {
    with_mirror(async |mut stream, peer| {
        stream.write_frame(b"last").await.unwrap().await.unwrap();
        stream.destroy();
        assert_eq!(peer.exit().await, (Some(1), "error: ECONNRESET\n".into()));
    });
}

#[test]
fn its_destroy_resets_us() {
    with_mirror(async |mut stream, _peer| {
        stream.send_message(b"destroy").await.unwrap();
        assert_is!(typed(stream.read_u8().await), Err(Error::Reset));
    });
}
