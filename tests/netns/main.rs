//! Tests that reconfigure the network, each in namespaces of its own. They need root and `ip`:
//! `cargo test --test netns -- --ignored`.

#![cfg(target_os = "linux")]

mod addresses;
mod faults;
mod groups;
#[path = "../dns/name_server.rs"]
mod name_server;
mod namespace;
mod resolv_conf;
#[path = "../support/mod.rs"]
mod support;
mod watcher;
