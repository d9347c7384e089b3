//! The `poll_` and `try_` forms.

use std::future::poll_fn;
use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Wake, Waker};

use tokio::io::AsyncWriteExt;
use udx::{Error, Event};

use crate::assert_is;
use crate::support::*;

#[derive(Default)]
struct Wakes(AtomicUsize);

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, Relaxed);
    }
}

#[test]
fn each_try_form_says_that_it_would_wait_and_then_takes_what_its_poll_form_would() {
    run(async || {
        let (client, server) = (Host::new(), Host::new());
        let listener = server.socket.listen().unwrap();
        assert_eq!(listener.try_accept().unwrap_err().kind(), ErrorKind::WouldBlock);
        assert_is!(server.socket.try_recv_from(), Err(Error::WouldBlock));
        let mut a = client.socket.dial(server.addr()).await.unwrap();
        let (mut b, from) = poll_fn(|cx| listener.poll_accept(cx)).await.unwrap();
        assert_eq!(from, client.addr());
        assert_is!(b.try_next_event(), Ok(Some(Event::Connected(_))));
        assert_is!(b.try_next_event(), Err(Error::WouldBlock));
        assert_is!(b.try_recv_message(), Err(Error::WouldBlock));

        for payload in [b"one", b"two"] {
            poll_fn(|cx| a.poll_send_message_ready(cx)).await.unwrap();
            a.try_send_message(payload).unwrap();
            poll_fn(|cx| client.socket.poll_send_ready(cx)).await;
            client.socket.try_send_to(payload, server.addr()).unwrap();
        }
        assert_eq!(poll_fn(|cx| b.poll_recv_message(cx)).await.unwrap().unwrap().0, "one");
        assert_eq!(poll_fn(|cx| server.socket.poll_recv_from(cx)).await.unwrap().0, "one");
        transfer(&mut a, &mut b, 10).await;
        assert_eq!(b.try_recv_message().unwrap().unwrap().0, "two");
        assert_eq!(server.socket.try_recv_with_path().unwrap().1.remote_addr(), client.addr());

        a.destroy();
        assert_is!(
            poll_fn(|cx| b.poll_next_event(cx)).await,
            Some(Event::Closed(Err(Error::Reset)))
        );
        assert_is!(b.try_next_event(), Ok(None));
        assert_is!(b.try_read(&mut [0]), Err(Error::Reset));
    });
}

#[test]
fn loops_of_readiness_and_tries_move_many_streams_whole() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        // So many that some wait for a first flight, with room for a small write only.
        let transfers = (0..50).map(async |id| {
            let ((mut a, mut b), sent) = (here.pair(&there, id), data(id.into(), 300 * KIB));
            let write = async {
                let mut rest = &sent[..];
                while !rest.is_empty() {
                    match a.try_write(rest) {
                        Err(Error::WouldBlock) => a.writable().await.unwrap(),
                        written => rest = &rest[written.unwrap()..],
                    }
                }
                a.shutdown().await.unwrap();
            };
            let read = async {
                let (mut got, mut buffer) = (Vec::new(), [0; 20_000]);
                loop {
                    b.readable().await.unwrap();
                    match b.try_read(&mut buffer).unwrap() {
                        0 => return got,
                        len => got.extend_from_slice(&buffer[..len]),
                    }
                }
            };
            assert_same(&tokio::join!(write, read).1, &sent);
        });
        futures_util::future::join_all(transfers).await;
    });
}

#[test]
fn a_poll_form_keeps_only_its_last_waker_and_takes_none_from_another_form_or_a_future() {
    run(async || {
        let (mut a, b) = pair();
        events(&b);
        let counts = [(); 4].map(|()| Arc::new(Wakes::default()));
        let [old, new, closed, acked] = counts.clone().map(Waker::from);
        assert!(b.poll_recv_message(&mut Context::from_waker(&old)).is_pending());
        assert!(b.poll_recv_message(&mut Context::from_waker(&new)).is_pending());
        assert!(b.poll_closed(&mut Context::from_waker(&closed)).is_pending());
        assert!(a.poll_acked_to(&mut Context::from_waker(&acked), 2).is_pending());
        a.write_all(b"x").await.unwrap();
        a.acked().await.unwrap();
        tokio::join!(biased; b.closed(), async { b.destroy() }).0.unwrap_err();
        assert_eq!(counts.map(|count| count.0.load(Relaxed)), [0, 1, 1, 0]);
    });
}

#[test]
fn an_event_still_gives_its_socket_after_that_has_closed_and_lost_every_handle() {
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let (first, stream) = (here.addr(), here.stream(1, there.addr()));
        let mut last = here;
        for _ in 0..5 {
            let next = last.sibling();
            stream.change_remote(&next.socket, 1, there.addr()).unwrap();
            std::mem::replace(&mut last, next).socket.close().await;
        }
        let Some(Event::Connected(path)) = stream.next_event().await else { panic!() };
        assert_eq!((path.local_addr(), path.socket().is_closed()), (first, true));
        assert_eq!(last.udx.stats().sockets, 1);
    });
}
