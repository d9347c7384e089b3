//! The C API of udx. Its manual is `include/udx.h`, which cbindgen makes from the `api` module.
//!
//! A call does its work on the caller's thread: it polls the Rust API with a waker that ends a
//! blocking wait or queues a readiness event. The library's threads only drive the sockets.
//!
//! Imports run one way: `api`, then `types`, `wait`, `instance` and `ready`.

mod addr;
mod api;
mod args;
mod boundary;
mod codes;
mod deadline;
mod flags;
mod handle;
mod hook;
mod instance;
mod os;
mod ready;
mod types;
mod wait;
