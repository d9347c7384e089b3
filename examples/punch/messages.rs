//! What a peer and the rendezvous say on the stream between them.
//!
//! After its `Hello`, a peer sends an empty frame whenever its stream stalls. For each of those,
//! and for each move that it sees, the rendezvous gives the other peer a new `Introduction`.

use udx::codec::{self, ByteOrder, Reader, TypedMessage, Writer};

pub struct Hello {
    pub topic: String,
    /// The id of the peer's stream to the relay.
    pub id: u32,
}

impl TypedMessage for Hello {
    const TAG: u64 = 1;

    fn encode_body(&self, body: &mut Writer) -> codec::Result<()> {
        body.write_prefixed_str(&self.topic);
        body.write_u32(self.id, ByteOrder::Little);
        Ok(())
    }

    fn decode_body(body: &mut Reader) -> codec::Result<Self> {
        Ok(Self { topic: body.read_prefixed_str()?, id: body.read_u32(ByteOrder::Little)? })
    }
}

pub struct Introduction {
    /// Where the other peer is, as seen from outside its NAT.
    pub addr: String,
    /// The id of the relay's leg that leads to the other peer.
    pub leg: u32,
}

impl TypedMessage for Introduction {
    const TAG: u64 = 2;

    fn encode_body(&self, body: &mut Writer) -> codec::Result<()> {
        body.write_prefixed_str(&self.addr);
        body.write_u32(self.leg, ByteOrder::Little);
        Ok(())
    }

    fn decode_body(body: &mut Reader) -> codec::Result<Self> {
        Ok(Self { addr: body.read_prefixed_str()?, leg: body.read_u32(ByteOrder::Little)? })
    }
}
