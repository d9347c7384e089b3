//! For tests: one model of a network link, under bare state machines or under whole hosts.

mod codel;
pub mod flows;
pub mod hosts;
pub mod judge;
mod link;
mod seeds;
pub mod weather;

use std::sync::LazyLock;
use std::time::Duration;

pub use self::link::Link;
pub use self::seeds::{for_percentile, for_seeds, spread};

static IS_TRACING: LazyLock<bool> = LazyLock::new(|| std::env::var_os("UDX_TRACE").is_some());

pub const fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub const fn secs(count: u64) -> Duration {
    Duration::from_secs(count)
}
