//! The rules that reading and writing share.

use super::error::ErrorKind;

/// How deep messages and lists may nest, counted together. The outermost is at depth 1.
///
/// Decoding a recursive type recurses, so this is what keeps a peer from overflowing the stack.
pub const MAX_DEPTH: usize = 64;

/// The order of the bytes in a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ByteOrder {
    /// The most significant byte comes first, as in network byte order.
    Big,
    /// The least significant byte comes first.
    Little,
}

/// The bit of a varint's byte that says another byte follows.
pub(super) const VARINT_MORE: u8 = 0x80;

pub(super) fn one_deeper(depth: usize) -> Result<usize, ErrorKind> {
    if depth < MAX_DEPTH { Ok(depth + 1) } else { Err(ErrorKind::TooDeep(MAX_DEPTH)) }
}

pub(super) fn check_int_len(len: usize) -> Result<(), ErrorKind> {
    require((1..=8).contains(&len), || format!("an integer takes 1 to 8 bytes, not {len}"))
}

pub(super) fn check_seek(position: usize, end: usize) -> Result<(), ErrorKind> {
    require(position <= end, || format!("cannot seek to {position}: the end is at {end}"))
}

/// Items of no size would let a count alone decide how long a reader loops and what it allocates.
pub(super) fn check_item_advanced(from: usize, to: usize) -> Result<(), ErrorKind> {
    require(from < to, || "a list item must take at least one byte".into())
}

pub(super) fn require(holds: bool, complaint: impl FnOnce() -> String) -> Result<(), ErrorKind> {
    if holds { Ok(()) } else { Err(ErrorKind::InvalidArgument(complaint())) }
}

/// Reads the low `len` bytes of `raw`, 1 to 8 of them, as a two's complement number.
pub(super) fn sign_extend(raw: u64, len: usize) -> i64 {
    let unused_bits = 64 - 8 * len;
    (raw << unused_bits).cast_signed() >> unused_bits
}

/// Checks that `value` fits in `bits`, which is 1 to 64.
pub(super) fn check_fits(value: u64, bits: usize) -> Result<(), ErrorKind> {
    require(value <= u64::MAX >> (64 - bits), || format!("{value} does not fit in {bits} bits"))
}

/// Where `delimiter`, which is not empty, first starts in `bytes`.
pub(crate) fn find(bytes: &[u8], delimiter: &[u8]) -> Option<usize> {
    // The first byte alone rules out most places, and saves a call to memcmp for each.
    bytes.windows(delimiter.len()).position(|here| here[0] == delimiter[0] && here == delimiter)
}
