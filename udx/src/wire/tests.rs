use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const LAST: u32 = u32::MAX;

fn hex(text: &str) -> Vec<u8> {
    (0..text.len()).step_by(2).map(|i| u8::from_str_radix(&text[i..i + 2], 16).unwrap()).collect()
}

fn header(flags: Flags, data_offset: u8, seq: u32, ack: u32) -> Header {
    Header { flags, data_offset, id: 0x0a0b_0c0d, window: 4 << 20, seq: Seq(seq), ack: Seq(ack) }
}

fn encode(header: Header, ranges: &[(u32, u32)], payload: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    header.write(&mut out);
    ranges.iter().for_each(|&(start, end)| write_sack_range(Seq(start)..Seq(end), &mut out));
    out.extend_from_slice(payload);
    out
}

fn ranges(packet: &Packet) -> Vec<(u32, u32)> {
    packet.sack_ranges().map(|range| (range.start.0, range.end.0)).collect()
}

/// Checks a capture from udx-native 1.22.0 both ways.
#[track_caller]
fn capture(bytes: &str, header: Header, sacks: &[(u32, u32)], payload: &[u8]) {
    let bytes = hex(bytes);
    assert_eq!(encode(header, sacks, payload), bytes);
    let packet = Packet::parse(&bytes).unwrap();
    assert_eq!((packet.header, &ranges(&packet)[..], packet.payload), (header, sacks, payload));
}

#[test]
fn captured_data() {
    let data = |seq, ack| header(Flags::DATA, 0, seq, ack);
    capture("ff0101000d0c0b0a00004000000000000000000068656c6c6f", data(0, 0), &[], b"hello");
    capture("ff0101000d0c0b0a00004000ffffffff0700000061", data(LAST, 7), &[], b"a");
    capture("ff0101000d0c0b0a00004000000000000700000062", data(0, 7), &[], b"b");
    let last = header(Flags::DATA | Flags::END, 0, 167, 10);
    capture("ff0103000d0c0b0a00004000a70000000a000000", last, &[], b"");
}

#[test]
fn captured_control_packets() {
    let check = |bytes, flags, ack| capture(bytes, header(flags, 0, 1, ack), &[], b"");
    check("ff0100000d0c0b0a000040000100000001000000", Flags::BARE_ACK, 1);
    check("ff0120000d0c0b0a00004000010000000a000000", Flags::HEARTBEAT, 10);
    check("ff0110000d0c0b0a000040000100000007000000", Flags::DESTROY, 7);
    let sack = "ff0104000d0c0b0a00004000010000000100000002000000040000000600000007000000";
    capture(sack, header(Flags::SACK, 0, 1, 1), &[(2, 4), (6, 7)], b"");
}

#[test]
fn captured_messages() {
    let message = header(Flags::MESSAGE, 0, LAST, 7);
    capture("ff0108000d0c0b0a00004000ffffffff070000006869", message, &[], b"hi");
    capture("ff0108000d0c0b0a00004000ffffffff07000000", message, &[], b"");
}

#[test]
fn captured_probe_skips_its_padding() {
    let mut probe = hex("ff0101200d0c0b0a000040000e0000000a000000");
    assert_eq!(encode(header(Flags::DATA, 32, 14, 10), &[], b""), probe);
    probe.extend([0; 32].iter().chain(b"data"));
    let packet = Packet::parse(&probe).unwrap();
    assert_eq!((packet.header, packet.payload), (header(Flags::DATA, 32, 14, 10), &b"data"[..]));
    assert_eq!(ranges(&packet), []);
}

#[test]
fn ranges_in_the_offset_area_may_precede_data() {
    let bytes = encode(header(Flags::DATA | Flags::SACK, 8, 0, 0), &[(3, 5)], b"data");
    let packet = Packet::parse(&bytes).unwrap();
    assert_eq!((ranges(&packet), packet.payload), (vec![(3, 5)], &b"data"[..]));
}

#[test]
fn ranges_past_the_limit_are_not_read() {
    let bytes = encode(header(Flags::SACK, 0, 0, 0), &[(1, 2); MAX_SACK_RANGES + 1], b"");
    assert_eq!(Packet::parse(&bytes).unwrap().sack_ranges().len(), MAX_SACK_RANGES);
}

#[test]
fn foreign_and_malformed_datagrams_are_refused() {
    let good = encode(header(Flags::DATA, 4, 0, 0), &[], b"1234");
    assert!(Packet::parse(&good).is_some());
    assert_eq!(stream_id(&good[..HEADER_LEN - 1]), None);
    assert_eq!(stream_id(&[&[254], &good[1..]].concat()), None);
    assert_eq!(stream_id(&[&[255, 2], &good[2..]].concat()), None);
    assert_eq!(Packet::parse(&good[..good.len() - 1]), None, "the offset is past the end");
    let ambiguous = encode(header(Flags::DATA | Flags::SACK, 0, 0, 0), &[(1, 2)], b"");
    assert_eq!(Packet::parse(&ambiguous), None);
}

