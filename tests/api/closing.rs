//! The last packets of a stream, and the end of sockets and runtimes.

use std::thread;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use futures_util::future::join_all;
use tokio::io::AsyncWriteExt;
use tokio::task::yield_now;
use udx::{Error, Event, Stream};

use crate::assert_is;
use crate::support::link::{Fate, Link, Side};
use crate::support::raw::{ACK, DATA, DESTROY, END, Packet, RawPeer};
use crate::support::*;

/// Closes stream 1 cleanly. The peer ends last, so it cannot be known to have the last ACK.
pub async fn close_against(peer: &RawPeer, stream: &mut Stream) {
    at_once(stream.shutdown());
    peer.recv_with(END).await;
    peer.send(Packet::new(DATA | END, 0, b"bye").to(stream.id()).acking(1)).await;
    stream.closed().await.unwrap();
    peer.settle().await;
}

#[test]
fn a_lost_last_ack_is_repeated_though_the_socket_closes_and_the_runtime_stops() {
    run(async || {
        let (there, link) = (Host::new(), Link::new());
        let mut b = there.stream(1, link.right_addr());
        // The ACK covers data, so without it the peer could only time out.
        let mut to_lose = 2;
        link.set_rule(move |side, packet| {
            let is_lost = side == Side::Left && packet.ack > 0 && to_lose > 0;
            to_lose -= u8::from(is_lost);
            Fate::lose_if(is_lost)
        });
        let leaver = thread::spawn(move || {
            runtime().block_on(async {
                let here = Host::new();
                link.join(here.addr(), there.addr());
                exchange(&mut here.stream(1, link.left_addr()), b"", b"last words").await;
                here.socket.close().await;
            });
            link
        });
        assert_eq!(read_all(&mut b).await, b"");
        b.write_all(b"last words").await.unwrap();
        b.shutdown().await.unwrap();
        b.closed().await.unwrap();
        leaver.join().unwrap();
    });
}

#[test]
fn the_last_ack_leaves_even_if_the_runtime_stops_without_closing_the_socket() {
    run(async || {
        let there = Host::new();
        let (mut b, addr) = (there.udx.stream(1).unwrap(), there.addr());
        follow(&b, 1);
        let leave = async move { exchange(&mut Host::new().stream(1, addr), b"", b"last").await };
        let leaver = thread::spawn(|| runtime().block_on(leave));
        assert_eq!(read_all(&mut b).await, b"");
        b.write_all(b"last").await.unwrap();
        b.shutdown().await.unwrap();
        leaver.join().unwrap();
    });
}

#[test]
fn a_peer_whose_runtime_has_stopped_is_not_waited_for_by_the_side_that_ends_second() {
    run(async || {
        let there = Host::with(udx::Udx::builder().timeout(Duration::from_secs(3600)));
        let (listener, addr) = (there.socket.listen().unwrap(), there.addr());
        let leave = async move {
            let here = Host::new();
            here.socket.dial(addr).await.unwrap().shutdown().await.unwrap();
            here
        };
        let leaver = tokio::task::spawn_blocking(|| drop(runtime().block_on(leave)));
        let (mut stream, _) = listener.accept().await.unwrap();
        leaver.await.unwrap();
        stream.shutdown().await.unwrap();
        there.socket.close().await;
    });
}

#[test]
fn a_closed_stream_answers_a_repeated_end_and_hides_its_stray_packets() {
    run(async || {
        let host = Host::new();
        let peer = RawPeer::facing(&host.socket).await;
        close_against(&peer, &mut host.stream(1, peer.addr())).await;
        assert_eq!((host.udx.stats().streams, host.udx.stats().lingering_streams), (0, 1));
        assert!(host.socket.is_idle());

        peer.send(Packet::new(DATA | END, 0, b"bye").acking(1)).await;
        assert_is!(&peer.settle().await[..], [Packet { flags: ACK, ack: 1, .. }]);
        peer.send(Packet::new(ACK, 1, b"").acking(1)).await;
        peer.send(Packet::new(DESTROY, 1, b"")).await;
        assert_eq!(peer.settle().await, []);
    });
}

