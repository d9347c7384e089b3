//! The decisions that span streams or paths, as plain data.
//!
//! Nothing here knows a socket, a clock or a lock. Time is an argument, a stream is named by its
//! [`Key`], and whatever the caller wants back for a stream or a socket is a type parameter.

mod challenge;
mod cookies;
mod dials;
mod fair_queue;
mod first_flights;
mod frames;
mod hellos;
mod ids;
mod keepalives;
mod lingering;
pub mod memory;
mod paths;
mod peer_queue;
mod peers;
mod rate_cap;
mod refusals;
mod relays;
mod secret;
mod source;
#[cfg(test)]
mod tests;
mod timers;
mod validation;

pub use challenge::Challenge;
pub use cookies::{CookieCheck, Cookies};
pub use dials::{ConfirmReply, Dials, HelloReply};
pub use fair_queue::{Demand, FairQueue, Tag};
pub use first_flights::{FirstFlights, Lease};
pub use frames::{Extent, FrameCharge, FrameMemory, SMALL_FRAME};
pub use hellos::{Fill, Hellos};
pub use ids::{IdRefusal, Ids};
pub use keepalives::{KeepaliveRounds, MAX_ROUND};
pub use lingering::{Lingering, Routes};
pub use paths::{Cause, Path, Paths, Trust};
pub use peers::Peers;
pub use rate_cap::RateCap;
pub use refusals::Refusals;
pub use relays::{Leg, Relays};
pub use secret::Secret;
pub use timers::Timers;
pub use validation::{Echoes, TOKEN_LEN, Validation};

/// Names a stream or a socket of one `Udx`. Unlike an id it is never used again, and later keys
/// are greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key(pub u64);
