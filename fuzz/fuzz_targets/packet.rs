//! Any datagram is refused, or is a packet that is written back as the same bytes.

#![no_main]

#[allow(dead_code, unused_imports)]
#[path = "../../udx/src/wire/mod.rs"]
mod wire;

use wire::{HEADER_LEN, Header, MAX_SACK_RANGES, Packet};

libfuzzer_sys::fuzz_target!(|datagram: &[u8]| {
    let id = wire::stream_id(datagram);
    assert_eq!(id.is_some(), datagram.len() >= HEADER_LEN && datagram.starts_with(&[255, 1]));
    let Some(packet) = Packet::parse(datagram) else { return };
    assert_eq!(id, Some(packet.header.id));
    assert!(packet.sack_ranges().len() <= MAX_SACK_RANGES);

    let mut front = Vec::new();
    packet.header.write(&mut front);
    packet.sack_ranges().for_each(|range| wire::write_sack_range(range, &mut front));
    assert!(datagram.starts_with(&front) && datagram.ends_with(packet.payload));
    assert!(front.len() + packet.payload.len() <= datagram.len(), "ranges overlap the payload");

    let (mut relayed, id) = (datagram.to_vec(), !packet.header.id);
    wire::readdress(&mut relayed, id);
    let relayed = Packet::parse(&relayed).unwrap();
    assert_eq!((relayed.header, relayed.payload), (Header { id, ..packet.header }, packet.payload));
});