#[test]
fn a_lingering_id_can_be_used_again() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let peer = RawPeer::facing(&here.socket).await;
        close_against(&peer, &mut here.stream(1, peer.addr())).await;
        let (mut a, mut b) = here.pair(&there, 1);
        assert_eq!(here.udx.stats().lingering_streams, 0);
        peer.send(Packet::new(DATA | END, 0, b"bye").acking(1)).await;
        swap(&mut a, &mut b, KIB).await;
    });
}

#[test]
fn an_id_is_free_as_soon_as_its_socket_is_seen_to_be_idle() {
    run_threaded(async || {
        let (host, peer) = (Host::new(), Host::new());
        for _ in 0..2000 {
            let stream = host.stream(1, peer.addr());
            tokio::spawn(async move { stream.destroy() });
            while !host.socket.is_idle() {
                std::hint::spin_loop();
            }
        }
    });
}

#[test]
fn an_id_lingers_for_one_timeout_and_its_packets_are_then_datagrams() {
    run(async || {
        let host = Host::impatient();
        let peer = RawPeer::facing(&host.socket).await;
        host.stream(1, peer.addr()).destroy();
        until(|| host.udx.stats().lingering_streams == 0).await;
        let stray = Packet::new(END, 0, b"");
        peer.send(stray.clone()).await;
        assert_eq!(host.socket.recv_from().await.unwrap().0, stray.to_bytes());
    });
}

#[test]
fn a_peer_that_never_stops_asking_cannot_keep_a_socket_open() {
    run(async || {
        let host = Host::new();
        let peer = RawPeer::facing(&host.socket).await;
        close_against(&peer, &mut host.stream(1, peer.addr())).await;
        let started = Instant::now();
        at_once(host.socket.close());
        // Judged just after the socket's task has run, so that a loaded machine cannot fail this.
        loop {
            let is_overdue = started.elapsed() > Duration::from_secs(3);
            tokio::time::sleep(Duration::from_millis(1)).await;
            yield_now().await;
            if host.socket.is_closed() {
                break;
            }
            assert!(!is_overdue, "the socket is still open");
            peer.send(Packet::new(DATA | END, 0, b"bye").acking(1)).await;
        }
    });
}

#[test]
fn an_unanswered_end_is_a_clean_close_but_unanswered_data_is_not() {
    run(async || {
        for last_words in [&b""[..], b"lost"] {
            let host = Host::impatient();
            let peer = RawPeer::facing(&host.socket).await;
            let mut stream = host.stream(1, peer.addr());
            peer.send(Packet::new(END, 0, b"")).await;
            assert_eq!(read_all(&mut stream).await, b"");
            stream.write_all(last_words).await.unwrap();
            let ended = typed(stream.shutdown().await);
            for outcome in [ended, stream.acked().await, stream.closed().await] {
                match last_words {
                    [] => outcome.unwrap(),
                    _ => assert_is!(outcome, Err(Error::TimedOut { .. })),
                }
            }
        }
    });
}

/// Starts a task for each way of waiting on `stream`, kills it, and returns the tasks' errors.
async fn errors_of_waiters(
    mut stream: Stream,
    is_ending: bool,
    kill: impl AsyncFnOnce(),
) -> Vec<Error> {
    let receipt = stream.write_bytes(data(1, MIB).into()).await.unwrap();
    let [acked, closed, message, event] = [(); 4].map(|()| stream.handle());
    let (mut reader, mut writer) = stream.into_split();
    let waiters = [
        async move { reader.read_frame().await.map(drop) }.boxed(),
        async move {
            typed(if is_ending { writer.shutdown().await } else { writer.write_all(b"x").await })
        }
        .boxed(),
        receipt.into_future(),
        async move { acked.acked().await }.boxed(),
        async move { closed.closed().await }.boxed(),
        async move { message.recv_message().await.map(drop) }.boxed(),
        async move {
            loop {
                if let Event::Closed(outcome) = event.next_event().await.unwrap() {
                    return outcome;
                }
            }
        }
        .boxed(),
    ];
    let tasks = waiters.map(tokio::spawn);
    yield_now().await;
    kill().await;
    join_all(tasks).await.into_iter().map(|outcome| outcome.unwrap().unwrap_err()).collect()
}

