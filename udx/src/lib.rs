//! Reliable, multiplexed, congestion-controlled streams over UDP.

#![warn(missing_docs)]
#![deny(unsafe_code)]

#[cfg(feature = "dns")]
pub mod dns;
mod error;
mod family;
#[cfg(feature = "interfaces")]
pub mod interfaces;
mod proto;
mod wire;

pub use error::{Error, Result};
pub use family::Family;
