//! What the system's error codes mean.

use std::io::{Error, ErrorKind};

#[cfg(unix)]
use libc::{EBADF, ENOBUFS, ENOTSOCK};
#[cfg(windows)]
use windows_sys::Win32::Networking::WinSock::{
    WSAEBADF as EBADF, WSAENOBUFS as ENOBUFS, WSAENOTSOCK as ENOTSOCK,
};

/// The socket will never work again: iOS has reclaimed it from a suspended app, Android has
/// destroyed it, or its descriptor was closed. Any other error is about one datagram or one peer.
pub fn is_fatal(error: &Error) -> bool {
    use ErrorKind::{BrokenPipe, ConnectionAborted, NotConnected};
    matches!(error.kind(), NotConnected | BrokenPipe | ConnectionAborted)
        || matches!(error.raw_os_error(), Some(EBADF | ENOTSOCK))
}

pub fn is_enobufs(error: &Error) -> bool {
    error.raw_os_error() == Some(ENOBUFS)
}

/// EINVAL or EIO, which is how Linux says that a route or a device cannot segment.
pub fn may_be_offload_fault(error: &Error) -> bool {
    #[cfg(unix)]
    if error.raw_os_error() == Some(libc::EIO) {
        return true;
    }
    error.kind() == ErrorKind::InvalidInput
}

/// How the system says that the host has lost an address, or that it is a broadcast address.
pub fn may_be_source_fault(error: &Error) -> bool {
    use ErrorKind::{AddrNotAvailable, InvalidInput, NetworkUnreachable};
    matches!(error.kind(), InvalidInput | NetworkUnreachable | AddrNotAvailable)
}
