mod messages;
mod properties;
mod values;

use std::fmt::Debug;

use bytes::Bytes;

use super::{ErrorKind, Reader, Result, Writer};

fn written(write: impl FnOnce(&mut Writer) -> Result<()>) -> Bytes {
    let mut writer = Writer::new();
    write(&mut writer).unwrap();
    writer.into_bytes()
}

/// Runs a read that must fail and keep the cursor, and returns the offset in `input` and the cause.
#[track_caller]
fn refused<T: Debug>(
    input: &[u8],
    read: impl FnOnce(&mut Reader) -> Result<T>,
) -> (usize, ErrorKind) {
    // One byte in front tells a cursor that stayed from one that was reset.
    let mut reader = Reader::new([&[0xee], input].concat());
    reader.skip(1).unwrap();
    let error = read(&mut reader).unwrap_err();
    assert_eq!(reader.position(), 1);
    (error.offset() - 1, error.kind().clone())
}

/// Runs a write that must fail and change nothing, in the middle of a buffer, and returns the cause.
#[track_caller]
fn unwritten(write: impl FnOnce(&mut Writer) -> Result<()>) -> String {
    let mut writer = Writer::new();
    writer.write_bytes(b"kept");
    writer.seek(2).unwrap();
    let error = write(&mut writer).unwrap_err();
    assert_eq!((error.offset(), writer.position()), (2, 2));
    assert_eq!(writer.into_bytes(), "kept");
    error.kind().to_string()
}

fn short(needed: u64, remaining: usize) -> ErrorKind {
    ErrorKind::Truncated { needed, remaining }
}
