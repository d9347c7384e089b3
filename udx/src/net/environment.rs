//! Where a `Udx` gets its time and its random numbers.

use std::io;
use std::time::{Duration, UNIX_EPOCH};

use tokio::time::Instant;

use crate::proto::{Secret, Time};

pub struct Environment {
    pub(super) secret: Secret,
    origin: Instant,
    /// Whether everything follows from the secret and from tokio's clock, so that a run repeats.
    is_simulated: bool,
}

impl Environment {
    pub fn system() -> io::Result<Self> {
        let mut key = [0; 16];
        getrandom::fill(&mut key)?;
        let secret = Secret(u128::from_ne_bytes(key));
        Ok(Self { secret, origin: Instant::now(), is_simulated: false })
    }

    #[cfg(test)]
    pub fn simulated(secret: u128) -> Self {
        Self { secret: Secret(secret), origin: Instant::now(), is_simulated: true }
    }

    /// By tokio's clock, so that time can be paused.
    pub(super) fn now(&self) -> Time {
        Time::ORIGIN + self.origin.elapsed()
    }

    pub(super) fn since_epoch(&self, now: Time) -> Duration {
        if self.is_simulated {
            now - Time::ORIGIN
        } else {
            UNIX_EPOCH.elapsed().unwrap_or_default()
        }
    }

    /// `None` if the system has stopped answering, as in a sandbox. The secret then has to do.
    pub(super) fn entropy(&self) -> Option<u64> {
        if self.is_simulated { None } else { getrandom::u64().ok() }
    }
}
