//! Turns an application's messages into bytes and back.
//!
//! - [`Reader`] and [`Writer`] handle numbers, byte slices, strings, lists and bit fields.
//! - [`TypedMessage`] gives a type a tag and a body. [`encode`] and [`decode`] convert one whole
//!   message, as carried by a frame, an unordered message or a datagram.
//! - [`Dispatcher`] decodes a message of any registered type and calls its handlers.
//!
//! Short, overlong or invalid input is an [`Error`] that gives the offset and leaves the cursor
//! where it was. No input causes a panic, and nothing is allocated on the word of a length field.
//! Nothing here does I/O: streams and sockets carry these messages through their methods with
//! `typed` in the name, such as [`write_typed`](crate::WriteHalf::write_typed).
//!
//! ```
//! use udx::codec::{self, ByteOrder::Big, Reader, TypedMessage, Writer};
//!
//! #[derive(Debug, PartialEq)]
//! struct Say {
//!     room: u16,
//!     text: String,
//! }
//!
//! impl TypedMessage for Say {
//!     const TAG: u64 = 1;
//!
//!     fn encode_body(&self, body: &mut Writer) -> codec::Result<()> {
//!         body.write_u16(self.room, Big);
//!         body.write_prefixed_str(&self.text);
//!         Ok(())
//!     }
//!
//!     fn decode_body(body: &mut Reader) -> codec::Result<Self> {
//!         Ok(Self { room: body.read_u16(Big)?, text: body.read_prefixed_str()? })
//!     }
//! }
//!
//! let say = Say { room: 7, text: "hi".into() };
//! let bytes = codec::encode(&say)?;
//! assert_eq!(bytes, b"\x01\x05\x00\x07\x02hi"[..]);
//! assert_eq!(codec::decode::<Say>(bytes)?, say);
//! # Ok::<(), codec::Error>(())
//! ```

mod bits;
mod dispatcher;
mod error;
mod format;
mod message;
mod reader;
#[cfg(test)]
mod tests;
mod writer;

pub use dispatcher::Dispatcher;
pub use error::{Error, ErrorKind, Result};
pub(crate) use format::find;
pub use format::{ByteOrder, MAX_DEPTH};
pub use message::{TypedMessage, decode, encode};
pub use reader::Reader;
pub use writer::Writer;
