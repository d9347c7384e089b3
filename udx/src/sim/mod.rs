//! For tests: one model of a network link, under bare state machines or under whole hosts.

pub mod flows;
mod link;

use std::time::Duration;

pub use self::link::Link;

pub const fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub const fn secs(count: u64) -> Duration {
    Duration::from_secs(count)
}
