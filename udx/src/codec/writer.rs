//! A cursor that writes values as bytes.

use bytes::{BufMut, Bytes};

use super::error::{Error, ErrorKind, Result};
use super::format::{self, ByteOrder, VARINT_MORE};

/// Writes values into a buffer that grows. A call that fails changes neither the buffer nor the
/// cursor.
///
/// The cursor stays at the end unless [`seek`](Self::seek) moves it back, after which writes
/// replace what is there.
///
/// ```
/// use udx::codec::{ByteOrder::Big, Writer};
///
/// let mut writer = Writer::new();
/// writer.skip(2)?; // Room for a length that is not known yet.
/// writer.write_nul_str("hi")?;
/// let len = writer.position() as u64;
/// writer.seek(0)?;
/// writer.write_uint(len, 2, Big)?;
/// assert_eq!(writer.into_bytes(), b"\x00\x05hi\0"[..]);
/// # Ok::<(), udx::codec::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Writer {
    output: Vec<u8>,
    /// At most `output.len()`.
    position: usize,
    /// How many messages and lists enclose the cursor.
    depth: usize,
}

macro_rules! write_numbers {
    ($($name:ident: $type:ty;)*) => {$(
        #[doc = concat!("Writes one `", stringify!($type), "`.")]
        pub fn $name(&mut self, value: $type, order: ByteOrder) {
            self.write_bytes(&match order {
                ByteOrder::Big => value.to_be_bytes(),
                ByteOrder::Little => value.to_le_bytes(),
            });
        }
    )*};
}

impl Writer {
    /// Starts with an empty buffer.
    pub fn new() -> Self {
        Self::default()
    }

    /// Returns all that was written, wherever the cursor is, without copying it.
    pub fn into_bytes(self) -> Bytes {
        self.output.into()
    }

    /// The cursor, in bytes from the start of the output or, in a message or a list, of the
    /// innermost body or first item.
    pub fn position(&self) -> usize {
        self.position
    }

    /// How many written bytes follow the cursor.
    pub fn remaining(&self) -> usize {
        self.output.len() - self.position
    }

    /// Moves the cursor to a [`position`](Self::position).
    ///
    /// # Errors
    /// The position is past the end of what was written.
    pub fn seek(&mut self, position: usize) -> Result<()> {
        self.check(format::check_seek(position, self.output.len()))?;
        self.position = position;
        Ok(())
    }

    /// Moves the cursor forward by `len` bytes, and writes zeros where that passes the end.
    ///
    /// # Errors
    /// The buffer cannot grow that much.
    pub fn skip(&mut self, len: usize) -> Result<()> {
        let growth = len.saturating_sub(self.remaining());
        let reserved = self.output.try_reserve(growth).is_ok();
        self.check(format::require(reserved, || format!("cannot grow by {growth} bytes")))?;
        self.output.put_bytes(0, growth);
        self.position += len;
        Ok(())
    }

    /// Makes an error at the cursor, for a value that breaks a rule of the application.
    pub fn reject(&self, reason: impl Into<String>) -> Error {
        Error::new(self.position, ErrorKind::Rejected(reason.into()))
    }

    /// Writes one `u8`.
    pub fn write_u8(&mut self, value: u8) {
        self.write_bytes(&[value]);
    }

    /// Writes one `i8`.
    pub fn write_i8(&mut self, value: i8) {
        self.write_u8(value.cast_unsigned());
    }

    write_numbers! {
        write_u16: u16;
        write_i16: i16;
        write_u32: u32;
        write_i32: i32;
        write_u64: u64;
        write_i64: i64;
        write_f32: f32;
        write_f64: f64;
    }

    /// Writes an unsigned integer in `len` bytes.
    ///
    /// # Errors
    /// `len` is not 1 to 8, or the value does not fit.
    pub fn write_uint(&mut self, value: u64, len: usize, order: ByteOrder) -> Result<()> {
        self.check(format::check_int_len(len))?;
        self.check(format::check_fits(value, 8 * len))?;
        self.write_low_bytes(value, len, order);
        Ok(())
    }

    /// Writes a two's complement integer in `len` bytes.
    ///
    /// # Errors
    /// `len` is not 1 to 8, or the value does not fit.
    pub fn write_int(&mut self, value: i64, len: usize, order: ByteOrder) -> Result<()> {
        self.check(format::check_int_len(len))?;
        let raw = value.cast_unsigned();
        self.check(format::require(format::sign_extend(raw, len) == value, || {
            format!("{value} does not fit in {} bits with a sign", 8 * len)
        }))?;
        self.write_low_bytes(raw, len, order);
        Ok(())
    }

