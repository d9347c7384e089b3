//! What the two ends say.

use std::fmt;

use indicatif::HumanBytes;
use udx::codec::{self, Reader, TypedMessage, Writer};

/// The file's bytes follow, up to the end of the stream or channel.
pub struct Offer {
    pub name: String,
    pub len: u64,
}

impl TypedMessage for Offer {
    const TAG: u64 = 1;

    fn encode_body(&self, body: &mut Writer) -> codec::Result<()> {
        body.write_prefixed_str(&self.name);
        body.write_varint(self.len);
        Ok(())
    }

    fn decode_body(body: &mut Reader) -> codec::Result<Self> {
        Ok(Self { name: body.read_prefixed_str()?, len: body.read_varint()? })
    }
}

/// Everything is on the receiver's disk. An acknowledgement means only that it arrived.
pub struct Saved;

impl TypedMessage for Saved {
    const TAG: u64 = 2;

    fn encode_body(&self, _: &mut Writer) -> codec::Result<()> {
        Ok(())
    }

    fn decode_body(_: &mut Reader) -> codec::Result<Self> {
        Ok(Self)
    }
}

/// A frame with each subfolder's name follows, parents first, and then a channel for each file.
pub struct FolderOffer {
    /// The folder's own name, and the length of all its files together.
    pub whole: Offer,
    pub subfolders: u64,
    pub files: u64,
}

impl TypedMessage for FolderOffer {
    const TAG: u64 = 3;

    fn encode_body(&self, body: &mut Writer) -> codec::Result<()> {
        self.whole.encode_body(body)?;
        body.write_varint(self.subfolders);
        body.write_varint(self.files);
        Ok(())
    }

    fn decode_body(body: &mut Reader) -> codec::Result<Self> {
        let whole = Offer::decode_body(body)?;
        Ok(Self { whole, subfolders: body.read_varint()?, files: body.read_varint()? })
    }
}

impl fmt::Display for Offer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The name may be the peer's, so it is escaped.
        write!(f, "{:?}, {}", self.name, HumanBytes(self.len))
    }
}

impl fmt::Display for FolderOffer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} in {} file{}", self.whole, self.files, if self.files == 1 { "" } else { "s" })
    }
}
