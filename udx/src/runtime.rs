//! The check that tokio is there to be used.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use tokio::runtime::Handle;

use crate::error::{Error, Result};

/// Runs `register`, which hands an I/O resource to this thread's tokio runtime.
pub fn with_runtime<T>(register: impl FnOnce() -> T) -> Result<T> {
    Handle::try_current().map_err(|_| Error::NoRuntime)?;
    // A panic is tokio's only way to say that the runtime lacks timers or I/O.
    let attempt = AssertUnwindSafe(|| {
        drop(tokio::time::sleep(Duration::ZERO));
        register()
    });
    catch_unwind(attempt).map_err(|_| Error::NoRuntime)
}
