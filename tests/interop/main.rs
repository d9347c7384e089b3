//! The library against the real udx-native, in another process.

#[path = "../support/mod.rs"]
mod support;

mod paths;
mod streams;
