//! The root handle.

use std::ffi::{c_char, c_int, c_void};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use udx::{Udx, UdxBuilder};

use crate::args::{self, Growable};
use crate::boundary::{Failure, Result, status, value};
use crate::handle;
use crate::instance::Instance;
use crate::types::udx_t;

/// A limit of zero in udx_options_t, where 0 itself asks for the default.
pub const UDX_NONE: i64 = -1;

/// The udx_t starts no thread. Your loop moves its packets with udx_prepare and udx_step, and so
/// does any call while it waits. `threads` must be 0.
pub const UDX_OPTION_NO_THREADS: u64 = 1 << 0;

/// Each socket keeps one thread busy at most, so more than this is a mistake.
const MAX_THREADS: usize = 256;

/// The settings of a udx_t. A field that is 0 has its default.
#[repr(C)]
pub struct udx_options_t {
    /// sizeof(udx_options_t).
    size: usize,
    /// The threads that drive the sockets, each socket on one at a time. Default 1, most 256.
    threads: usize,
    /// How long a stream waits without progress before it fails, and how long a closed stream's
    /// id lingers. Default 15,000, least 10.
    timeout_ms: i64,
    /// The unacknowledged bytes of one stream, past which writes wait. Default 32 MiB, least 4 KiB.
    stream_send_limit: i64,
    /// The memory of one stream for unread and out-of-order data. Default 32 MiB, least 64 KiB.
    stream_receive_limit: i64,
    /// The memory of all streams for unread data and messages. Default 512 MiB, least 128 KiB.
    total_receive_limit: i64,
    /// The memory of one socket for unread datagrams, or UDX_NONE. Default 1 MiB.
    datagram_queue_limit: i64,
    /// The memory of one stream for unread messages, or UDX_NONE. Default 256 KiB.
    message_queue_limit: i64,
    /// The unread udx_event_t that one stream keeps. Default 64.
    event_queue_limit: i64,
    /// The closed streams that linger to answer their peers, or UDX_NONE. Default 131,072.
    lingering_limit: i64,
    /// The keepalive that every stream starts with. By default only those that are dialled or
    /// accepted have one.
    keepalive_ms: i64,
    /// The memory of all streams for what is written and unacknowledged. Each may always hold 4 KiB
    /// or one frame. Default 512 MiB.
    total_send_limit: i64,
    /// The memory of all streams for unfinished frames of over 32 KiB, or UDX_NONE. Default 1 GiB.
    total_frame_limit: i64,
    /// 0 or any UDX_OPTION_*.
    flags: u64,
}

// SAFETY: it is integers, the size first, and none needs padding.
unsafe impl Growable for udx_options_t {}

impl udx_options_t {
    fn start(&self) -> Result<Arc<Instance>> {
        let builder = self.builder()?;
        if args::flags(self.flags, UDX_OPTION_NO_THREADS)? == 0 {
            return Instance::with_threads(builder.build()?, self.threads()?);
        } else if self.threads != 0 {
            let cause = format!("threads is {}, and flags has UDX_OPTION_NO_THREADS", self.threads);
            return Err(Failure::invalid(cause));
        }
        let (udx, driver) = builder.build_with_driver()?;
        Instance::without_threads(udx, driver)
    }

    fn builder(&self) -> Result<UdxBuilder> {
        type B = UdxBuilder;
        let timeout = |builder: B, ms: usize| builder.timeout(Duration::from_millis(ms as u64));
        let keepalive = |builder: B, ms: usize| builder.keepalive(Duration::from_millis(ms as u64));
        let fields = [
            ("timeout_ms", self.timeout_ms, timeout as fn(B, usize) -> B),
            ("stream_send_limit", self.stream_send_limit, B::stream_send_limit),
            ("stream_receive_limit", self.stream_receive_limit, B::stream_receive_limit),
            ("total_receive_limit", self.total_receive_limit, B::total_receive_limit),
            ("datagram_queue_limit", self.datagram_queue_limit, B::datagram_queue_limit),
            ("message_queue_limit", self.message_queue_limit, B::message_queue_limit),
            ("event_queue_limit", self.event_queue_limit, B::event_queue_limit),
            ("lingering_limit", self.lingering_limit, B::lingering_limit),
            ("keepalive_ms", self.keepalive_ms, keepalive),
            ("total_send_limit", self.total_send_limit, B::total_send_limit),
            ("total_frame_limit", self.total_frame_limit, B::total_frame_limit),
        ];
        let mut builder = Udx::builder();
        for (name, field, set) in fields {
            builder = match field {
                0 => builder,
                UDX_NONE => set(builder, 0),
                _ => set(builder, args::narrow(name, field)?),
            };
        }
        Ok(builder)
    }

    fn threads(&self) -> Result<usize> {
        match self.threads {
            threads @ ..=MAX_THREADS => Ok(threads.max(1)),
            threads => Err(Failure::invalid(format!(
                "threads is {threads}, and the most is {MAX_THREADS}"
            ))),
        }
    }
}

/// The version of the library that is running, such as "1.2.3". The text is static.
/// UDX_VERSION_STRING is that of the header.
#[unsafe(no_mangle)]
pub extern "C" fn udx_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// Makes a udx_t and starts its threads, if it has any. `options` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_new(options: *const udx_options_t, udx: *mut *mut udx_t) -> c_int {
    status(|| {
        let (udx, options) = (args::out_pointer("udx", udx)?, args::options(options)?);
        let instance = options.start()?;
        let (registry, user_data) = Default::default();
        *udx = handle::give(Arc::new(udx_t { instance, registry, user_data }));
        Ok(())
    })
}

/// Destroys every stream, closes every socket and stops the threads, without waiting for any peer.
/// Calls that wait, and later ones that need any of these, fail with UDX_ESHUTDOWN or
/// UDX_ESOCKETCLOSED. The handles must still be freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_shutdown(udx: *mut udx_t) -> c_int {
    status(|| handle::get(udx).map(|udx| udx.instance.shut_down()))
}

/// Does udx_shutdown, closes the descriptor of udx_fd, and frees the handle. Data that is still on
/// its way is lost, so call udx_socket_close first.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_free(udx: *mut udx_t) {
    handle::free(udx, |udx| {
        udx.instance.shut_down();
        udx.instance.queue.close_descriptor();
    });
}

/// Caps the rate at which all streams together send, in bytes per second on the wire, from 1,000
/// up. 0 lifts the cap. Acknowledgements, messages, datagrams and what is relayed are exempt.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_set_send_rate_limit(udx: *mut udx_t, bytes_per_second: i64) -> c_int {
    status(|| {
        let (udx, rate) = (handle::get(udx)?, args::narrow("bytes_per_second", bytes_per_second)?);
        Ok(udx.instance.udx.set_send_rate_limit((rate != 0).then_some(rate))?)
    })
}

/// Returns the cap on the sending rate in bytes per second, or 0 if there is none, as at first.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_send_rate_limit(udx: *const udx_t) -> i64 {
    value(|| Ok(handle::get(udx)?.instance.udx.send_rate_limit().unwrap_or(0) as i64))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_set_user_data(udx: *mut udx_t, user_data: *mut c_void) -> c_int {
    status(|| handle::get(udx).map(|udx| udx.user_data.store(user_data, SeqCst)))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_user_data(udx: *const udx_t) -> *mut c_void {
    handle::pointer(udx, |udx| udx.user_data.load(SeqCst))
}
