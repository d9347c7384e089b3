//! How long a call may wait.

use std::ffi::c_int;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, MutexGuard};

use crate::boundary::{Failure, Result};
use crate::codes::UDX_EDEADLOCK;
use crate::flags::UDX_FOREVER;
use crate::hook::is_in_hook;

#[derive(Clone, Copy)]
pub enum Deadline {
    Now,
    At(Instant),
    Never,
}

impl Deadline {
    pub fn new(timeout_ms: c_int) -> Result<Self> {
        match timeout_ms {
            0 => Ok(Self::Now),
            ..UDX_FOREVER => Err(Failure::invalid(format!(
                "the timeout is {timeout_ms} ms, and must be 0 or more, or UDX_FOREVER"
            ))),
            _ if is_in_hook() => Err(Failure::bare(UDX_EDEADLOCK)),
            UDX_FOREVER => Ok(Self::Never),
            _ => Ok(Self::At(Instant::now() + Duration::from_millis(timeout_ms as u64))),
        }
    }

    pub fn remaining(self) -> Duration {
        match self {
            Self::Now => Duration::ZERO,
            Self::At(instant) => instant.saturating_duration_since(Instant::now()),
            Self::Never => Duration::MAX,
        }
    }

    pub fn has_passed(self) -> bool {
        self.remaining().is_zero()
    }

    pub fn wait<T>(self, condvar: &Condvar, guard: &mut MutexGuard<T>) {
        match self {
            Self::Now => {}
            Self::At(instant) => drop(condvar.wait_until(guard, instant)),
            Self::Never => condvar.wait(guard),
        }
    }
}
