//! Runs a script of reads over arbitrary bytes. No read may panic, one that fails must keep the
//! cursor, and what one returns must survive being written and read again.
//!
//! The input is a byte that counts the steps, two bytes for each step, and then the bytes to read.

#![no_main]

// By path, so that the sanitizer build leaves out tokio and the rest of the library.
#[allow(dead_code, unused_imports)]
#[path = "../../udx/src/codec/mod.rs"]
mod codec;

use std::fmt::Debug;

use codec::{ByteOrder, Dispatcher, Reader, Result, TypedMessage, Writer};
use libfuzzer_sys::fuzz_target;

#[derive(Clone, Debug, PartialEq)]
struct Tree(Vec<Tree>);

impl TypedMessage for Tree {
    const TAG: u64 = 1;

    fn encode_body(&self, body: &mut Writer) -> Result<()> {
        body.write_list(&self.0, Writer::write_message)
    }

    fn decode_body(body: &mut Reader) -> Result<Self> {
        body.read_list(Reader::read_message).map(Self)
    }
}

fuzz_target!(|input: &[u8]| {
    let Some((&steps, rest)) = input.split_first() else { return };
    let Some((script, data)) = rest.split_at_checked(2 * usize::from(steps)) else { return };
    let mut reader = Reader::new(data.to_vec());
    for step in script.chunks_exact(2) {
        let before = reader.position();
        if let Err(error) = run_step(&mut reader, step[0], step[1]) {
            assert_eq!(reader.position(), before, "{error}");
            assert!((before..=data.len()).contains(&error.offset()), "{error}");
        }
        assert_eq!(reader.position() + reader.remaining(), data.len());
    }
    check_whole_message(data);
});

fn run_step(reader: &mut Reader, operation: u8, argument: u8) -> Result<()> {
    let order = if operation & 0x80 == 0 { ByteOrder::Big } else { ByteOrder::Little };
    let len = usize::from(argument);
    let widths = [len, 3, len / 2 + 1];
    // Pairs a read with its write. `=> ?` marks a write that can fail.
    macro_rules! pair {
        ($read:ident($($arg:expr),*) => ? |$w:ident, $v:ident| $write:expr) => {
            round_trip(reader, |r| r.$read($($arg),*), |$w, $v| $write.unwrap())
        };
        ($read:ident($($arg:expr),*) => |$w:ident, $v:ident| $write:expr) => {
            round_trip(reader, |r| r.$read($($arg),*), |$w, $v| $write)
        };
    }
    match operation & 0x1f {
        0 => pair!(read_i8() => |w, v| w.write_i8(*v)),
        1 => pair!(read_u16(order) => |w, v| w.write_u16(*v, order)),
        2 => pair!(read_i32(order) => |w, v| w.write_i32(*v, order)),
        3 => pair!(read_u64(order) => |w, v| w.write_u64(*v, order)),
        4 => pair!(read_uint(len, order) => ? |w, v| w.write_uint(*v, len, order)),
        5 => pair!(read_int(len, order) => ? |w, v| w.write_int(*v, len, order)),
        6 => pair!(read_bool() => |w, v| w.write_bool(*v)),
        7 => pair!(read_varint() => |w, v| w.write_varint(*v)),
        8 => pair!(read_signed_varint() => |w, v| w.write_signed_varint(*v)),
        9 => pair!(read_bytes(len) => |w, v| w.write_bytes(v)),
        10 => pair!(read_prefixed_bytes() => |w, v| w.write_prefixed_bytes(v)),
        11 => pair!(read_prefixed_str() => |w, v| w.write_prefixed_str(v)),
        12 => pair!(read_fixed_str(len) => ? |w, v| w.write_fixed_str(v, len)),
        13 => pair!(read_nul_str() => ? |w, v| w.write_nul_str(v)),
        14 => pair!(read_bits(widths) => ? |w, v| w.write_bits(*v, widths)),
        15 => pair!(read_message() => ? |w, v| w.write_message::<Tree>(v)),
        16 => pair!(read_list(Reader::read_nul_str) => ? |w, v| {
            w.write_list(v, |w, text| w.write_nul_str(text))
        }),
        17 => pair!(read_until(&[argument, 0]) => |w, v| {
            w.write_bytes(&[&v[..], &[argument, 0]].concat())
        }),
        // As bits, so that NaNs compare.
        18 => round_trip(
            reader,
            |r| r.read_f64(order).map(f64::to_bits),
            |w, bits| w.write_f64(f64::from_bits(*bits), order),
        ),
        19 => dispatcher().dispatch_next(reader, &mut None),
        20 => reader.skip_message().map(drop),
        21 => reader.peek(Reader::read_varint).map(drop),
        22 => reader.seek(len),
        _ => reader.skip(len),
    }
}

fn round_trip<T: Debug + PartialEq>(
    reader: &mut Reader,
    read: impl Fn(&mut Reader) -> Result<T>,
    write: impl FnOnce(&mut Writer, &T),
) -> Result<()> {
    let before = reader.position();
    let value = read(reader)?;
    let mut writer = Writer::new();
    write(&mut writer, &value);
    assert_eq!(writer.position(), reader.position() - before);
    assert_eq!(read(&mut Reader::new(writer.into_bytes())), Ok(value));
    Ok(())
}

/// The dispatcher must agree with `decode`, and a message must have only one encoding.
fn check_whole_message(data: &[u8]) {
    let decoded = codec::decode::<Tree>(data.to_vec().into()).ok();
    let mut handled = None;
    let outcome = dispatcher().dispatch(data.to_vec().into(), &mut handled);
    assert_eq!((outcome.is_ok(), &handled), (decoded.is_some(), &decoded));
    if let Some(tree) = decoded {
        assert_eq!(codec::encode(&tree).unwrap(), data);
    }
}

fn dispatcher() -> Dispatcher<Option<Tree>> {
    let mut dispatcher = Dispatcher::new();
    dispatcher.on(|tree: &Tree, handled| *handled = Some(tree.clone())).unwrap();
    dispatcher
}
