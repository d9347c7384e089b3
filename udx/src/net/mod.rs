//! Runs streams over real sockets.
//!
//! A [`Node`] is the inside of a `Udx`, a [`Port`] that of a `Socket`, and a [`Cell`] that of a
//! `Stream`. Each port has one driver task, which serves all the cells whose path it is.
//!
//! Locks are taken in this order: the node's wiring lock, one cell, then any one of the others,
//! except that a port's backlog may be held while it sends. User code never runs under any.

mod cell;
mod driver;
mod mailbox;
mod node;
mod outbox;
mod port;
mod receive;
mod table;
#[cfg(test)]
mod tests;
mod traffic;
mod wait;

pub use cell::{Cell, CellOptions, Notice};
pub use node::{Limits, Node};
pub use port::{Endpoint, Port};