#[test]
fn every_waiter_wakes_however_the_stream_dies() {
    run(async || {
        let causes = ["destroyed", "reset", "shut down", "timed out"];
        for (cause, is_ending) in causes.into_iter().flat_map(|it| [(it, false), (it, true)]) {
            let host = if cause == "timed out" { Host::impatient() } else { Host::new() };
            let peer = RawPeer::facing(&host.socket).await;
            let stream = host.stream(1, peer.addr());
            let handle = stream.handle();
            let kill = async || match cause {
                "destroyed" => handle.destroy(),
                "reset" => peer.send(Packet::new(DESTROY, 0, b"")).await,
                "shut down" => host.udx.shutdown(),
                _ => {}
            };
            for error in errors_of_waiters(stream, is_ending, kill).await {
                assert!(error.to_string().contains(cause), "{error}, not {cause}");
            }
        }
    });
}

#[test]
fn close_waits_for_the_streams_and_then_frees_the_port() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let (mut a, mut b) = here.pair(&there, 1);
        assert!(at_once(here.socket.close()).is_none());
        let late = here.udx.stream(2).unwrap();
        assert_is!(late.connect(&here.socket, 2, there.addr()), Err(Error::SocketClosed));
        assert_is!(here.socket.send_to(b"", there.addr()).await, Err(Error::SocketClosed));
        transfer(&mut a, &mut b, MIB).await;
        assert!(here.socket.is_closing() && !here.socket.is_closed());

        tokio::join!(swap(&mut a, &mut b, KIB), here.socket.closed());
        here.udx.bind(here.addr()).unwrap();
        here.socket.close().await;
        assert_is!(here.socket.ttl(), Err(Error::SocketClosed));
    });
}

#[test]
fn close_wakes_whoever_waits_on_the_socket() {
    run(async || {
        let Host { socket, .. } = Host::new();
        let [receiver, watcher] = [(); 2].map(|()| socket.clone());
        let received = tokio::spawn(async move { receiver.recv_from().await });
        let busy = tokio::spawn(async move { watcher.busy().await });
        yield_now().await;
        socket.close().await;
        assert_is!(received.await, Ok(Err(Error::SocketClosed)));
        assert_is!(busy.await, Ok(Err(Error::SocketClosed)));
    });
}

#[test]
fn a_shutdown_aborts_everything_at_once() {
    run(async || {
        let host = Host::new();
        let (mut a, b) = host.pair(&Host::new(), 1);
        let unconnected = host.udx.stream(2).unwrap();
        a.write_bytes(data(1, 8 * MIB).into()).await.unwrap();
        host.udx.shutdown();
        assert_is!(at_once(a.closed()), Some(Err(Error::Shutdown)));
        assert_is!(at_once(unconnected.closed()), Some(Err(Error::Shutdown)));
        assert_is!(typed(a.flush().await), Err(Error::Shutdown));
        assert!(host.socket.is_closed());
        let stats = host.udx.stats();
        assert_eq!((stats.sockets, stats.streams, stats.lingering_streams), (0, 0, 0));

        assert_is!(host.udx.stream(3), Err(Error::Shutdown));
        assert_is!(host.udx.bind("127.0.0.1:0"), Err(Error::Shutdown));
        udx::Udx::new().bind(host.addr()).unwrap();
        assert_is!(b.closed().await, Err(Error::Reset));
    });
}

#[test]
fn a_closing_socket_hands_over_the_datagrams_that_it_has_and_takes_no_more() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let (a, b) = here.pair(&there, 1);
        for datagram in [&b"before"[..], b"after"] {
            there.socket.send_to(datagram, here.addr()).await.unwrap();
            // The message shows that the datagram has arrived.
            b.send_message(b"").await.unwrap();
            a.recv_message().await.unwrap();
            at_once(here.socket.close());
        }
        assert_eq!(here.socket.recv_from().await.unwrap().0, "before");
        assert_is!(here.socket.recv_from().await, Err(Error::SocketClosed));
    });
}

#[test]
fn streams_and_sockets_fail_when_their_runtime_stops() {
    guard(|| {
        let (host, _peer, (mut a, _b)) = runtime().block_on(async {
            let (here, there) = (Host::new(), Host::new());
            let pair = here.pair(&there, 1);
            (here, there, pair)
        });
        assert_is!(at_once(a.read_chunk()), Some(Err(Error::Shutdown)));
        assert_is!(at_once(host.socket.recv_from()), Some(Err(Error::SocketClosed)));
        assert_is!(at_once(host.socket.close()), Some(()));
    });
}
