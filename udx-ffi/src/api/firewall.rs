//! Hooks that decide on packets from outside a stream's path, at once or later.

use std::ffi::{c_int, c_void};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use udx::{Path, Stranger, Verdict};

use crate::boundary::{Failure, status};
use crate::codes::UDX_ECANCELED;
use crate::types::{Hook, udx_deferred_firewall_t, udx_firewall_t, udx_path_t, udx_stream_t};
use crate::{callbacks, handle, hook};

/// A firewall's verdict: drop the packet without a reply, and count it.
pub const UDX_REFUSE: c_int = 0;
/// A firewall's verdict: process the packet as if it came from the peer.
pub const UDX_ACCEPT: c_int = 1;

/// The process's, so that a ticket that is given to the wrong stream lets nobody in.
static NEXT_TICKET: AtomicU64 = AtomicU64::new(1);

/// Lets `call` run the stream's present hook, in its turn, unless the stream has closed.
fn with_hook<T>(
    this: &Arc<udx_stream_t>,
    path: &Path,
    call: impl FnOnce(Hook, *mut udx_stream_t, &udx_path_t) -> Option<T>,
) -> Option<T> {
    // The callbacks that the hook causes run after its turn, which they might wait for.
    let _hold = callbacks::hold();
    let _turn = hook::Turn::take(&*this.base.instance, &**this);
    // A shutdown may have returned while this waited, and the context may be gone.
    if this.stream.is_closed() {
        return None;
    }
    let hook = *this.hook.lock();
    // Held so that another thread cannot free the socket from under the hook.
    let _socket = this.registry.find_socket(path.socket());
    call(hook, Arc::as_ptr(this).cast_mut(), &udx_path_t::new(&this.registry, Some(path)))
}

fn screen(this: &Arc<udx_stream_t>, path: &Path) -> Verdict {
    let answer = with_hook(this, path, |hook, stream, from| {
        // SAFETY: the caller vouched for the hook and its context, and both handles are held.
        Some(unsafe { hook.immediate?(stream, from, hook.context) })
    });
    if answer == Some(UDX_ACCEPT) { Verdict::Accept } else { Verdict::Refuse }
}

fn announce(this: &Arc<udx_stream_t>, stranger: Stranger) {
    with_hook(this, &stranger.path().clone(), |hook, stream, from| {
        let (function, ticket) = (hook.deferred?, NEXT_TICKET.fetch_add(1, SeqCst));
        this.strangers.lock().push((ticket, stranger));
        // SAFETY: the caller vouched for the hook and its context, and both handles are held.
        unsafe { function(stream, from, ticket, hook.context) };
        Some(())
    });
}

fn set_hook(this: Arc<udx_stream_t>, hook: Hook) {
    let (mut current, weak) = (this.hook.lock(), Arc::downgrade(&this));
    *current = hook;
    if hook.immediate.is_some() {
        this.stream.set_firewall(move |_, path| {
            weak.upgrade().map_or(Verdict::Refuse, |this| screen(&this, path))
        });
    } else if hook.deferred.is_some() {
        this.stream.set_deferred_firewall(move |stranger| {
            if let Some(this) = weak.upgrade() {
                announce(&this, stranger);
            }
        });
    } else {
        this.stream.clear_firewall();
    }
    drop(current);
    hook::wait_for(&*this);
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
    let hook = Hook { immediate: hook, deferred: None, context };
    status(|| handle::get(stream).map(|this| set_hook(this, hook)))
}

/// As udx_stream_set_firewall, for a decision that takes time. Either call replaces the hook of the
/// other. This hook is told of each new source, and udx_stream_judge gives one verdict for all that
/// has come from that source by then.
///
/// Meanwhile the stream holds up to 96 KiB from up to 16 sources, and drops the rest. It goes on
/// with its own peer, and no other stream waits. A source that is never judged keeps its place, and
/// keeps its socket from closing by itself, until udx_stream_free. One that is refused, or accepted
/// but not made the stream's path, is asked about again when it next sends.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_set_deferred_firewall(
    stream: *mut udx_stream_t,
    hook: udx_deferred_firewall_t,
    context: *mut c_void,
) -> c_int {
    let hook = Hook { immediate: None, deferred: hook, context };
    status(|| handle::get(stream).map(|this| set_hook(this, hook)))
}

/// Gives the verdict, UDX_ACCEPT or UDX_REFUSE, on the source that a deferred firewall was told of
/// with `ticket`. Any thread may call it, as may the hook itself, also after the hook has been
/// replaced. It does nothing to a closed stream. The result is UDX_ECANCELED if the ticket has been
/// used already, or is not of this stream.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_judge(
    stream: *mut udx_stream_t,
    ticket: u64,
    verdict: c_int,
) -> c_int {
    status(|| {
        let this = handle::get(stream)?;
        let verdict = match verdict {
            UDX_ACCEPT => Verdict::Accept,
            UDX_REFUSE => Verdict::Refuse,
            _ => {
                let cause = format!("the verdict is {verdict}, not UDX_ACCEPT or UDX_REFUSE");
                return Err(Failure::invalid(cause));
            }
        };
        let found = this.strangers.lock().extract_if(.., |(it, _)| *it == ticket).next();
        let (_, stranger) = found.ok_or_else(|| {
            Failure::new(UDX_ECANCELED, format!("the stream awaits no verdict on ticket {ticket}"))
        })?;
        stranger.judge(verdict);
        Ok(())
    })
}
