//! What one stream can pass on to the next about a path.

use std::time::Duration;

use super::bandwidth::Bandwidth;

/// Only a guess for any other stream, since one address may hide many paths.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PathEstimate {
    /// The smoothed round trip.
    pub rtt: Duration,
    /// The size of the largest IP packet that a probe has shown the path to carry.
    pub mtu: Option<u16>,
    /// `None` if the stream never sent enough to find the path's limit.
    pub rate: Option<Bandwidth>,
}
