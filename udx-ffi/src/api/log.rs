//! The Rust API's `tracing` events, as lines of text.

use std::ffi::{CString, c_char, c_int, c_void};
use std::fmt::{Debug, Write};
use std::ptr;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicI32, Ordering::SeqCst};

use parking_lot::Mutex;
use tracing_core::span::{Attributes, Id, Record};
use tracing_core::{Dispatch, Event, Field, Level, LevelFilter, Metadata, Subscriber};
use tracing_core::{callsite, dispatcher};

use crate::boundary::{Failure, Result, status};
use crate::callbacks;
use crate::hook::{Turn, between_runs};

/// Something has failed that no call can report.
pub const UDX_LOG_ERROR: c_int = 1;
/// The library has fallen back on a worse way of working.
pub const UDX_LOG_WARN: c_int = 2;
/// Something of note, in normal work.
pub const UDX_LOG_INFO: c_int = 3;
/// The life of each socket and stream, and what the firewall refuses.
pub const UDX_LOG_DEBUG: c_int = 4;
/// Details, such as each change of congestion state.
pub const UDX_LOG_TRACE: c_int = 5;

const LEVELS: [(c_int, Level); 5] = [
    (UDX_LOG_ERROR, Level::ERROR),
    (UDX_LOG_WARN, Level::WARN),
    (UDX_LOG_INFO, Level::INFO),
    (UDX_LOG_DEBUG, Level::DEBUG),
    (UDX_LOG_TRACE, Level::TRACE),
];

/// Takes one message of a UDX_LOG_* level. The text is UTF-8 with no newline at its end, and lasts
/// until the hook returns. It is for people: its wording may change.
pub type udx_log_t =
    Option<unsafe extern "C" fn(level: c_int, message: *const c_char, context: *mut c_void)>;

#[derive(Clone, Copy)]
struct Sink {
    hook: udx_log_t,
    context: *mut c_void,
}

// SAFETY: the header says that the hook gets its context on any thread.
unsafe impl Send for Sink {}

/// Not held while the hook runs. That takes a `Turn`, so that a cycle of waits is seen.
static SINK: Mutex<Sink> = Mutex::new(Sink { hook: None, context: ptr::null_mut() });
/// The last level that is wanted, or 0 for none. It changes with the sink.
static MAX_LEVEL: AtomicI32 = AtomicI32::new(0);

fn to_c(level: &Level) -> c_int {
    LEVELS.iter().find(|(_, it)| it == level).map_or(UDX_LOG_TRACE, |(number, _)| *number)
}

fn from_c(level: c_int) -> Option<Level> {
    LEVELS.iter().find(|(number, _)| *number == level).map(|(_, level)| *level)
}

/// Such as `connected stream=1 remote=192.0.2.1:80`.
fn describe(event: &Event) -> CString {
    let mut text = String::new();
    event.record(&mut |field: &Field, value: &dyn Debug| {
        let _ = match field.name() {
            "message" => write!(text, " {value:?}"),
            name => write!(text, " {name}={value:?}"),
        };
    });
    CString::new(text.trim().replace('\0', "\\0")).unwrap_or_default()
}

fn deliver(level: c_int, message: CString) {
    let _turn = Turn::take(&SINK, &SINK);
    let sink = *SINK.lock();
    if let Sink { hook: Some(hook), context } = sink
        && level <= MAX_LEVEL.load(SeqCst)
    {
        // SAFETY: the caller vouched for the hook and its context until it sets another.
        unsafe { hook(level, message.as_ptr(), context) };
    }
}

/// The library has no spans, so this is all that `tracing-subscriber` would be needed for.
struct Forwarder;

impl Subscriber for Forwarder {
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.is_event()
            && metadata.target().split("::").next() == Some("udx")
            && to_c(metadata.level()) <= MAX_LEVEL.load(SeqCst)
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(from_c(MAX_LEVEL.load(SeqCst)).into())
    }

    fn event(&self, event: &Event) {
        let (level, message) = (to_c(event.metadata().level()), describe(event));
        callbacks::run_unlocked(move || deliver(level, message));
    }

    fn new_span(&self, _: &Attributes) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn enter(&self, _: &Id) {}

    fn exit(&self, _: &Id) {}
}

/// Not done until a hook is set, since a process can have only one subscriber, and for good.
fn subscribe() -> Result<()> {
    static IS_OURS: OnceLock<bool> = OnceLock::new();
    if *IS_OURS.get_or_init(|| dispatcher::set_global_default(Dispatch::new(Forwarder)).is_ok()) {
        return Ok(());
    }
    Err(Failure::invalid("the program has set a tracing subscriber, which gets the messages"))
}

/// Sets the hook that gets the messages of every udx_t in the process, from UDX_LOG_ERROR up to
/// `max_level`. With NULL, as at first, nothing is logged and `max_level` is ignored.
///
/// The hook runs on any thread, one message at a time. This call waits for it if another thread is
/// running it, and the former context is then free to go. The exception is a call from a firewall
/// hook that the log hook is waiting for, as in udx_stream_free: the log hook then goes on, with its
/// context, after the firewall hook has returned.
///
/// In a Rust program that shares its `tracing` with the library and has set a global subscriber,
/// that keeps the messages, and the result is UDX_EINVAL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_set_log_hook(
    max_level: c_int,
    hook: udx_log_t,
    context: *mut c_void,
) -> c_int {
    status(|| {
        if hook.is_some() {
            let invalid = || Failure::invalid(format!("max_level is {max_level}, no UDX_LOG_*"));
            from_c(max_level).ok_or_else(invalid)?;
            subscribe()?;
        }
        between_runs(&SINK, || {
            *SINK.lock() = Sink { hook, context };
            MAX_LEVEL.store(hook.map_or(0, |_| max_level), SeqCst);
            callsite::rebuild_interest_cache();
        });
        Ok(())
    })
}

#[cfg(test)]
mod tests {
    use tracing_core::subscriber::NoSubscriber;

    use super::*;
    use crate::codes::UDX_EINVAL;

    #[test]
    fn a_subscriber_that_the_program_has_set_stays() {
        extern "C" fn ignore(_: c_int, _: *const c_char, _: *mut c_void) {}
        dispatcher::set_global_default(Dispatch::new(NoSubscriber::new())).unwrap();
        // SAFETY: the hook does nothing.
        let result = unsafe { udx_set_log_hook(UDX_LOG_TRACE, Some(ignore), ptr::null_mut()) };
        assert_eq!(result, UDX_EINVAL);
        assert!(dispatcher::get_default(|current| current.is::<NoSubscriber>()));
    }
}
