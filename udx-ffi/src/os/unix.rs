//! Linux, Android, macOS, iOS and their like.

use std::ffi::c_int;
use std::io;
pub use std::io::{PipeReader, PipeWriter, pipe};
use std::mem::MaybeUninit;
use std::net::UdpSocket;
use std::os::fd::{AsRawFd, FromRawFd};
use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

pub use libc::{
    AF_INET, AF_INET6, AF_UNSPEC, EMSGSIZE, POLLIN, POLLOUT, in_addr, in6_addr, iovec, pollfd,
    sa_family_t, sockaddr, sockaddr_in, sockaddr_in6, sockaddr_storage, socklen_t, ssize_t,
};

pub fn descriptor(reader: &PipeReader) -> c_int {
    reader.as_raw_fd()
}

/// The `fd` of a socket's `pollfd`.
pub fn raw(socket: &impl AsRawFd) -> c_int {
    socket.as_raw_fd()
}

pub fn poll(descriptors: &mut [pollfd], timeout_ms: c_int) -> io::Result<()> {
    // SAFETY: the pointer and the length are of one slice.
    match unsafe { libc::poll(descriptors.as_mut_ptr(), descriptors.len() as _, timeout_ms) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}

/// A new descriptor for whatever `descriptor` is, which the library then checks.
pub fn duplicate(descriptor: c_int) -> io::Result<UdpSocket> {
    // SAFETY: the call takes no pointer, and fails for a descriptor that is not open.
    match unsafe { libc::fcntl(descriptor, libc::F_DUPFD_CLOEXEC, 3) } {
        -1 => Err(io::Error::last_os_error()),
        // SAFETY: it is open, and nobody else has it.
        duplicate => Ok(unsafe { UdpSocket::from_raw_fd(duplicate) }),
    }
}

static FORKS: AtomicUsize = AtomicUsize::new(0);

/// A number that changes in the child of a fork, once `watch_forks` has been called. Unlike the
/// process id, it costs no system call.
pub fn forks() -> usize {
    FORKS.load(SeqCst)
}

pub fn watch_forks() -> io::Result<()> {
    // Not a `Once`, which a fork could catch halfway. Two handlers would do no harm.
    static IS_WATCHING: AtomicBool = AtomicBool::new(false);
    extern "C" fn count_fork() {
        FORKS.fetch_add(1, SeqCst);
    }

    if !IS_WATCHING.load(SeqCst) {
        // SAFETY: the handler only changes an atomic, which the child of a fork may do.
        match unsafe { libc::pthread_atfork(None, None, Some(count_fork)) } {
            0 => IS_WATCHING.store(true, SeqCst),
            code => return Err(io::Error::from_raw_os_error(code)),
        }
    }
    Ok(())
}

/// Threads inherit the mask, so those started in `body` leave the program's signals to its own.
pub fn with_signals_blocked<T>(body: impl FnOnce() -> T) -> T {
    struct Restore(MaybeUninit<libc::sigset_t>);
    impl Drop for Restore {
        fn drop(&mut self) {
            // SAFETY: the set was filled in when the mask was changed.
            unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, self.0.as_ptr(), ptr::null_mut()) };
        }
    }

    let (mut blocked, mut former) = (MaybeUninit::uninit(), Restore(MaybeUninit::zeroed()));
    // SAFETY: `sigfillset` initialises the set, and both pointers are to live sets.
    unsafe {
        libc::sigfillset(blocked.as_mut_ptr());
        // A fault must still reach the program's crash handler.
        for fault in [libc::SIGSEGV, libc::SIGBUS, libc::SIGFPE, libc::SIGILL] {
            libc::sigdelset(blocked.as_mut_ptr(), fault);
        }
        libc::pthread_sigmask(libc::SIG_BLOCK, blocked.as_ptr(), former.0.as_mut_ptr());
    }
    body()
}
