//! The codec's error type.

use std::{fmt, io};

/// A result whose error is the codec's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a value could not be read or written, and where.
///
/// It converts to an [`io::Error`] of kind `InvalidInput` for [`ErrorKind::InvalidArgument`] and
/// [`ErrorKind::TagInUse`], and of kind `InvalidData` otherwise. It is never `UnexpectedEof`,
/// because a short message does not mean that its stream has ended.
///
/// ```
/// use udx::codec::{ByteOrder::Big, Reader};
///
/// let mut reader = Reader::new(vec![1, 2, 3]);
/// reader.skip(1)?;
/// let error = reader.read_u32(Big).unwrap_err();
/// assert_eq!(error.to_string(), "the input is short: 4 bytes needed, 2 left (at offset 1)");
/// assert_eq!((error.offset(), reader.position()), (1, 1));
/// # Ok::<(), udx::codec::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    offset: usize,
    kind: ErrorKind,
}

/// The cause of a codec [`Error`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The input, or the body of the enclosing message, ends inside a value.
    #[error("the input is short: {needed} bytes needed, {remaining} left")]
    #[non_exhaustive]
    Truncated {
        /// The least that the value needs.
        needed: u64,
        /// How many bytes there are.
        remaining: usize,
    },
    /// This many bytes are left where the input or a message's body should have ended.
    #[error("{0} bytes are left over")]
    TrailingBytes(usize),
    /// A varint is over 64 bits, or longer than its value needs.
    #[error("the varint is over 64 bits or longer than its value needs")]
    OverlongVarint,
    /// A bool has this value, which is neither 0 nor 1.
    #[error("{0} is not a bool")]
    InvalidBool(u8),
    /// A string stops being UTF-8 at a byte of this value.
    #[error("the string is not UTF-8 from byte {0:#04x} on")]
    InvalidUtf8(u8),
    /// The delimiter, or a string's NUL, is not among this many bytes that remain.
    #[error("no delimiter in the {0} bytes left")]
    DelimiterMissing(usize),
    /// Messages and lists nest deeper than this limit.
    #[error("messages and lists nest more than {0} deep")]
    TooDeep(usize),
    /// The message is of another type than the one asked for.
    #[error("expected a message with tag {expected}, found tag {found}")]
    #[non_exhaustive]
    WrongTag {
        /// The tag of the type asked for.
        expected: u64,
        /// The tag in the input.
        found: u64,
    },
    /// The dispatcher has no handler for this tag.
    #[error("no handler for tag {0}")]
    UnknownTag(u64),
    /// The dispatcher already has another type with this tag.
    #[error("tag {0} is registered for another message type")]
    TagInUse(u64),
    /// A width, position or value is out of range. The text names it.
    #[error("{0}")]
    InvalidArgument(String),
    /// The application's own code refused a value, for this reason.
    #[error("{0}")]
    Rejected(String),
}

impl Error {
    pub(super) fn new(offset: usize, kind: ErrorKind) -> Self {
        Self { offset, kind }
    }

    pub(super) fn moved_to(self, offset: usize) -> Self {
        Self { offset, ..self }
    }

    /// Where it went wrong, in bytes from the start of the outermost input or output.
    ///
    /// For a read, this is the innermost value at fault. For a write, it is where the outermost
    /// value would have begun. For [`ErrorKind::TagInUse`], it is 0.
    pub fn offset(&self) -> usize {
        self.offset
    }

    /// What went wrong.
    pub fn kind(&self) -> &ErrorKind {
        &self.kind
    }

    pub(crate) fn io_kind(&self) -> io::ErrorKind {
        match self.kind {
            ErrorKind::InvalidArgument(_) | ErrorKind::TagInUse(_) => io::ErrorKind::InvalidInput,
            _ => io::ErrorKind::InvalidData,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.kind {
            kind @ ErrorKind::TagInUse(_) => kind.fmt(f),
            kind => write!(f, "{kind} (at offset {})", self.offset),
        }
    }
}

impl std::error::Error for Error {}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        Self::new(error.io_kind(), error)
    }
}
