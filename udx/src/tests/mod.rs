//! The public API on whole simulated hosts.

mod random;
