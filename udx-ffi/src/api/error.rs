//! Error messages.

use std::ffi::{c_char, c_int};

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
