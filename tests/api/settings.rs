//! Adopted sockets, and what can be changed on a live stream.

use std::net::UdpSocket;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt};
use udx::{Error, Priority, Udx};

use crate::assert_is;
use crate::support::*;

#[test]
fn an_adopted_socket_carries_streams_and_an_unfit_one_is_refused() {
    run(async || {
        let (udx, made) = (Udx::new(), UdpSocket::bind("127.0.0.1:0").unwrap());
        let addr = made.local_addr().unwrap();
        let host = Host { socket: udx.socket_builder().adopt(made).unwrap(), udx };
        assert_eq!(host.addr(), addr);
        let (mut a, mut b) = host.pair(&Host::new(), 1);
        swap(&mut a, &mut b, MIB).await;

        let connected = UdpSocket::bind("127.0.0.1:0").unwrap();
        connected.connect(addr).unwrap();
        assert_is!(host.udx.socket_builder().adopt(connected), Err(Error::InvalidInput(_)));
    });
}

#[test]
fn bind_shows_the_form_of_an_address_when_it_cannot_read_one() {
    run(async || {
        let error = Udx::new().bind("127.0.0.1;80").unwrap_err().to_string();
        assert!(error.contains("\"127.0.0.1:4000\": invalid socket address"), "{error}");
    });
}

#[test]
fn connected_waits_for_the_firewall_to_connect_or_for_the_stream_to_die() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let [waiting, doomed] = [1, 2].map(|id| here.udx.stream(id).unwrap());
        follow(&waiting, 1);
        assert!(at_once(waiting.connected()).is_none());
        let caller = there.stream(1, here.addr());
        caller.send_message(b"hello").await.unwrap();
        waiting.connected().await.unwrap();
        assert_eq!(waiting.remote_addr(), Some(there.addr()));

        let (outcome, ()) = tokio::join!(biased; doomed.connected(), async { doomed.destroy() });
        assert_is!(outcome, Err(Error::Destroyed));
    });
}

#[test]
fn a_large_message_needs_no_probed_mtu_once_it_is_allowed() {
    run(async || {
        let ((a, b), message) = (pair(), data(1, 1400));
        assert_is!(a.send_message(&message).await, Err(Error::MessageTooLarge { .. }));
        a.set_large_messages(true);
        a.send_message(&message).await.unwrap();
        assert_same(&b.recv_message().await.unwrap().unwrap().0, &message);
        assert_is!(
            a.send_message(&[0; 1453]).await,
            Err(Error::MessageTooLarge { limit: 1452, .. })
        );
    });
}

#[test]
fn one_stream_can_have_a_timeout_of_its_own() {
    run(async || {
        let (here, silent) = (Host::new(), Host::new());
        let [mut hasty, mut usual] = [1, 2].map(|id| here.stream(id, silent.addr()));
        hasty.set_timeout(SHORT_TIMEOUT).unwrap();
        tokio::try_join!(usual.write_all(b"x"), hasty.write_all(b"x")).unwrap();
        assert_is!(hasty.closed().await, Err(Error::TimedOut { .. }));
        assert!(!usual.is_closed());
    });
}

#[test]
fn priority_and_the_rate_limit_can_change_during_a_transfer() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let (mut a, mut b) = here.pair(&there, 1);
        for (priority, limit) in [(Priority::Background, Some(20 << 20)), (Priority::Normal, None)]
        {
            let handle = a.handle();
            let change = async {
                handle.set_priority(priority).unwrap();
                here.udx.set_send_rate_limit(limit).unwrap();
            };
            tokio::join!(biased; transfer(&mut a, &mut b, MIB), change);
            assert_eq!((a.priority(), here.udx.send_rate_limit()), (priority, limit));
        }
    });
}

#[test]
fn halves_is_not_hidden_by_the_split_of_buffered_readers() {
    run(async || {
        let (mut a, mut b) = pair();
        a.halves().1.write_all(b"line\n").await.unwrap();
        assert_eq!(b.halves().0.lines().next_line().await.unwrap().unwrap(), "line");
    });
}
