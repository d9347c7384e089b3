//! Windows, with Winsock's types under the names that the header gives them.

#![allow(non_camel_case_types)]

use std::ffi::{c_int, c_void};
use std::io;
use std::net::UdpSocket;
pub use std::net::{TcpStream as PipeReader, TcpStream as PipeWriter};
use std::os::windows::io::{AsRawSocket, BorrowedSocket};

use windows_sys::Win32::Networking::WinSock;
pub use windows_sys::Win32::Networking::WinSock::{
    ADDRESS_FAMILY as sa_family_t, IN_ADDR as in_addr, IN6_ADDR as in6_addr, POLLIN, POLLOUT,
    SOCKADDR as sockaddr, SOCKADDR_IN as sockaddr_in, SOCKADDR_IN6 as sockaddr_in6,
    SOCKADDR_STORAGE as sockaddr_storage, WSAEMSGSIZE as EMSGSIZE, WSAPOLLFD as pollfd,
};

pub use super::socket_pair::socket_pair as pipe;

pub type socklen_t = c_int;
pub type ssize_t = isize;

pub const AF_UNSPEC: c_int = WinSock::AF_UNSPEC as c_int;
pub const AF_INET: c_int = WinSock::AF_INET as c_int;
pub const AF_INET6: c_int = WinSock::AF_INET6 as c_int;

/// As the header declares it.
#[repr(C)]
pub struct iovec {
    pub iov_base: *mut c_void,
    pub iov_len: usize,
}

/// A handle has 32 significant bits, also in a 64-bit process.
pub fn descriptor(reader: &PipeReader) -> c_int {
    reader.as_raw_socket() as c_int
}

/// The `fd` of a socket's `pollfd`.
pub fn raw(socket: &impl AsRawSocket) -> WinSock::SOCKET {
    socket.as_raw_socket() as WinSock::SOCKET
}

pub fn poll(descriptors: &mut [pollfd], timeout_ms: c_int) -> io::Result<()> {
    let (first, len) = (descriptors.as_mut_ptr(), descriptors.len() as u32);
    // SAFETY: the pointer and the length are of one slice.
    if unsafe { WinSock::WSAPoll(first, len, timeout_ms) } != WinSock::SOCKET_ERROR {
        return Ok(());
    }
    match io::Error::last_os_error() {
        // Another thread has closed a socket, which the next list will leave out.
        error if error.raw_os_error() == Some(WinSock::WSAENOTSOCK) => Ok(()),
        error => Err(error),
    }
}

/// A new handle for the socket `descriptor`, which the library then checks.
pub fn duplicate(descriptor: c_int) -> io::Result<UdpSocket> {
    let raw = u32::try_from(descriptor)
        .map_err(|_| io::Error::from_raw_os_error(WinSock::WSAENOTSOCK))?;
    // SAFETY: it is not INVALID_SOCKET, and its one use fails for a handle that is not a socket.
    unsafe { BorrowedSocket::borrow_raw(raw.into()) }.try_clone_to_owned().map(UdpSocket::from)
}

/// Windows has no fork.
pub fn forks() -> usize {
    0
}

pub fn watch_forks() -> io::Result<()> {
    Ok(())
}

/// Windows runs a signal's handler on a new thread, never on one of ours.
pub fn with_signals_blocked<T>(body: impl FnOnce() -> T) -> T {
    body()
}
