//! Unordered messages.

use udx::{Error, Verdict};

use crate::assert_is;
use crate::support::raw::{MESSAGE, Packet, RawPeer};
use crate::support::*;

#[test]
fn messages_pass_beside_the_bytes_and_may_be_empty() {
    run(async || {
        let (mut a, mut b) = pair();
        a.send_message(b"awaited").await.unwrap();
        a.try_send_message(b"").unwrap();
        swap(&mut a, &mut b, KIB).await;
        assert_eq!(b.recv_message().await.unwrap().unwrap().0, "awaited");
        assert_eq!(b.recv_message().await.unwrap().unwrap().0, "");
        assert_is!(b.recv_message().await, Ok(None));
    });
}

#[test]
fn each_message_comes_with_its_own_path_and_is_not_acknowledged() {
    run(async || {
        let host = Host::new();
        let other = host.sibling();
        let (peer, guest) =
            (RawPeer::facing(&host.socket).await, RawPeer::facing(&other.socket).await);
        let stream = host.stream(1, peer.addr());
        stream.set_firewall(|_, _| Verdict::Accept);
        for (sender, socket) in [(&guest, &other.socket), (&peer, &host.socket)] {
            sender.send(Packet::new(MESSAGE, 0, b"hi")).await;
            let (_, path) = stream.recv_message().await.unwrap().unwrap();
            assert_eq!((path.socket(), path.remote_addr()), (socket, sender.addr()));
        }
        assert_eq!(peer.settle().await, []);
    });
}

#[test]
fn a_message_must_fit_the_present_mtu() {
    run(async || {
        for (addr, headers) in [("127.0.0.1:0", 48), ("[::1]:0", 68)] {
            let (mut a, mut b) = Host::on(addr).pair(&Host::on(addr), 1);
            for mtu in [1200, 1500] {
                while a.stats().mtu < mtu {
                    transfer(&mut a, &mut b, 64 * KIB).await;
                }
                let limit = mtu - headers;
                assert_eq!(a.max_message_len(), limit);
                let error = a.send_message(&data(1, limit + 1)).await.unwrap_err();
                assert!(error.to_string().ends_with(&format!("the limit is {limit} bytes")));
                assert_is!(error, Error::MessageTooLarge { .. });
                a.send_message(&data(1, limit)).await.unwrap();
                assert_eq!(b.recv_message().await.unwrap().unwrap().0, data(1, limit));
            }
        }
    });
}

#[test]
fn queued_messages_are_read_before_the_error_that_the_stream_died_of() {
    run(async || {
        let (a, b) = pair();
        a.send_message(b"last").await.unwrap();
        a.destroy();
        b.closed().await.unwrap_err();
        assert_eq!(b.recv_message().await.unwrap().unwrap().0, "last");
        assert_is!(b.recv_message().await, Err(Error::Reset));
    });
}
