//! The system calls that neither socket2 nor quinn-udp offers. A platform's module has those that
//! it needs, and takes the rest from `fallback`.

#![allow(unsafe_code)]

#[cfg(target_vendor = "apple")]
mod apple;
#[allow(dead_code, reason = "each platform replaces some")]
mod fallback;
#[cfg(any(target_os = "linux", target_os = "android"))]
mod linux;
#[cfg(any(target_os = "linux", target_os = "android"))]
mod recvmmsg;
#[cfg(any(target_os = "linux", target_os = "android", target_vendor = "apple"))]
mod unix;
#[cfg(windows)]
mod windows;

#[cfg(target_vendor = "apple")]
pub use self::apple::{allow_fragmentation, default_hop_limit, interface_index};
pub use self::fallback::*;
#[cfg(any(target_os = "linux", target_os = "android"))]
pub use self::linux::{
    allow_fragmentation, clear_harmful_options, disable_gro, is_udp, kernel_drops, send_buffer_use,
};
#[cfg(any(target_os = "linux", target_os = "android"))]
pub use self::recvmmsg::recv;
#[cfg(all(test, target_os = "linux"))]
pub use self::unix::set_option;
#[cfg(any(target_os = "linux", target_os = "android", target_vendor = "apple"))]
pub use self::unix::{reuse_port, send, set_traffic_class, traffic_class};
#[cfg(windows)]
pub use self::windows::allow_fragmentation;
