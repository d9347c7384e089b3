//! Any datagram is refused, or is a greeting that is no packet and is written back the same.

#![no_main]

#[allow(dead_code, unused_imports)]
#[path = "../../udx/src/wire/mod.rs"]
mod wire;

use wire::Greeting;

libfuzzer_sys::fuzz_target!(|datagram: &[u8]| {
    let Some(greeting) = Greeting::parse(datagram) else { return };
    assert_eq!(wire::stream_id(datagram), None);
    let mut expected = datagram.to_vec();
    // The reserved bytes.
    expected[6..8].fill(0);
    assert_eq!(greeting.to_bytes(), expected[..]);
});
