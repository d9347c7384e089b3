//! A cursor that reads values from bytes.

use bytes::{Buf, Bytes};

use super::error::{Error, ErrorKind, Result};
use super::format::{self, ByteOrder, VARINT_MORE};

/// Reads values from [`Bytes`]. A call that fails leaves the cursor where it was.
///
/// The byte slices that it returns share the input's allocation, and so keep all of it alive.
/// A clone is cheap and has its own cursor.
///
/// ```
/// use udx::codec::{ByteOrder::Little, Reader};
///
/// let mut reader = Reader::new(&b"\xac\x9e\x04\x01\x02\x03key\r\nrest"[..]);
/// assert_eq!(reader.read_varint()?, 69420);
/// assert_eq!(reader.peek(Reader::read_u8)?, 1);
/// assert_eq!(reader.read_uint(3, Little)?, 0x03_02_01);
/// assert_eq!(reader.read_until(b"\r\n")?, "key");
/// assert_eq!(reader.read_rest(), "rest");
/// # Ok::<(), udx::codec::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Reader {
    input: Bytes,
    /// At most `input.len()`.
    position: usize,
    /// Where `input` starts in the outermost input.
    origin: usize,
    /// How many messages and lists enclose the cursor.
    depth: usize,
}

macro_rules! read_numbers {
    ($($name:ident: $type:ty = $big:ident | $little:ident;)*) => {$(
        #[doc = concat!("Reads one `", stringify!($type), "`.")]
        ///
        /// # Errors
        /// The input is short.
        pub fn $name(&mut self, order: ByteOrder) -> Result<$type> {
            let mut bytes = self.take(size_of::<$type>())?;
            Ok(match order {
                ByteOrder::Big => bytes.$big(),
                ByteOrder::Little => bytes.$little(),
            })
        }
    )*};
}

impl Reader {
    /// Starts reading at the first byte of `input`.
    pub fn new(input: impl Into<Bytes>) -> Self {
        Self { input: input.into(), position: 0, origin: 0, depth: 0 }
    }

    /// The cursor, in bytes from the start of the input or, in a message, of its body.
    pub fn position(&self) -> usize {
        self.position
    }

    /// How many bytes follow the cursor.
    pub fn remaining(&self) -> usize {
        self.unread().len()
    }

    /// Moves the cursor to a [`position`](Self::position).
    ///
    /// # Errors
    /// The position is past the end.
    pub fn seek(&mut self, position: usize) -> Result<()> {
        format::check_seek(position, self.input.len()).map_err(|kind| self.error(kind))?;
        self.position = position;
        Ok(())
    }

    /// Moves the cursor forward by `len` bytes.
    ///
    /// # Errors
    /// The input is short.
    pub fn skip(&mut self, len: usize) -> Result<()> {
        self.take(len).map(drop)
    }

    /// Runs `read` without moving the cursor.
    ///
    /// # Errors
    /// Those of `read`.
    pub fn peek<T>(&self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        read(&mut self.clone())
    }

    /// Checks that everything has been read.
    ///
    /// # Errors
    /// Bytes are left.
    pub fn expect_end(&self) -> Result<()> {
        match self.remaining() {
            0 => Ok(()),
            left => Err(self.error(ErrorKind::TrailingBytes(left))),
        }
    }

    /// Makes an error at the cursor, for input that breaks a rule of the application.
    pub fn reject(&self, reason: impl Into<String>) -> Error {
        self.error(ErrorKind::Rejected(reason.into()))
    }

    /// Reads one `u8`.
    ///
    /// # Errors
    /// The input is short.
    pub fn read_u8(&mut self) -> Result<u8> {
        Ok(self.take(1)?.get_u8())
    }

    /// Reads one `i8`.
    ///
    /// # Errors
    /// The input is short.
    pub fn read_i8(&mut self) -> Result<i8> {
        self.read_u8().map(u8::cast_signed)
    }

