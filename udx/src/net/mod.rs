//! The shell around the engine: one lock, the wakers, and the drivers that make its system calls.
//!
//! Each type is the inside of the public one with its name. System calls, large copies, wakes and
//! all of the application's code run outside the lock. A socket's descriptor has a lock of its own,
//! which is never held together with that one.

mod backend;
mod environment;
mod firewall;
mod locked;
mod reactor;
mod scratch;
mod socket;
mod socket_io;
mod stepping;
mod stream;
mod task;
#[cfg(test)]
mod tests;
mod traffic;
mod turn;
mod udx;
mod wait;

pub use backend::Backend;
#[cfg(test)]
pub use backend::Simulated;
pub use environment::Environment;
pub use firewall::Stranger;
pub use locked::Locked;
pub use socket::Socket;
pub use stepping::Interest;
pub use stream::{Stream, WriteLen};
pub use udx::{Driving, Udx};
pub use wait::{Seat, Topic, Wait};
