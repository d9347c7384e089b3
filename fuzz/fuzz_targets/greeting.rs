//! Whatever parses as a greeting or a refusal is no packet, and is written back the same.

#![no_main]

#[allow(dead_code, unused_imports)]
#[path = "../../udx/src/wire/mod.rs"]
mod wire;

use wire::{Greeting, Refusal};

libfuzzer_sys::fuzz_target!(|datagram: &[u8]| {
    let greeting = Greeting::parse(datagram).map(|greeting| greeting.to_bytes().to_vec());
    let refusal = Refusal::parse(datagram).map(|refusal| refusal.to_bytes().to_vec());
    let Some(written) = greeting.or(refusal) else { return };
    assert_eq!(wire::stream_id(datagram), None);
    let mut expected = datagram.to_vec();
    // The reserved bytes.
    expected[6..8].fill(0);
    assert_eq!(written, expected);
});