    read_numbers! {
        read_u16: u16 = get_u16 | get_u16_le;
        read_i16: i16 = get_i16 | get_i16_le;
        read_u32: u32 = get_u32 | get_u32_le;
        read_i32: i32 = get_i32 | get_i32_le;
        read_u64: u64 = get_u64 | get_u64_le;
        read_i64: i64 = get_i64 | get_i64_le;
        read_f32: f32 = get_f32 | get_f32_le;
        read_f64: f64 = get_f64 | get_f64_le;
    }

    /// Reads an unsigned integer of `len` bytes.
    ///
    /// # Errors
    /// `len` is not 1 to 8, or the input is short.
    pub fn read_uint(&mut self, len: usize, order: ByteOrder) -> Result<u64> {
        format::check_int_len(len).map_err(|kind| self.error(kind))?;
        let mut bytes = self.take(len)?;
        Ok(match order {
            ByteOrder::Big => bytes.get_uint(len),
            ByteOrder::Little => bytes.get_uint_le(len),
        })
    }

    /// Reads a two's complement integer of `len` bytes.
    ///
    /// # Errors
    /// `len` is not 1 to 8, or the input is short.
    pub fn read_int(&mut self, len: usize, order: ByteOrder) -> Result<i64> {
        self.read_uint(len, order).map(|raw| format::sign_extend(raw, len))
    }

    /// Reads a byte that is 0 or 1.
    ///
    /// # Errors
    /// The byte has another value, or the input is short.
    pub fn read_bool(&mut self) -> Result<bool> {
        match self.unread().first() {
            Some(&byte @ 2..) => Err(self.error(ErrorKind::InvalidBool(byte))),
            _ => Ok(self.read_u8()? == 1),
        }
    }

    /// Reads an unsigned LEB128 varint.
    ///
    /// # Errors
    /// It is over 64 bits or not in its shortest form, or the input is short.
    pub fn read_varint(&mut self) -> Result<u64> {
        let mut value = 0;
        for (index, &byte) in self.unread().iter().enumerate() {
            // The tenth byte has room for bit 63 alone, and a last byte of 0 adds nothing.
            if (index == 9 && byte > 1) || (index > 0 && byte == 0) {
                return Err(self.error(ErrorKind::OverlongVarint));
            }
            value |= u64::from(byte & !VARINT_MORE) << (7 * index);
            if byte & VARINT_MORE == 0 {
                self.position += index + 1;
                return Ok(value);
            }
        }
        Err(self.truncated(self.remaining() as u64 + 1))
    }

    /// Reads a zigzag varint, in which 0, 1, 2, 3 stand for 0, -1, 1, -2.
    ///
    /// # Errors
    /// As [`read_varint`](Self::read_varint).
    pub fn read_signed_varint(&mut self) -> Result<i64> {
        let zigzag = self.read_varint()?;
        Ok((zigzag >> 1).cast_signed() ^ -(zigzag & 1).cast_signed())
    }

    /// Reads `len` bytes without copying them.
    ///
    /// # Errors
    /// The input is short.
    pub fn read_bytes(&mut self, len: usize) -> Result<Bytes> {
        self.skip(len)?;
        Ok(self.input.slice(self.position - len..self.position))
    }

    /// Reads a varint length, then that many bytes without copying them.
    ///
    /// # Errors
    /// The length is overlong, or the input is short.
    pub fn read_prefixed_bytes(&mut self) -> Result<Bytes> {
        self.all_or_nothing(|reader| {
            let len = reader.read_len()?;
            reader.read_bytes(len)
        })
    }

    /// Reads all that remains without copying it.
    pub fn read_rest(&mut self) -> Bytes {
        let start = std::mem::replace(&mut self.position, self.input.len());
        self.input.slice(start..)
    }

    /// Reads the bytes before the next `delimiter` without copying them, and skips the delimiter.
    ///
    /// # Errors
    /// The delimiter is empty or does not occur.
    pub fn read_until(&mut self, delimiter: &[u8]) -> Result<Bytes> {
        format::require(!delimiter.is_empty(), || "the delimiter is empty".into())
            .map_err(|kind| self.error(kind))?;
        let found = format::find(self.unread(), delimiter);
        let len = found.ok_or_else(|| self.error(ErrorKind::DelimiterMissing(self.remaining())))?;
        let bytes = self.read_bytes(len)?;
        self.position += delimiter.len();
        Ok(bytes)
    }

