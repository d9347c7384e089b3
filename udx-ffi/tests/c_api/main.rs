//! Compiles real C programs against the libraries, and runs them.

#![cfg(target_os = "linux")]

#[path = "../../../tests/dns/name_server.rs"]
mod name_server;
#[path = "../../../tests/support/native.rs"]
mod native;

mod examples;
mod header;
mod install;
mod programs;
mod toolchain;
