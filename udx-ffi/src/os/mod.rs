//! All that differs between platforms: C's types, signals, and what an event loop can watch.

#[cfg(any(windows, test))]
mod socket_pair;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

#[cfg(unix)]
pub use self::unix::*;
#[cfg(windows)]
pub use self::windows::*;
