//! The one callback.

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::ptr;
use std::sync::Arc;

use libc::sockaddr_storage;
use parking_lot::ReentrantMutex;
use udx::{Path, Verdict};

use super::socket::udx_socket_t;
use super::stream::udx_stream_t;
use crate::boundary::status;
use crate::instance::Instance;
use crate::{addr, handle};

/// A firewall hook's answer: drop the packet without a reply, and count it.
#[expect(dead_code, reason = "for the header")]
pub const UDX_REFUSE: c_int = 0;
/// A firewall hook's answer: process the packet as if it came from the peer.
pub const UDX_ACCEPT: c_int = 1;

/// A way to a peer. This struct will not grow.
#[repr(C)]
pub struct udx_path_t {
    /// The peer's address, as the socket sees it.
    remote_addr: sockaddr_storage,
    /// The local socket, or NULL if its handle has been freed.
    socket: *mut udx_socket_t,
}

impl udx_path_t {
    pub fn new(instance: &Instance, path: Option<&Path>) -> Self {
        Self {
            remote_addr: addr::storage(path.map(Path::remote_addr)),
            socket: path.map_or(ptr::null_mut(), |path| instance.socket_pointer(path.socket())),
        }
    }
}

/// Decides on a packet for `stream` from outside its path. Anything but UDX_ACCEPT refuses it.
/// `from` lasts until the hook returns, as does its socket even if another thread frees it.
pub type udx_firewall_t = Option<
    unsafe extern "C" fn(
        stream: *mut udx_stream_t,
        from: *const udx_path_t,
        context: *mut c_void,
    ) -> c_int,
>;

thread_local! {
    static IS_IN_HOOK: Cell<bool> = const { Cell::new(false) };
}

pub fn is_in_hook() -> bool {
    IS_IN_HOOK.get()
}

/// A stream's hook. It runs under the lock, so whoever changes it knows that the old one is done
/// with its context. The lock is reentrant because the hook itself may do that.
#[derive(Default)]
pub struct Firewall(ReentrantMutex<Cell<Hook>>);

#[derive(Clone, Copy, Default)]
struct Hook {
    function: udx_firewall_t,
    context: *mut c_void,
}

// SAFETY: the header says that the hook gets its context on one of the library's threads.
unsafe impl Send for Hook {}

impl Firewall {
    pub fn close(&self) {
        self.0.lock().take();
    }
}

fn screen(this: &Arc<udx_stream_t>, path: &Path) -> Verdict {
    let instance = &this.base.instance;
    let _turn = instance.hook_turn.lock();
    // A shutdown may have returned while this waited, and the context may be gone.
    if this.stream.is_closed() {
        return Verdict::Refuse;
    }
    let hook = this.firewall.0.lock();
    let Hook { function: Some(function), context } = hook.get() else { return Verdict::Refuse };
    // Held so that another thread cannot free the socket from under the hook.
    let _socket = instance.find_socket(path.socket());
    let from = udx_path_t::new(instance, Some(path));

    IS_IN_HOOK.set(true);
    // SAFETY: the caller vouched for the hook and its context, and both handles are held.
    let answer = unsafe { function(Arc::as_ptr(this).cast_mut(), &from, context) };
    IS_IN_HOOK.set(false);
    if answer == UDX_ACCEPT { Verdict::Accept } else { Verdict::Refuse }
}

/// Sets the hook that decides on each packet from outside the stream's path, which before
/// udx_stream_connect is every packet. With NULL, as at first, they are all refused.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_set_firewall(
    stream: *mut udx_stream_t,
    hook: udx_firewall_t,
    context: *mut c_void,
) -> c_int {
    status(|| {
        let this = handle::get(stream)?;
        let (current, weak) = (this.firewall.0.lock(), Arc::downgrade(&this));
        current.set(Hook { function: hook, context });
        match hook {
            Some(_) => this.stream.set_firewall(move |_, path| {
                weak.upgrade().map_or(Verdict::Refuse, |this| screen(&this, path))
            }),
            None => this.stream.clear_firewall(),
        }
        Ok(())
    })
}