    /// Writes a byte that is 0 or 1.
    pub fn write_bool(&mut self, value: bool) {
        self.write_u8(value.into());
    }

    /// Writes an unsigned LEB128 varint, which takes 1 to 10 bytes.
    pub fn write_varint(&mut self, mut value: u64) {
        while value >= VARINT_MORE.into() {
            self.write_u8(value as u8 | VARINT_MORE);
            value >>= 7;
        }
        self.write_u8(value as u8);
    }

    /// Writes a zigzag varint, in which 0, 1, 2, 3 stand for 0, -1, 1, -2.
    pub fn write_signed_varint(&mut self, value: i64) {
        self.write_varint(((value << 1) ^ (value >> 63)).cast_unsigned());
    }

    /// Writes the bytes alone.
    pub fn write_bytes(&mut self, bytes: &[u8]) {
        let (replacing, appending) = bytes.split_at(bytes.len().min(self.remaining()));
        (&mut self.output[self.position..]).put_slice(replacing);
        self.output.put_slice(appending);
        self.position += bytes.len();
    }

    /// Writes a varint length, then the bytes.
    pub fn write_prefixed_bytes(&mut self, bytes: &[u8]) {
        self.write_varint(bytes.len() as u64);
        self.write_bytes(bytes);
    }

    /// Writes a varint length in bytes, then the string.
    pub fn write_prefixed_str(&mut self, text: &str) {
        self.write_prefixed_bytes(text.as_bytes());
    }

    /// Writes the string, padded with NULs to `len` bytes.
    ///
    /// # Errors
    /// The string is longer than `len` or holds a NUL, or the buffer cannot grow that much.
    pub fn write_fixed_str(&mut self, text: &str, len: usize) -> Result<()> {
        self.check(format::require(text.len() <= len, || {
            format!("a string of {} bytes does not fit in {len}", text.len())
        }))?;
        if let Some(index) = text.find('\0') {
            let complaint = format!("the string holds a NUL at byte {index}");
            return self.check(Err(ErrorKind::InvalidArgument(complaint)));
        }
        let start = self.position;
        self.skip(len)?;
        let mut field = &mut self.output[start..self.position];
        field.put_slice(text.as_bytes());
        field.fill(0);
        Ok(())
    }

    /// Writes the string, then a NUL.
    ///
    /// # Errors
    /// The string holds a NUL.
    pub fn write_nul_str(&mut self, text: &str) -> Result<()> {
        self.write_fixed_str(text, text.len() + 1)
    }

    /// Writes a varint count, then each item with `write_item`.
    ///
    /// ```
    /// use udx::codec::{Reader, Writer};
    ///
    /// let mut writer = Writer::new();
    /// writer.write_list(["a", "bc"], Writer::write_nul_str)?;
    /// let mut reader = Reader::new(writer.into_bytes());
    /// assert_eq!(reader.read_list(Reader::read_nul_str)?, ["a", "bc"]);
    /// # Ok::<(), udx::codec::Error>(())
    /// ```
    ///
    /// # Errors
    /// An item fails or takes no bytes, or the list is deeper than
    /// [`MAX_DEPTH`](super::MAX_DEPTH).
    pub fn write_list<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        mut write_item: impl FnMut(&mut Self, T) -> Result<()>,
    ) -> Result<()> {
        let mut count = 0;
        let encoded = self.nested(|list| {
            items.into_iter().try_for_each(|item| {
                let start = list.output.len();
                write_item(list, item)?;
                count += 1;
                // An item that went back to patch itself must not be overwritten by the next.
                list.position = list.output.len();
                list.check(format::check_item_advanced(start, list.position))
            })
        })?;
        self.write_varint(count);
        self.write_bytes(&encoded);
        Ok(())
    }

    /// Runs `write` one level deeper on a buffer of its own, so that a failure leaves no trace
    /// here and the result can be given a prefix.
    pub(super) fn nested(&self, write: impl FnOnce(&mut Self) -> Result<()>) -> Result<Vec<u8>> {
        let mut inner = Self { depth: self.check(format::one_deeper(self.depth))?, ..Self::new() };
        write(&mut inner).map_err(|error| error.moved_to(self.position))?;
        Ok(inner.output)
    }

    pub(super) fn check<T>(&self, outcome: Result<T, ErrorKind>) -> Result<T> {
        outcome.map_err(|kind| Error::new(self.position, kind))
    }

    fn write_low_bytes(&mut self, value: u64, len: usize, order: ByteOrder) {
        match order {
            ByteOrder::Big => self.write_bytes(&value.to_be_bytes()[8 - len..]),
            ByteOrder::Little => self.write_bytes(&value.to_le_bytes()[..len]),
        }
    }
}
