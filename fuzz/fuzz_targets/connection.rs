//! A connection keeps its promises whatever its peer, its application and the clock do.

#![no_main]

#[path = "../../udx/src/proto/tests/abuse.rs"]
mod abuse;
#[allow(dead_code, unused_imports)]
#[path = "../../udx/src/proto/mod.rs"]
mod proto;
#[allow(dead_code, unused_imports)]
#[path = "../../udx/src/wire/mod.rs"]
mod wire;

libfuzzer_sys::fuzz_target!(|input: &[u8]| abuse::abuse(input));
