//! Tests that reconfigure the network, each in namespaces of its own. They need root and `ip`:
//! `cargo test --test netns -- --ignored`.

#![cfg(target_os = "linux")]

#[path = "../dns/name_server.rs"]
mod name_server;
mod namespace;
mod resolv_conf;
mod watcher;
