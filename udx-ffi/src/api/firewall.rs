//! The one callback.

use std::ffi::{c_int, c_void};
use std::sync::Arc;

use udx::{Path, Verdict};

use crate::boundary::status;
use crate::types::{Hook, udx_firewall_t, udx_path_t, udx_stream_t};
use crate::{handle, hook};

/// A firewall hook's answer: drop the packet without a reply, and count it.
#[expect(dead_code, reason = "for the header")]
pub const UDX_REFUSE: c_int = 0;
/// A firewall hook's answer: process the packet as if it came from the peer.
pub const UDX_ACCEPT: c_int = 1;

fn screen(this: &Arc<udx_stream_t>, path: &Path) -> Verdict {
    let _turn = hook::Turn::take(&*this.base.instance, &**this);
    // A shutdown may have returned while this waited, and the context may be gone.
    if this.stream.is_closed() {
        return Verdict::Refuse;
    }
    let Hook { function: Some(function), context } = *this.hook.lock() else {
        return Verdict::Refuse;
    };
    // Held so that another thread cannot free the socket from under the hook.
    let _socket = this.registry.find_socket(path.socket());
    let from = udx_path_t::new(&this.registry, Some(path));

    // SAFETY: the caller vouched for the hook and its context, and both handles are held.
    let answer = unsafe { function(Arc::as_ptr(this).cast_mut(), &from, context) };
    if answer == UDX_ACCEPT { Verdict::Accept } else { Verdict::Refuse }
}

/// Sets the hook that decides on each packet from outside the stream's path, which before
/// udx_stream_connect is every packet. With NULL, as at first, they are all refused, though a
/// stream that roams still follows its peer.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_set_firewall(
    stream: *mut udx_stream_t,
    hook: udx_firewall_t,
    context: *mut c_void,
) -> c_int {
    status(|| {
        let this = handle::get(stream)?;
        let (mut current, weak) = (this.hook.lock(), Arc::downgrade(&this));
        *current = Hook { function: hook, context };
        match hook {
            Some(_) => this.stream.set_firewall(move |_, path| {
                weak.upgrade().map_or(Verdict::Refuse, |this| screen(&this, path))
            }),
            None => this.stream.clear_firewall(),
        }
        drop(current);
        hook::wait_for(&*this);
        Ok(())
    })
}
