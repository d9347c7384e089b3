//! Accessors, events, stats and tracing.

use std::fmt::{self, Write};
use std::sync::Mutex;
use std::thread::{self, ThreadId};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::{Metadata, Subscriber};
use udx::{CongestionState, Error, Event, Traffic};

use crate::assert_is;
use crate::support::raw::{DATA, Packet, RawPeer};
use crate::support::*;

#[test]
fn accessors_describe_the_path_from_connect_on() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let stream = here.udx.stream(7).unwrap();
        let path =
            || (stream.remote_id(), stream.socket(), stream.local_addr(), stream.remote_addr());
        assert_eq!((stream.id(), path()), (7, (None, None, None, None)));
        stream.connect(&here.socket, 8, there.addr()).unwrap();
        stream.destroy();
        assert_eq!(
            path(),
            (Some(8), Some(here.socket.clone()), Some(here.addr()), Some(there.addr()))
        );
    });
}

#[test]
fn events_tell_a_streams_life_in_order() {
    run(async || {
        let (mut a, mut b) = pair();
        a.write_all(&[0; 1152]).await.unwrap();
        assert_is!(&events(&a)[..], [Event::Connected(to)] if Some(to.remote_addr()) == b.local_addr());
        at_once(a.write_all(&[0; 1153])).unwrap().unwrap();
        b.read_exact(&mut [0; 1152 + 1153]).await.unwrap();
        swap(&mut a, &mut b, 4 * MIB).await;
        assert_is!(
            &events(&a)[..],
            [Event::MtuExceeded, mtus @ .., Event::MtuChanged(1500), Event::Closed(Ok(()))]
                if mtus.iter().all(|event| matches!(event, Event::MtuChanged(_)))
        );
        assert_is!(a.next_event().await, None);
    });
}

#[test]
fn the_last_event_gives_the_reason_for_the_close() {
    run(async || {
        let (a, b) = pair();
        a.destroy();
        assert_is!(b.next_event().await, Some(Event::Connected(_)));
        assert_is!(b.next_event().await, Some(Event::Closed(Err(Error::Reset))));
        assert_is!(b.next_event().await, None);
    });
}

#[test]
fn traffic_is_counted_for_stream_socket_and_udx() {
    run(async || {
        let host = Host::new();
        let (other, peer) = (host.sibling(), Host::new());
        let (a, b) = host.pair(&peer, 1);
        a.send_message(&[0; 10]).await.unwrap();
        b.send_message(&[0; 5]).await.unwrap();
        a.recv_message().await.unwrap();
        host.socket.send_to(&[0; 7], other.addr()).await.unwrap();
        other.socket.recv_from().await.unwrap();
        other.socket.close().await;

        let row =
            |it: Traffic| (it.packets_sent, it.bytes_sent, it.packets_received, it.bytes_received);
        assert_eq!(row(a.stats().traffic), (1, 30, 1, 25));
        assert_eq!(row(host.socket.stats().traffic), (2, 37, 1, 25));
        assert_eq!(row(host.udx.stats().traffic), (2, 37, 2, 32));
    });
}

#[test]
fn estimates_and_loss_counters_follow_the_path() {
    run(async || {
        let (mut a, mut b, link) = Host::new().linked_pair(&Host::new());
        assert_eq!((a.stats().rtt, a.stats().congestion_state), (None, CongestionState::Startup));
        while a.stats().congestion_state == CongestionState::Startup {
            transfer(&mut a, &mut b, 2 * MIB).await;
        }
        let stats = a.stats();
        assert!(stats.min_rtt.unwrap() <= stats.rtt.unwrap(), "{stats:?}");
        assert!(stats.bandwidth > 0 && stats.cwnd > 0 && stats.bytes_in_flight == 0, "{stats:?}");

        link.cut();
        a.write_all(&[0; 100]).await.unwrap();
        until(|| a.stats().bytes_in_flight >= 100).await;
        until(|| a.stats().timeouts > stats.timeouts && a.stats().retransmits > stats.retransmits)
            .await;
    });
}

/// Keeps the events of one thread as text. It is global, because tracing caches whether anyone
/// listens to an event, and other tests run meanwhile.
struct Recorder(ThreadId);

static LOG: Mutex<String> = Mutex::new(String::new());

impl Subscriber for Recorder {
    fn event(&self, event: &tracing::Event) {
        if thread::current().id() == self.0 {
            let mut log = LOG.lock().unwrap();
            event.record(&mut |field: &Field, value: &dyn fmt::Debug| {
                write!(log, "{field}={value:?} ").unwrap();
            });
            log.push('\n');
        }
    }

    fn enabled(&self, _: &Metadata) -> bool {
        true
    }

    fn new_span(&self, _: &Attributes) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}

#[test]
fn changes_of_state_are_traced_and_a_flood_is_traced_once() {
    run(async || {
        tracing::subscriber::set_global_default(Recorder(thread::current().id())).unwrap();
        let (here, there) = (Host::new(), Host::new());
        let (stranger, (mut a, mut b)) =
            (RawPeer::facing(&here.socket).await, here.pair(&there, 1));
        for _ in 0..10 {
            stranger.send(Packet::new(DATA, 0, b"x")).await;
        }
        while a.stats().mtu < 1500 || a.stats().congestion_state == CongestionState::Startup {
            transfer(&mut a, &mut b, 2 * MIB).await;
        }
        a.change_remote(&here.socket, 2, there.addr()).unwrap();
        a.destroy();
        here.socket.close().await;

        let log = LOG.lock().unwrap().clone();
        for line in [
            format!("socket bound local={}", here.addr()),
            format!("connected stream=1 remote={}", there.addr()),
            format!("the firewall refused a packet stream=1 from={}", stranger.addr()),
            "MTU changed stream=1 mtu=1500".into(),
            "congestion state changed stream=1".into(),
            "remote changed stream=1".into(),
            "closed stream=1 error=the stream was destroyed".into(),
            format!("socket closed local={}", here.addr()),
        ] {
            assert!(log.contains(&line), "no `{line}` in:\n{log}");
        }
        assert_eq!(log.matches("refused").count(), 1);
    });
}
