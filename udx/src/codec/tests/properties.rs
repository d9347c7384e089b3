//! Seeded round trips of every kind of value, whole, cut short and damaged.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use super::{refused, written};
use crate::codec::{ByteOrder, Reader, Result, TypedMessage, Writer, decode, encode};

/// One field of each kind. Floats are kept as bits so that NaNs compare.
#[derive(Clone, Debug, PartialEq)]
struct Record {
    little: bool,
    unsigned: (u8, u16, u32, u64),
    signed: (i8, i16, i32, i64),
    floats: (u32, u64),
    varints: (u64, i64),
    blob: Vec<u8>,
    texts: (String, String, String),
    children: Vec<Record>,
}

const FIXED_LEN: usize = 16;

fn order(little: bool) -> ByteOrder {
    if little { ByteOrder::Little } else { ByteOrder::Big }
}

impl TypedMessage for Record {
    const TAG: u64 = 1000;

    fn encode_body(&self, w: &mut Writer) -> Result<()> {
        let order = order(self.little);
        w.write_bool(self.little);
        w.write_u8(self.unsigned.0);
        w.write_u16(self.unsigned.1, order);
        w.write_u32(self.unsigned.2, order);
        w.write_u64(self.unsigned.3, order);
        w.write_i8(self.signed.0);
        w.write_i16(self.signed.1, order);
        w.write_i32(self.signed.2, order);
        w.write_i64(self.signed.3, order);
        w.write_f32(f32::from_bits(self.floats.0), order);
        w.write_f64(f64::from_bits(self.floats.1), order);
        w.write_varint(self.varints.0);
        w.write_signed_varint(self.varints.1);
        w.write_prefixed_bytes(&self.blob);
        w.write_prefixed_str(&self.texts.0);
        w.write_nul_str(&self.texts.1)?;
        w.write_fixed_str(&self.texts.2, FIXED_LEN)?;
        w.write_list(&self.children, Writer::write_message)
    }

    fn decode_body(r: &mut Reader) -> Result<Self> {
        let little = r.read_bool()?;
        let order = order(little);
        Ok(Self {
            little,
            unsigned: (r.read_u8()?, r.read_u16(order)?, r.read_u32(order)?, r.read_u64(order)?),
            signed: (r.read_i8()?, r.read_i16(order)?, r.read_i32(order)?, r.read_i64(order)?),
            floats: (r.read_f32(order)?.to_bits(), r.read_f64(order)?.to_bits()),
            varints: (r.read_varint()?, r.read_signed_varint()?),
            blob: r.read_prefixed_bytes()?.into(),
            texts: (r.read_prefixed_str()?, r.read_nul_str()?, r.read_fixed_str(FIXED_LEN)?),
            children: r.read_list(Reader::read_message)?,
        })
    }
}

fn record() -> impl Strategy<Value = Record> {
    // Shifted, so that varints of every length are as likely.
    let varints = (any::<(u64, i64)>(), 0..64).prop_map(|((u, i), by)| (u >> by, i >> by));
    let texts = (".{0,8}", "[^\0]{0,8}", "[^\0]{0,4}");
    let numbers = any::<(bool, (u8, u16, u32, u64), (i8, i16, i32, i64), (u32, u64))>();
    let leaf = (numbers, varints, vec(any::<u8>(), 0..200), texts).prop_map(
        |((little, unsigned, signed, floats), varints, blob, texts)| {
            let children = Vec::new();
            Record { little, unsigned, signed, floats, varints, blob, texts, children }
        },
    );
    leaf.boxed().prop_recursive(3, 8, 2, |inner| {
        (inner.clone(), vec(inner, 0..3)).prop_map(|(own, children)| Record { children, ..own })
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(69420),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn records_round_trip(record in record()) {
        prop_assert_eq!(decode(encode(&record)?), Ok(record));
    }

    #[test]
    fn a_body_cut_anywhere_is_refused(record in record(), cut: Index) {
        let body = written(|writer| record.encode_body(writer));
        let message = written(|writer| {
            writer.write_varint(Record::TAG);
            writer.write_prefixed_bytes(&body[..cut.index(body.len())]);
            Ok(())
        });
        let (offset, _) = refused(&message, Reader::read_message::<Record>);
        prop_assert!(offset <= message.len());
    }

    #[test]
    fn a_damaged_record_is_refused_or_round_trips(record in record(), at: Index, byte: u8) {
        let mut bytes = encode(&record)?.to_vec();
        *at.get_mut(&mut bytes) = byte;
        let mut reader = Reader::new(bytes);
        match reader.read_message::<Record>() {
            Ok(record) => prop_assert_eq!(decode(encode(&record)?), Ok(record)),
            Err(_) => prop_assert_eq!(reader.position(), 0),
        }
    }

    #[test]
    fn odd_widths_round_trip(u: u64, i: i64, len in 1..=8usize, little: bool) {
        let (u, i, order) = (u >> (64 - 8 * len), i >> (64 - 8 * len), order(little));
        let bytes = written(|w| w.write_uint(u, len, order).and(w.write_int(i, len, order)));
        prop_assert_eq!(bytes.len(), 2 * len);
        let mut reader = Reader::new(bytes);
        prop_assert_eq!((reader.read_uint(len, order)?, reader.read_int(len, order)?), (u, i));
    }

    #[test]
    fn bit_fields_round_trip(raw: [u64; 5], widths in prop::array::uniform5(1..=64usize)) {
        let values = std::array::from_fn(|field| raw[field] >> (64 - widths[field]));
        let mut reader = Reader::new(written(|writer| writer.write_bits(values, widths)));
        prop_assert_eq!(reader.read_bits(widths)?, values);
        prop_assert_eq!(reader.remaining(), 0);
    }

    #[test]
    fn a_varint_has_one_form(input in vec(prop_oneof![0..3u8, 0x80..=0xffu8, 0x80..0x82u8], 0..12)) {
        let mut reader = Reader::new(input.clone());
        let mut writer = Writer::new();
        if let Ok(value) = reader.read_varint() {
            writer.write_varint(value);
        }
        prop_assert_eq!(writer.into_bytes(), &input[..reader.position()]);
    }
}
