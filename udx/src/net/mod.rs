//! Runs streams over sockets: the locks, the wakers and the driver. What to do is decided in
//! `policy` and `proto`, and how to ask the system in `udp`.
//!
//! Each type is the inside of the public one with its name. Each socket has one driver task, which
//! serves all the streams whose path it is.
//!
//! Locks are taken in this order: the relay graph, one stream, then any one of the others, except
//! that a socket's backlog may be held while it sends, and the ids while a schedule is changed.
//! User code never runs under any.

mod dial;
mod driver;
mod entropy;
mod lingering;
mod mailbox;
mod receipts;
mod receive;
mod refusal;
mod shared;
mod socket;
mod stream;
#[cfg(test)]
mod tests;
mod traffic;
mod udx;
mod wait;

pub use entropy::Entropy;
pub use shared::Settings;
pub use socket::{Path, Socket};
pub use stream::{Event, Stream, StreamOptions};
pub use udx::Udx;

/// The time since the epoch. Simulated hosts have no clock but `now`, so that their runs repeat.
fn system_time(now: crate::proto::Time) -> std::time::Duration {
    if cfg!(test) {
        return now - crate::proto::Time::ORIGIN;
    }
    std::time::UNIX_EPOCH.elapsed().unwrap_or_default()
}
