//! Channels keep their bounds whatever records their peer sends and whatever the application does.

#![no_main]

#[path = "../../udx/src/proto/tests/channel_abuse.rs"]
mod channel_abuse;
#[allow(dead_code, unused_imports)]
#[path = "../../udx/src/proto/mod.rs"]
mod proto;
#[allow(dead_code, unused_imports)]
#[path = "../../udx/src/wire/mod.rs"]
mod wire;

use wire::{Preface, Record};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut rest = Preface::parse(input).map_or(input, |(_, rest)| rest);
    while let Ok(Some(record)) = Record::parse(&mut rest) {
        let mut written = Vec::new();
        record.write(|part| written.extend_from_slice(part));
        assert_eq!(Record::parse(&mut &written[..]), Ok(Some(record)));
    }
    channel_abuse::abuse(input);
});
