//! UDX version 1: bytes to packets and back. `docs/protocol.md` describes the format.

mod greeting;
mod header;
mod packet;
mod record;
mod refusal;
mod seq;
#[cfg(test)]
mod tests;

pub use greeting::{Greeting, Party, Step};
pub use header::{Flags, HEADER_LEN, Header, readdress, stream_id};
pub use packet::{MAX_SACK_RANGES, Packet, write_sack_range};
pub use record::{MAX_CONTROL_LEN, MAX_REASON_LEN, PADDING, Preface, RECORD_HEADER_LEN, Record};
pub use refusal::{Reason, Refusal};
pub use seq::Seq;
