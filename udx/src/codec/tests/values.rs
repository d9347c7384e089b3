//! Known bytes in both directions, and each way that a read or a write can fail.

use std::io;

use bytes::Bytes;

use super::{refused, short, unwritten, written};
use crate::codec::ByteOrder::{Big, Little};
use crate::codec::ErrorKind::*;
use crate::codec::{Error, Reader, Writer};

const HUGE_VARINT: &[u8] = b"\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01";

/// Checks that `$write($value, $args)` gives `$bytes`, and `$read($args)` gives `$value` back.
macro_rules! golden {
    ($write:ident, $read:ident, $value:expr $(, $arg:expr)* => $bytes:expr) => {{
        let mut writer = Writer::new();
        let _ = writer.$write($value $(, $arg)*);
        assert_eq!(writer.into_bytes(), $bytes[..]);
        let mut reader = Reader::new(&$bytes[..]);
        assert_eq!(reader.$read($($arg),*).unwrap(), $value);
        assert_eq!(reader.remaining(), 0);
    }};
}

#[test]
fn numbers_have_their_known_bytes() {
    golden!(write_i8, read_i8, -2 => b"\xfe");
    golden!(write_bool, read_bool, true => b"\x01");
    golden!(write_u16, read_u16, 0x0102, Big => b"\x01\x02");
    golden!(write_i32, read_i32, -2, Little => b"\xfe\xff\xff\xff");
    golden!(write_f32, read_f32, 1.0, Big => b"\x3f\x80\0\0");
    golden!(write_f64, read_f64, -2.0, Little => b"\0\0\0\0\0\0\0\xc0");
    golden!(write_uint, read_uint, 0xff_0203, 3, Big => b"\xff\x02\x03");
    golden!(write_int, read_int, -0x80_0000, 3, Little => b"\0\0\x80");
    golden!(write_bits, read_bits, [1, 0x2a5, 3], [1, 10, 2] => b"\xd4\xb8");
}

#[test]
fn varints_have_their_known_bytes() {
    golden!(write_varint, read_varint, 0 => b"\0");
    golden!(write_varint, read_varint, 127 => b"\x7f");
    golden!(write_varint, read_varint, 128 => b"\x80\x01");
    golden!(write_varint, read_varint, 69420 => b"\xac\x9e\x04");
    golden!(write_varint, read_varint, u64::MAX => HUGE_VARINT);
    golden!(write_signed_varint, read_signed_varint, -1 => b"\x01");
    golden!(write_signed_varint, read_signed_varint, 1 => b"\x02");
    golden!(write_signed_varint, read_signed_varint, i64::MIN => HUGE_VARINT);
}

#[test]
fn strings_have_their_known_bytes() {
    golden!(write_prefixed_str, read_prefixed_str, "é\0" => b"\x03\xc3\xa9\0");
    golden!(write_nul_str, read_nul_str, "ab" => b"ab\0");
    golden!(write_fixed_str, read_fixed_str, "ab", 4 => b"ab\0\0");
    golden!(write_fixed_str, read_fixed_str, "ab", 2 => b"ab");
    assert_eq!(Reader::new(&b"a\0\xffb"[..]).read_fixed_str(4).unwrap(), "a");
}

#[test]
fn overlong_varints_are_refused() {
    let nine = &HUGE_VARINT[..9];
    for input in [b"\x80\0".to_vec(), [nine, b"\x02"].concat(), [nine, b"\x81\x01"].concat()] {
        assert_eq!(refused(&input, Reader::read_varint), (0, OverlongVarint));
    }
    assert_eq!(refused(nine, Reader::read_varint), (0, short(10, 9)));
}

#[test]
fn invalid_input_is_located() {
    assert_eq!(refused(b"\x02", Reader::read_bool), (0, InvalidBool(2)));
    assert_eq!(refused(b"\x02a\xff", Reader::read_prefixed_str), (2, InvalidUtf8(0xff)));
    assert_eq!(refused(b"a\xc3\0", Reader::read_nul_str), (1, InvalidUtf8(0xc3)));
    assert_eq!(refused(b"a\xc3\xa9", |r| r.read_fixed_str(2)), (1, InvalidUtf8(0xc3)));
    assert_eq!(refused(b"ab\r", |r| r.read_until(b"\r\n")), (0, DelimiterMissing(3)));
    assert_eq!(refused(b"\x02\x01\x07", |r| r.read_list(Reader::read_bool)), (2, InvalidBool(7)));
}