#[test]
fn distance_wraps() {
    assert_eq!(Seq(LAST).plus(3), Seq(2));
    assert_eq!(Seq(2).ahead_of(Seq(LAST)), Some(3));
    assert_eq!(Seq(LAST).ahead_of(Seq(2)), None);
    assert_eq!(Seq((1 << 31) - 1).ahead_of(Seq(0)), Some((1 << 31) - 1));
    assert_eq!(Seq(1 << 31).ahead_of(Seq(0)), None);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::with_cases(2048) })]

    #[test]
    fn whatever_parses_is_written_back_the_same(body in vec(any::<u8>(), 0..400), id: u32) {
        let mut bytes = [&[255, 1], &body[..]].concat();
        prop_assert_eq!(stream_id(&bytes).is_some(), bytes.len() >= HEADER_LEN);
        if let Some(packet) = Packet::parse(&bytes) {
            let header = packet.header;
            prop_assert_eq!(&encode(header, &[], b""), &bytes[..HEADER_LEN]);
            prop_assert!(bytes.ends_with(packet.payload));
            prop_assert!(bytes.starts_with(&encode(header, &ranges(&packet), b"")));
            readdress(&mut bytes, id);
            prop_assert_eq!(Packet::parse(&bytes).unwrap().header, Header { id, ..header });
        }
    }
}

#[test]
fn a_greeting_has_these_bytes() {
    let (dialler, listener) = (Party { id: 1, seq: 2 }, Party { id: 3, seq: LAST });
    let welcome =
        Greeting { step: Step::Welcome, dialler, listener, cookie: 0x0807_0605_0403_0201 };
    let bytes = hex("5544584401020000010000000200000003000000ffffffff0102030405060708");
    assert_eq!(welcome.to_bytes(), bytes[..]);
    assert_eq!((Greeting::parse(&bytes), stream_id(&bytes)), (Some(welcome), None));
}

#[test]
fn another_length_magic_version_or_step_is_no_greeting() {
    let hello = Greeting::hello(Party::default(), 0).to_bytes();
    assert_eq!(Greeting::parse(&hello[..31]), None);
    assert_eq!(Greeting::parse(&[&hello[..], &[0]].concat()), None);
    for (index, byte) in [(0, 255), (3, 0), (4, 2), (5, 0), (5, 4)] {
        let mut other = hello;
        other[index] = byte;
        assert_eq!(Greeting::parse(&other), None);
    }
}

#[test]
fn a_refusal_has_these_bytes_and_nothing_else_is_one() {
    let refusal = Refusal { reason: Reason::UnknownStream, id: 3, proof: 0x0807_0605_0403_0201 };
    let bytes = hex("5544585201010000030000000102030405060708");
    assert_eq!(refusal.to_bytes(), bytes[..]);
    assert_eq!((Refusal::parse(&bytes), stream_id(&bytes)), (Some(refusal), None));
    assert_eq!(Refusal::parse(&bytes[..19]), None);
    assert_eq!(Refusal::parse(&[&bytes[..], &[0]].concat()), None);
    for (index, byte) in [(3, b'D'), (4, 2), (5, 0), (5, 3)] {
        let mut other = bytes.clone();
        other[index] = byte;
        assert_eq!(Refusal::parse(&other), None);
    }
}

#[test]
fn each_record_and_the_preface_have_their_golden_bytes() {
    let piece = |is_last| Record::Piece {
        channel: 0x0605_0403_0201,
        offset: 0x17_1615_1413_1211,
        bytes: b"hi",
        is_last,
    };
    for (record, golden) in [
        (piece(false), "010200010203040506111213141516176869"),
        (piece(true), "020200010203040506111213141516176869"),
        (Record::Read { channel: 3, offset: 256 }, "03000003000000000000010000000000"),
        (Record::Reset { channel: 2, code: LAST }, "040000020000000000ffffffff000000"),
        (
            Record::Stop { channel: 2, offset: 9, code: 7 },
            "0504000200000000000900000000000007000000",
        ),
        (Record::Channels { count: 1024 }, "06000000000000000000040000000000"),
        (
            Record::Allowance { serial: 1, initial: 2, most: 3 },
            "0704000100000000000300000000000002000000",
        ),
        (Record::Close { code: 5, reason: b"x" }, "0801000000000000000500000000000078"),
    ] {
        let mut written = Vec::new();
        record.write(|part| written.extend_from_slice(part));
        assert_eq!(written, hex(golden));
        let padded = [&[0, 0][..], &written, &[0]].concat();
        let mut rest = &padded[..];
        assert_eq!([(); 2].map(|()| Record::parse(&mut rest)), [Ok(Some(record)), Ok(None)]);
        assert!((1..written.len()).all(|len| Record::parse(&mut &written[..len]).is_err()));
    }
    let (preface, golden) = (Preface { nonce: 0x0201 }, hex("55445843010000000102000000000000"));
    assert_eq!(
        (&preface.to_bytes()[..], Preface::parse(&golden)),
        (&golden[..], Ok((preface, &[][..])))
    );
}
