//! One stream as a state machine.
//!
//! Nothing here knows a socket, a clock or a lock. Time and seeds are arguments, input comes in
//! through `handle_*`, and output is pulled through `poll_*` into a buffer that the caller owns.

mod bandwidth;
mod bbr;
mod block;
mod byte_queue;
mod channels;
mod connection;
mod estimate;
mod linger;
mod liveness;
mod mtu;
mod path;
mod random;
mod ranges;
mod receiver;
mod sender;
mod spare;
#[cfg(test)]
mod tests;
mod time;
mod transmit;

pub use bbr::CongestionState;
pub use block::LARGE_BLOCK;
pub use byte_queue::{ByteQueue, MIN_SHARED};
pub use channels::{
    ChannelError, ChannelEvent, ChannelId, ChannelLimits, Channels, Close, FIRST_CHANNELS,
    MIN_CHANNEL_MEMORY, Undelivered,
};
pub use connection::{Config, Connection, Event, Failure, Grants, Metrics, Wait};
pub use estimate::PathEstimate;
pub use linger::Linger;
pub use liveness::back_off;
pub use mtu::{BASE_MTU, IpOverhead, MAX_MTU};
pub use path::{Cause, Challenge, Path, Paths, Run, SocketKey, Trust, Validation};
pub use random::{Random, Secret};
#[cfg(test)]
pub use ranges::RangeSet;
pub use receiver::{Allowance, MIN_RECEIVE_LIMIT};
pub use spare::{release_spare, shrink};
pub use time::Time;
pub use transmit::{MAX_BATCH_LEN, MAX_BATCH_PACKETS, Transmit};
