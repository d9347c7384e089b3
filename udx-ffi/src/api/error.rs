//! Error messages.

use std::ffi::{c_char, c_int};

use crate::args;
use crate::boundary::with_last;
use crate::codes::describe;

/// Describes a code. The text is static, and never NULL.
#[unsafe(no_mangle)]
pub extern "C" fn udx_strerror(code: c_int) -> *const c_char {
    describe(code).as_ptr()
}

/// Describes the last failure on this thread, with its cause and the values involved. The text is
/// never NULL, and lasts until another call fails on this thread.
#[unsafe(no_mangle)]
pub extern "C" fn udx_last_error() -> *const c_char {
    with_last(|last| last.message.as_ptr())
}

/// The errno behind the last failure on this thread, or 0 if it did not come from the system. On
/// Windows it is a code of GetLastError or WSAGetLastError.
#[unsafe(no_mangle)]
pub extern "C" fn udx_last_errno() -> c_int {
    with_last(|last| last.errno)
}

/// The code that the peer gave, if the last failure on this thread was UDX_ECHANNELRESET or
/// UDX_EPEERCLOSED, and otherwise 0. It is also 0 if the peer only freed its handle.
#[unsafe(no_mangle)]
pub extern "C" fn udx_last_peer_code() -> u32 {
    with_last(|last| last.peer_code)
}

/// The reason that the peer gave, if the last failure on this thread was UDX_EPEERCLOSED, and
/// otherwise an empty one. It may be any bytes, and a NUL follows them that `*len` does not count.
/// `len` may be NULL. The result is never NULL, and lasts until another call fails on this thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_last_peer_reason(len: *mut usize) -> *const c_char {
    with_last(|last| {
        args::store(len, || last.peer_reason.len() - 1);
        last.peer_reason.as_ptr().cast()
    })
}
