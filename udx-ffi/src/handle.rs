//! A handle is an `Arc` of which C owns one count. Each call holds another, so a handle that is
//! freed under a blocked call lasts until that call has left.

use std::ffi::c_void;
use std::ptr;
use std::sync::Arc;

use crate::args;
use crate::boundary::{Result, status};
use crate::instance::Instance;

pub trait Handle {
    fn instance(&self) -> &Instance;
}

pub fn give<T>(handle: Arc<T>) -> *mut T {
    Arc::into_raw(handle).cast_mut()
}

/// # Safety
///
/// `handle` is null, or came from [`give`] and has a count left.
pub unsafe fn get<T: Handle>(handle: *const T) -> Result<Arc<T>> {
    // SAFETY: by the contract.
    let handle = unsafe { share(handle) }?;
    handle.instance().check_process()?;
    Ok(handle)
}

/// # Safety
///
/// As for [`get`].
unsafe fn share<T>(handle: *const T) -> Result<Arc<T>> {
    if handle.is_null() {
        return Err(args::null(&format!("the {}", args::c_name::<T>())));
    }
    // SAFETY: by the contract.
    unsafe {
        Arc::increment_strong_count(handle);
        Ok(Arc::from_raw(handle))
    }
}

/// Calls `retire`, then gives up C's count. A handle from before a fork is left as it is.
///
/// # Safety
///
/// `handle` is null, or came from [`give`] and has not been freed.
pub unsafe fn free<T: Handle>(handle: *mut T, retire: impl FnOnce(&T)) {
    status(|| {
        if !handle.is_null() {
            // SAFETY: by the contract.
            unsafe { &*handle }.instance().check_process()?;
            // SAFETY: by the contract.
            retire(&*unsafe { Arc::from_raw(handle) });
        }
        Ok(())
    });
}

/// Reads a pointer from a handle, or gives null for null.
///
/// # Safety
///
/// As for [`get`].
pub unsafe fn pointer<T>(handle: *const T, read: impl FnOnce(&T) -> *mut c_void) -> *mut c_void {
    let mut pointer = ptr::null_mut();
    // SAFETY: by the contract.
    status(|| unsafe { share(handle) }.map(|handle| pointer = read(&handle)));
    pointer
}
