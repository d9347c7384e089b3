//! The C API of udx. Its manual is `include/udx.h`, which cbindgen makes from the `api` module.
//!
//! A call does its work on the caller's thread: it polls the Rust API with a waker that ends a
//! blocking wait or queues a readiness event. The library's threads only drive the sockets.
//! Without them, the program's loop and the calls that wait do that, through `stepper`.
//!
//! Imports run one way: `api`, then `duplex`, `types`, `wait`, `instance`, `stepper`, `ready` and
//! `alarm`.

mod addr;
mod alarm;
mod api;
mod args;
mod boundary;
mod callbacks;
mod codes;
mod deadline;
mod duplex;
mod flags;
mod handle;
mod hook;
mod instance;
mod mode;
mod os;
mod ready;
mod stepper;
mod task;
mod types;
mod wait;
#[cfg(not(all(feature = "dns", feature = "interfaces")))]
mod without;
