//! How a failure or a panic becomes a code and a message.

use std::borrow::Cow;
use std::cell::{Cell, RefCell};
use std::ffi::{CStr, CString, c_int};
use std::io::{self, ErrorKind};
use std::panic::{AssertUnwindSafe, catch_unwind};

use udx::Error;

use crate::codes::*;
use crate::{callbacks, os};

pub type Result<T> = std::result::Result<T, Failure>;

#[derive(Clone, Debug)]
pub struct Failure {
    pub code: c_int,
    pub message: Cow<'static, CStr>,
    pub errno: c_int,
    /// What the peer's application gave for a reset or a close.
    pub peer_code: u32,
    /// The same, with a NUL after it.
    pub peer_reason: Cow<'static, [u8]>,
}

thread_local! {
    static LAST: RefCell<Failure> = RefCell::new(Failure::bare(UDX_OK));
    /// Its code, errno and peer code. With no destructor, they last while the thread exits.
    static LAST_NUMBERS: Cell<(c_int, c_int, u32)> = const { Cell::new((UDX_OK, 0, 0)) };
}

impl Failure {
    /// One with nothing to add to its code. It does not allocate.
    pub fn bare(code: c_int) -> Self {
        let (message, peer_reason) = (describe(code).into(), b"\0".into());
        Self { code, message, errno: 0, peer_code: 0, peer_reason }
    }

    pub fn new(code: c_int, message: impl Into<String>) -> Self {
        let message = CString::new(message.into().replace('\0', "\\0")).unwrap_or_default();
        Self { message: message.into(), ..Self::bare(code) }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(UDX_EINVAL, message)
    }

    pub fn os(action: &str, cause: &io::Error) -> Self {
        let errno = cause.raw_os_error().unwrap_or(0);
        Self { errno, ..Self::new(os_code(cause), format!("cannot {action}: {cause}")) }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let errno = match &error {
            Error::Io { cause, .. }
            | Error::SocketFailed { cause, .. }
            | Error::TimedOut { send_error: Some(cause), .. } => cause.raw_os_error(),
            _ => None,
        };
        let failure =
            Self { errno: errno.unwrap_or(0), ..Self::new(code_of(&error), error.to_string()) };
        match error {
            Error::ChannelReset { code, .. } => Self { peer_code: code, ..failure },
            Error::PeerClosed { code, reason, .. } => Self {
                peer_code: code,
                peer_reason: [&reason[..], b"\0"].concat().into(),
                ..failure
            },
            _ => failure,
        }
    }
}

/// The `AsyncRead` and `AsyncWrite` methods wrap their error.
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        error
            .downcast::<Error>()
            .map_or_else(|other| Self::os("use the stream", &other), Self::from)
    }
}

pub fn code_of(error: &Error) -> c_int {
    match error {
        Error::WouldBlock => UDX_EAGAIN,
        Error::NoRuntime | Error::Shutdown => UDX_ESHUTDOWN,
        Error::SocketClosed => UDX_ESOCKETCLOSED,
        Error::IdInUse(_) => UDX_EIDINUSE,
        Error::ForeignHandle | Error::InvalidRemote(_) | Error::InvalidInput(_) => UDX_EINVAL,
        Error::FamilyMismatch { .. } => UDX_EFAMILY,
        Error::AlreadyConnected(_) => UDX_EISCONN,
        Error::NotConnected => UDX_ENOTCONN,
        Error::WriteAfterShutdown => UDX_EPIPE,
        Error::StreamClosed => UDX_ESTREAMCLOSED,
        Error::Reset => UDX_ERESET,
        Error::Destroyed => UDX_EDESTROYED,
        Error::TimedOut { .. } => UDX_ETIMEDOUT,
        Error::RelayCycle(_) => UDX_ERELAYCYCLE,
        Error::RelayConflict(_) => UDX_ERELAYCONFLICT,
        Error::RelayClosed => UDX_ERELAYCLOSED,
        Error::MessageTooLarge { .. } => UDX_EMSGSIZE,
        Error::FrameTooLarge { .. } => UDX_EFRAMESIZE,
        Error::TruncatedFrame { .. } => UDX_ETRUNCATED,
        Error::QueueFull => UDX_EQUEUEFULL,
        Error::HostNotFound { .. } => UDX_EHOSTNOTFOUND,
        Error::Io { cause, .. } => os_code(cause),
        Error::PeerRestarted => UDX_ERESTARTED,
        Error::NoAnswer { .. } => UDX_ENOANSWER,
        Error::AlreadyListening(_) => UDX_ELISTENING,
        Error::SocketFailed { .. } => UDX_ESOCKETFAILED,
        Error::FrameMemoryFull { .. } => UDX_EFRAMEMEMORY,
        Error::ChannelReset { .. } => UDX_ECHANNELRESET,
        Error::PeerClosed { .. } => UDX_EPEERCLOSED,
        Error::NoChannels(_) => UDX_ENOCHANNELS,
        Error::BrokenChannelRule(_) => UDX_ECHANNELRULE,
        // The rest come of a panic, or of a part of the Rust API that C does not reach.
        _ => UDX_EINTERNAL,
    }
}

fn os_code(cause: &io::Error) -> c_int {
    match cause.kind() {
        ErrorKind::AddrInUse => UDX_EADDRINUSE,
        ErrorKind::TimedOut => UDX_ETIMEDOUT,
        _ if cause.raw_os_error() == Some(os::EMSGSIZE) => UDX_EMSGSIZE,
        _ => UDX_EIO,
    }
}

/// Reads this thread's last failure. Once the thread has begun to exit, its message is static.
pub fn with_last<T>(read: impl Fn(&Failure) -> T) -> T {
    LAST.try_with(|last| read(&last.borrow())).unwrap_or_else(|_| {
        let (code, errno, peer_code) = LAST_NUMBERS.get();
        read(&Failure { errno, peer_code, ..Failure::bare(code) })
    })
}

/// Runs the body of an export that returns a count or a value, or else a code.
pub fn value<T: TryFrom<c_int> + Default>(body: impl FnOnce() -> Result<T>) -> T {
    let body = || {
        // It ends before the failure is stored, which a call from a callback would overwrite.
        let _hold = callbacks::hold();
        body()
    };
    let outcome = catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
        Err(Failure::new(UDX_EINTERNAL, format!("a bug in udx: {text}")))
    });
    outcome.unwrap_or_else(|failure| {
        let code = failure.code;
        LAST_NUMBERS.set((code, failure.errno, failure.peer_code));
        let _ = LAST.try_with(|last| last.replace(failure));
        T::try_from(code).unwrap_or_default()
    })
}

/// Runs the body of an export that returns 0 or a code.
pub fn status(body: impl FnOnce() -> Result<()>) -> c_int {
    value(|| body().map(|()| UDX_OK))
}

/// Runs the body of an export that returns a number of bytes or items, or else a code.
pub fn count(body: impl FnOnce() -> Result<usize>) -> isize {
    value(|| body().map(|count| count as isize))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_code_and_a_message() {
        let value = 1;
        assert_eq!(status(|| panic!("nul \0 and {value}")), UDX_EINTERNAL);
        let message = with_last(|last| last.message.clone());
        assert_eq!(&*message, c"a bug in udx: nul \\0 and 1");
    }
}
