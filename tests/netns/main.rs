//! Tests that reconfigure the network, each in namespaces of its own. They need root, `ip`, `nft`
//! and `conntrack`: `cargo test --test netns -- --ignored`.

#![cfg(target_os = "linux")]

mod absent;
mod addresses;
mod faults;
mod groups;
mod hosts;
#[path = "../dns/name_server.rs"]
mod name_server;
mod namespace;
mod nat;
mod punching;
mod resolv_conf;
mod roaming;
#[path = "../support/mod.rs"]
mod support;
mod watcher;