#[test]
fn a_false_length_fails_before_anything_is_read() {
    let expected = (10, short(u64::MAX, 0));
    assert_eq!(refused(HUGE_VARINT, Reader::read_prefixed_bytes), expected);
    assert_eq!(refused(HUGE_VARINT, Reader::read_prefixed_str), expected);
    assert_eq!(refused(HUGE_VARINT, |r| r.read_list::<u8>(|_| panic!("read an item"))), expected);
    assert_eq!(refused(b"a", |r| r.skip(usize::MAX)), (0, short(usize::MAX as u64, 1)));
}

#[test]
fn bad_read_arguments_are_named() {
    let cause = |(_, kind): (usize, crate::codec::ErrorKind)| kind.to_string();
    let input = &[1; 16];
    for len in [0, 9] {
        let expected = format!("an integer takes 1 to 8 bytes, not {len}");
        assert_eq!(cause(refused(input, |r| r.read_int(len, Big))), expected);
    }
    for width in [0, 65] {
        let expected = format!("a bit field takes 1 to 64 bits, not {width}");
        assert_eq!(cause(refused(input, |r| r.read_bits([1, width]))), expected);
    }
    assert_eq!(cause(refused(input, |r| r.seek(18))), "cannot seek to 18: the end is at 17");
    assert_eq!(cause(refused(input, |r| r.read_until(b""))), "the delimiter is empty");
    assert!(cause(refused(input, |r| r.read_list(|_| Ok(())))).contains("at least one byte"));
}

#[test]
fn bad_writes_are_named_and_change_nothing() {
    assert_eq!(unwritten(|w| w.write_uint(256, 1, Big)), "256 does not fit in 8 bits");
    assert_eq!(unwritten(|w| w.write_uint(0, 9, Big)), "an integer takes 1 to 8 bytes, not 9");
    assert_eq!(unwritten(|w| w.write_int(0, 0, Big)), "an integer takes 1 to 8 bytes, not 0");
    for value in [128, -129] {
        let expected = format!("{value} does not fit in 8 bits with a sign");
        assert_eq!(unwritten(|w| w.write_int(value, 1, Big)), expected);
    }
    assert_eq!(unwritten(|w| w.write_bits([1, 8], [8, 3])), "8 does not fit in 3 bits");
    assert_eq!(unwritten(|w| w.write_fixed_str("abc", 2)), "a string of 3 bytes does not fit in 2");
    assert_eq!(unwritten(|w| w.seek(5)), "cannot seek to 5: the end is at 4");
    assert!(unwritten(|w| w.skip(usize::MAX)).starts_with("cannot grow"));
    assert!(unwritten(|w| w.write_list([1], |_, _| Ok(()))).contains("at least one byte"));
    let second_item_fails = unwritten(|w| w.write_list(["abc", "a\0"], Writer::write_nul_str));
    assert_eq!(second_item_fails, "the string holds a NUL at byte 1");
}

#[test]
fn slices_share_the_input() {
    let input = Bytes::from(b"a\x01bc\r\r\nd".to_vec());
    let mut reader = Reader::new(input.clone());
    let slices = [
        reader.read_bytes(1).unwrap(),
        reader.read_prefixed_bytes().unwrap(),
        reader.read_until(b"\r\n").unwrap(),
        reader.read_rest(),
    ];
    assert_eq!(slices, ["a", "b", "c\r", "d"]);
    assert_eq!(slices.map(|slice| slice.as_ptr()), [0, 2, 3, 7].map(|at| input[at..].as_ptr()));
    reader.seek(2).unwrap();
    assert_eq!((reader.read_u8(), reader.remaining()), (Ok(b'b'), 5));
}

#[test]
fn writes_after_a_seek_replace_then_append() {
    let bytes = written(|writer| {
        writer.write_bytes(b"abcdef");
        writer.seek(1)?;
        writer.write_fixed_str("X", 2)?;
        writer.skip(1)?;
        assert_eq!(writer.remaining(), 2);
        writer.write_bytes(b"123");
        writer.skip(1)
    });
    assert_eq!(bytes, "aX\0d123\0");
}

#[test]
fn a_list_item_may_patch_itself() {
    let bytes = written(|writer| {
        writer.write_list(["a", "b"], |writer, text| {
            let start = writer.position();
            writer.write_bytes(b"??");
            writer.seek(start)?;
            writer.write_fixed_str(text, 1)
        })
    });
    assert_eq!(bytes, "\x02a?b?");
}

#[test]
fn errors_convert_to_io_errors_and_back() {
    let mut reader = Reader::new("");
    let cases = [
        (reader.read_u8().unwrap_err(), io::ErrorKind::InvalidData),
        (reader.seek(1).unwrap_err(), io::ErrorKind::InvalidInput),
    ];
    for (error, kind) in cases {
        let converted = io::Error::from(error.clone());
        assert_eq!(converted.kind(), kind);
        assert_eq!(converted.downcast::<Error>().unwrap(), error);
    }
}
