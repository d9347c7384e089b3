//! Writing from the caller's memory.

use std::ffi::{c_int, c_void};
use std::pin::pin;
use std::slice;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;

use crate::boundary::status;
use crate::deadline::Deadline;
use crate::duplex::Duplex;
use crate::flags::UDX_READY_WRITE;
use crate::types::udx_stream_t;
use crate::{args, callbacks, handle};

/// Gives back the `data` and `len` of a udx_stream_write_no_copy. It does not mean that the peer
/// has them: the receipt tells that.
pub type udx_release_t =
    Option<unsafe extern "C" fn(data: *const c_void, len: usize, context: *mut c_void)>;

/// The caller's bytes.
struct Loan {
    data: *const c_void,
    len: usize,
    context: *mut c_void,
    /// Set once the stream has taken them.
    release: OnceLock<udx_release_t>,
}

// SAFETY: the header says that the bytes stay as they are, and that any thread may release them.
unsafe impl Send for Loan {}
// SAFETY: the same.
unsafe impl Sync for Loan {}

impl Drop for Loan {
    fn drop(&mut self) {
        let Self { data, len, context, .. } = *self;
        if let Some(release) = self.release.take().flatten() {
            // SAFETY: the caller vouched for the callback and its context.
            callbacks::run_unlocked(move || unsafe { release(data, len, context) });
        }
    }
}

/// The stream's share of a loan that is not empty.
struct Lent(Arc<Loan>);

impl AsRef<[u8]> for Lent {
    fn as_ref(&self) -> &[u8] {
        // SAFETY: `args::bytes` has checked them, and the caller keeps them until the loan ends.
        unsafe { slice::from_raw_parts(self.0.data.cast(), self.0.len) }
    }
}

/// Queues all `len` bytes without copying them, once the stream has room for more. The peer has
/// them when udx_stream_acked_to succeeds for `*receipt`. `release` and `receipt` may be NULL.
///
/// If the result is 0, the bytes must stay as they are until `release` is called, which happens
/// exactly once: when the peer has acknowledged them all, or the stream has died. That can be
/// before this call returns, as it is for under 4 KiB, which are copied after all. It can also be
/// after udx_stream_free, but a udx_shutdown or udx_free releases whatever is left.
///
/// After any other result, UDX_EAGAIN included, nothing was written, the bytes are still yours, and
/// `release` is not called.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_write_no_copy(
    stream: *mut udx_stream_t,
    data: *const c_void,
    len: usize,
    release: udx_release_t,
    context: *mut c_void,
    receipt: *mut u64,
    timeout_ms: c_int,
) -> c_int {
    status(|| {
        let (this, is_empty) = (handle::get(stream)?, args::bytes(data, len)?.is_empty());
        let loan = Arc::new(Loan { data, len, context, release: OnceLock::new() });
        let bytes = if is_empty { Bytes::new() } else { Bytes::from_owner(Lent(loan.clone())) };
        let written = this.base.poll(UDX_READY_WRITE, Deadline::new(timeout_ms)?, |cx| {
            let _turn = this.writers.turn.lock();
            let mut io = this.io()?;
            pin!(io.write_bytes(bytes.clone())).poll(cx).map_err(Into::into)
        })?;
        loan.release.get_or_init(|| release);
        args::store(receipt, || written.offset());
        Ok(())
    })
}
