//! Driving sockets from the application's own loop.

use std::fmt;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use crate::net;

/// Moves the packets of a [`Udx`](crate::Udx) that has no runtime, on the thread that calls it.
/// It comes from [`UdxBuilder::build_with_driver`](crate::UdxBuilder::build_with_driver).
///
/// In a loop: [`prepare`](Self::prepare), wait for the [`descriptors`](Self::descriptors) for at most
/// the time that it gives, [`step`](Self::step), and then use the sockets and streams. Their `try_`
/// and `poll_` methods need no executor, and their futures run on any. Nothing is received, repaired
/// or timed out between steps, and nothing that is written to a stream leaves before the next.
///
/// Dropping it does a [`shutdown`](crate::Udx::shutdown).
///
/// ```
/// use std::task::Waker;
///
/// let (udx, mut driver) = udx::Udx::builder().build_with_driver()?;
/// let socket = udx.bind("127.0.0.1:0")?;
/// socket.try_send_to(b"ping", socket.local_addr())?;
/// while socket.try_recv_from().is_err() {
///     let _timeout = driver.prepare(Waker::noop());
///     // A real program waits here, in `poll` or the like, and then tells which are ready.
///     driver.step(|_| true);
/// }
/// # Ok::<(), udx::Error>(())
/// ```
pub struct Driver {
    udx: Arc<net::Udx>,
    descriptors: Vec<Descriptor>,
}

/// A socket that the application waits on for a [`Driver`]: always to read, and at times to write.
/// It gives its raw descriptor, which stays the library's, through `AsRawFd` or `AsRawSocket`.
#[derive(Clone, Copy, Debug)]
pub struct Descriptor(net::Interest);

impl Descriptor {
    /// Whether to wait for it to become writable too.
    pub fn wants_write(&self) -> bool {
        self.0.wants_write
    }
}

#[cfg(unix)]
impl std::os::fd::AsRawFd for Descriptor {
    fn as_raw_fd(&self) -> std::os::fd::RawFd {
        self.0.descriptor
    }
}

#[cfg(windows)]
impl std::os::windows::io::AsRawSocket for Descriptor {
    fn as_raw_socket(&self) -> std::os::windows::io::RawSocket {
        self.0.descriptor
    }
}

impl Driver {
    pub(crate) fn new(udx: Arc<net::Udx>) -> Self {
        Self { udx, descriptors: Vec::new() }
    }

    /// Brings the [`descriptors`](Self::descriptors) up to date, and returns how long the loop may
    /// wait for them, or `None` for no limit. Call it last before each wait.
    ///
    /// `waker` is woken if the wait must end sooner, because another thread has written to a stream
    /// or bound a socket. A program with one thread can give [`Waker::noop`].
    pub fn prepare(&mut self, waker: &Waker) -> Option<Duration> {
        self.descriptors.clear();
        self.udx.prepare(waker, |interest| self.descriptors.push(Descriptor(interest)))
    }

    /// The sockets that were open at the last [`prepare`](Self::prepare), oldest first.
    pub fn descriptors(&self) -> &[Descriptor] {
        &self.descriptors
    }

    /// Does a bounded amount of work on each socket, without blocking. `is_ready` says whether the
    /// wait has reported anything of one, an error included. To say so of one that is not only costs
    /// a system call. Firewall hooks and wakers run within this call.
    pub fn step(&mut self, mut is_ready: impl FnMut(&Descriptor) -> bool) {
        self.udx.step(|interest| is_ready(&Descriptor(interest)));
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        self.udx.shut_down();
    }
}

impl fmt::Debug for Driver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Driver").field("descriptors", &self.descriptors).finish_non_exhaustive()
    }
}
