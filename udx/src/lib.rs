//! Reliable, multiplexed, congestion-controlled streams over UDP.

#![warn(missing_docs)]
#![deny(unsafe_code)]

mod error;
mod family;

pub use error::{Error, Result};
pub use family::Family;
