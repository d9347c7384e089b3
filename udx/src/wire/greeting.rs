//! The datagrams of listening and dialling.

/// UDX packets start with 255, and hyperdht's datagrams with 0, 3 or 19.
const MAGIC: [u8; 4] = *b"UDXD";
const VERSION: u8 = 1;
/// All steps are equally long, so that no answer is longer than its question.
pub const GREETING_LEN: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Hello = 1,
    Welcome = 2,
    Confirm = 3,
}

/// One end of the stream to be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Party {
    pub id: u32,
    /// The number of its first packet.
    pub seq: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Greeting {
    pub step: Step,
    pub dialler: Party,
    /// Zero in a HELLO.
    pub listener: Party,
    /// In a HELLO it is the sender's rank, which settles dials that cross.
    pub cookie: u64,
}

impl Greeting {
    pub fn hello(dialler: Party, rank: u64) -> Self {
        Self { step: Step::Hello, dialler, listener: Party::default(), cookie: rank }
    }

    /// Returns `None` for any other datagram. The two reserved bytes are ignored.
    pub fn parse(datagram: &[u8]) -> Option<Self> {
        let (&[MAGIC, [VERSION, step, _, _], a, b, c, d, low, high], []) = datagram.as_chunks()
        else {
            return None;
        };
        let step =
            [Step::Hello, Step::Welcome, Step::Confirm].into_iter().find(|it| *it as u8 == step)?;
        let [a, b, c, d, low, high] = [a, b, c, d, low, high].map(u32::from_le_bytes);
        let (dialler, listener) = (Party { id: a, seq: b }, Party { id: c, seq: d });
        Some(Self { step, dialler, listener, cookie: u64::from(high) << 32 | u64::from(low) })
    }

    pub fn to_bytes(self) -> [u8; GREETING_LEN] {
        let Self { step, dialler, listener, cookie } = self;
        let [a, b, c, d, low, high] = [
            dialler.id,
            dialler.seq,
            listener.id,
            listener.seq,
            cookie as u32,
            (cookie >> 32) as u32,
        ]
        .map(u32::to_le_bytes);
        let words = [MAGIC, [VERSION, step as u8, 0, 0], a, b, c, d, low, high];
        std::array::from_fn(|index| words[index / 4][index % 4])
    }
}
