//! A `Udx` with no runtime, on the test's own loop.

#![cfg(unix)]

use std::os::fd::AsRawFd;
use std::pin::pin;
use std::sync::{Arc, mpsc};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use tokio::io::AsyncWriteExt;
use udx::{Driver, Error, Udx};

use crate::assert_is;
use crate::support::*;

/// Steps only when `poll` or the deadline says so, so a missing one would hang.
fn block_on<T>(driver: &mut Driver, future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return output;
        }
        let timeout = driver.prepare(Waker::noop());
        let mut fds = Vec::from_iter(driver.descriptors().iter().map(|it| libc::pollfd {
            fd: it.as_raw_fd(),
            events: libc::POLLIN | if it.wants_write() { libc::POLLOUT } else { 0 },
            revents: 0,
        }));
        let ms = timeout.map_or(-1, |it| it.as_micros().div_ceil(1000) as i32);
        // SAFETY: the pointer and the length are those of `fds`.
        unsafe { libc::poll(fds.as_mut_ptr(), fds.len() as _, ms) };
        driver.step(|it| fds.iter().any(|fd| fd.fd == it.as_raw_fd() && fd.revents != 0));
    }
}

#[test]
fn a_dial_a_transfer_and_a_close_need_no_runtime() {
    guard(|| {
        let (udx, mut driver) = Udx::builder().build_with_driver().unwrap();
        block_on(&mut driver, async {
            let [client, server] = [(); 2].map(|()| udx.bind("127.0.0.1:0").unwrap());
            let listener = server.listen().unwrap();
            let mut a = client.dial(server.local_addr()).await.unwrap();
            let (mut b, _) = listener.accept().await.unwrap();
            swap(&mut a, &mut b, 4 * MIB).await;
            tokio::join!(client.close(), server.close());
        });
        assert_eq!((driver.prepare(Waker::noop()), driver.descriptors().len()), (None, 0));
    });
}

#[test]
fn deadlines_alone_bring_a_timeout() {
    guard(|| {
        let (udx, mut driver) = Udx::builder().timeout(SHORT_TIMEOUT).build_with_driver().unwrap();
        let silent = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
        let socket = udx.bind("127.0.0.1:0").unwrap();
        let dialled = block_on(&mut driver, socket.dial(silent.local_addr().unwrap()));
        assert_is!(dialled, Err(Error::NoAnswer { .. }));
    });
}

struct Alarm(mpsc::Sender<()>);

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        let _ = self.0.send(());
    }
}

#[test]
fn a_new_socket_or_a_write_wakes_the_loop_and_dropping_the_driver_shuts_down() {
    let (udx, mut driver) = Udx::builder().build_with_driver().unwrap();
    let (ring, rings) = mpsc::channel();
    let waker = Waker::from(Arc::new(Alarm(ring)));
    assert_eq!(driver.prepare(&waker), None);
    let socket = udx.bind("127.0.0.1:0").unwrap();
    assert_eq!(rings.try_iter().count(), 1);

    let mut stream = udx.stream(1).unwrap();
    stream.connect(&socket, 2, socket.local_addr()).unwrap();
    assert_eq!((driver.prepare(&waker), rings.try_iter().count()), (None, 0));
    at_once(stream.write_all(b"x")).unwrap().unwrap();
    assert_eq!((rings.try_iter().count(), driver.prepare(&waker)), (1, Some(Duration::ZERO)));

    drop(driver);
    assert_is!(at_once(stream.closed()), Some(Err(Error::Shutdown)));
    assert!(socket.is_closed());
}
