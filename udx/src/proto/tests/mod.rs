//! Whole connections, against a script of packets or in the simulator.

mod congestion;
mod transfer;
