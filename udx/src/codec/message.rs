//! Tagged, length-prefixed messages.

use bytes::Bytes;

use super::error::{Error, ErrorKind, Result};
use super::reader::Reader;
use super::writer::Writer;

/// A type that travels as a varint tag, a varint length and a body.
///
/// A body may hold other messages, written with [`Writer::write_message`] and read with
/// [`Reader::read_message`], down to [`MAX_DEPTH`](super::MAX_DEPTH). The
/// [module's documentation](super) has an example.
pub trait TypedMessage: Sized {
    /// The number that tells this type from the protocol's others. Below 128 it takes one byte.
    const TAG: u64;

    /// Writes the fields, without the tag and the length.
    ///
    /// # Errors
    /// Those of the writes, or one made with [`Writer::reject`].
    fn encode_body(&self, body: &mut Writer) -> Result<()>;

    /// Reads the fields from a reader that holds the body and nothing else.
    ///
    /// Bytes left unread are an error. To let later versions of the type append fields, end with
    /// [`Reader::read_rest`].
    ///
    /// # Errors
    /// Those of the reads, or one made with [`Reader::reject`].
    fn decode_body(body: &mut Reader) -> Result<Self>;
}

/// Turns a message into bytes: its tag, its length and its body.
///
/// # Errors
/// As [`Writer::write_message`].
pub fn encode<M: TypedMessage>(message: &M) -> Result<Bytes> {
    let mut writer = Writer::new();
    writer.write_message(message)?;
    Ok(writer.into_bytes())
}

/// Turns bytes that hold exactly one message of type `M` into that message.
///
/// # Errors
/// As [`Reader::read_message`], or bytes follow the message.
pub fn decode<M: TypedMessage>(input: Bytes) -> Result<M> {
    let mut reader = Reader::new(input);
    let message = reader.read_message()?;
    reader.expect_end()?;
    Ok(message)
}

pub(super) fn decode_whole_body<M: TypedMessage>(mut body: Reader) -> Result<M> {
    let message = M::decode_body(&mut body)?;
    body.expect_end()?;
    Ok(message)
}

impl Reader {
    /// Reads a message of type `M`.
    ///
    /// # Errors
    /// The tag is another type's, the tag or length is overlong, the input is short, the body
    /// fails to decode or is not read to its end, or the message is deeper than
    /// [`MAX_DEPTH`](super::MAX_DEPTH).
    pub fn read_message<M: TypedMessage>(&mut self) -> Result<M> {
        let offset = self.offset();
        self.all_or_nothing(|reader| match reader.read_envelope()? {
            (tag, body) if tag == M::TAG => decode_whole_body(body),
            (found, _) => Err(Error::new(offset, ErrorKind::WrongTag { expected: M::TAG, found })),
        })
    }

    /// Skips a message of any type without looking at its body, and returns its tag.
    ///
    /// # Errors
    /// The tag or length is overlong, the input is short, or the message is deeper than
    /// [`MAX_DEPTH`](super::MAX_DEPTH).
    pub fn skip_message(&mut self) -> Result<u64> {
        self.all_or_nothing(Self::read_envelope).map(|(tag, _)| tag)
    }
}

impl Writer {
    /// Writes a message's tag, length and body.
    ///
    /// # Errors
    /// The body fails to encode, or the message is deeper than [`MAX_DEPTH`](super::MAX_DEPTH).
    pub fn write_message<M: TypedMessage>(&mut self, message: &M) -> Result<()> {
        let body = self.nested(|body| message.encode_body(body))?;
        self.write_varint(M::TAG);
        self.write_prefixed_bytes(&body);
        Ok(())
    }
}
