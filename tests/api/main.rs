//! The public API over real sockets on loopback, with a module for each topic.

#[path = "../support/mod.rs"]
mod support;

mod bad_use;
mod channel_limits;
mod channels;
mod closing;
mod crowds;
mod datagrams;
mod deferred;
mod dialling;
mod driver;
mod dropping;
mod firewall;
mod frames;
mod hostile;
mod limits;
mod liveness;
mod messages;
mod migration;
mod observing;
mod polling;
mod relay;
mod runtimes;
mod settings;
mod sockets;
mod streams;
mod stress;
#[cfg(target_os = "linux")]
mod ttl;
