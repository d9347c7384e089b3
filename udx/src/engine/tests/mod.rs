//! Each decision by itself.

mod dials;
mod frames;
mod hellos;
mod ids;
mod memory;
mod uplink;

use std::net::SocketAddr;

use super::fair_queue::*;
use super::*;
use crate::proto::Time;
use crate::sim::{ms, secs};

const START: Time = Time::ORIGIN;

fn addr(port: u16) -> SocketAddr {
    ([192, 0, 2, 1], port).into()
}