    /// Reads a varint length, then a string of that many bytes.
    ///
    /// # Errors
    /// The length is overlong, the string is not UTF-8, or the input is short.
    pub fn read_prefixed_str(&mut self) -> Result<String> {
        self.all_or_nothing(|reader| {
            let len = reader.read_len()?;
            utf8(reader.offset(), reader.take(len)?)
        })
    }

    /// Reads a field of `len` bytes and returns the string before its first NUL, or all of it.
    ///
    /// # Errors
    /// The string is not UTF-8, or the input is short.
    pub fn read_fixed_str(&mut self, len: usize) -> Result<String> {
        self.all_or_nothing(|reader| {
            let offset = reader.offset();
            let field = reader.take(len)?;
            utf8(offset, &field[..field.iter().position(|&byte| byte == 0).unwrap_or(len)])
        })
    }

    /// Reads a string and the NUL that ends it.
    ///
    /// # Errors
    /// There is no NUL, or the string is not UTF-8.
    pub fn read_nul_str(&mut self) -> Result<String> {
        self.all_or_nothing(|reader| utf8(reader.offset(), &reader.read_until(&[0])?))
    }

    /// Reads a varint count, then calls `read_item` that many times.
    ///
    /// The list grows as items are read, so a false count reserves nothing.
    ///
    /// # Errors
    /// The count is overlong or more than the bytes left, an item fails or takes no bytes, or the
    /// list is deeper than [`MAX_DEPTH`](super::MAX_DEPTH).
    pub fn read_list<T>(
        &mut self,
        mut read_item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut list = Self { depth: self.inner_depth()?, ..self.clone() };
        let mut items = Vec::new();
        for _ in 0..list.read_len()? {
            let start = list.position;
            items.push(read_item(&mut list)?);
            format::check_item_advanced(start, list.position).map_err(|kind| list.error(kind))?;
        }
        self.seek(list.position)?;
        Ok(items)
    }

    /// Reads a message's tag and length, and returns the tag and a reader confined to the body.
    /// It may fail half-way, so the caller must be able to rewind.
    pub(super) fn read_envelope(&mut self) -> Result<(u64, Self)> {
        let depth = self.inner_depth()?;
        let tag = self.read_varint()?;
        let input = self.read_prefixed_bytes()?;
        let origin = self.offset() - input.len();
        Ok((tag, Self { input, position: 0, origin, depth }))
    }

    /// Runs a read of several steps, and keeps its progress only if it succeeds.
    pub(super) fn all_or_nothing<T>(
        &mut self,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let start = self.position;
        read(self).inspect_err(|_| self.position = start)
    }

    pub(super) fn take(&mut self, len: usize) -> Result<&[u8]> {
        if len > self.remaining() {
            return Err(self.truncated(len as u64));
        }
        self.position += len;
        Ok(&self.input[self.position - len..self.position])
    }

    /// The cursor, counted from the start of the outermost input.
    pub(super) fn offset(&self) -> usize {
        self.origin + self.position
    }

    pub(super) fn error(&self, kind: ErrorKind) -> Error {
        Error::new(self.offset(), kind)
    }

    /// Reads a length or a count that the rest of the input can back.
    fn read_len(&mut self) -> Result<usize> {
        let claimed = self.read_varint()?;
        let len = usize::try_from(claimed).ok().filter(|&len| len <= self.remaining());
        len.ok_or_else(|| self.truncated(claimed))
    }

    fn inner_depth(&self) -> Result<usize> {
        format::one_deeper(self.depth).map_err(|kind| self.error(kind))
    }

    fn unread(&self) -> &[u8] {
        &self.input[self.position..]
    }

    fn truncated(&self, needed: u64) -> Error {
        self.error(ErrorKind::Truncated { needed, remaining: self.remaining() })
    }
}

fn utf8(offset: usize, bytes: &[u8]) -> Result<String> {
    str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
        let bad = error.valid_up_to();
        Error::new(offset + bad, ErrorKind::InvalidUtf8(bytes[bad]))
    })
}
