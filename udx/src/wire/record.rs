//! What the payload of a DATA packet holds on a stream that carries channels: whole records.

const MAGIC: [u8; 4] = *b"UDXC";
const VERSION: u8 = 1;

/// The kind, the length of the body, a channel and a value: 1, 2, 6 and 7 bytes.
pub const RECORD_HEADER_LEN: usize = 16;
/// The longest record but for a piece and a CLOSE.
pub const MAX_CONTROL_LEN: usize = RECORD_HEADER_LEN + 4;
/// With its header it fits the smallest packet.
pub const MAX_REASON_LEN: usize = 1024;
/// A single byte that stands for nothing.
pub const PADDING: u8 = 0;

const PIECE: u8 = 1;
const LAST_PIECE: u8 = 2;
const READ: u8 = 3;
const RESET: u8 = 4;
const STOP: u8 = 5;
const CHANNELS: u8 = 6;
const ALLOWANCE: u8 = 7;
const CLOSE: u8 = 8;
/// Kinds from here on are for later versions, and are skipped.
const FIRST_OPTIONAL: u8 = 128;

/// What comes before a side's first record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Preface {
    /// Random, so that a peer which only echoes is found out.
    pub nonce: u64,
}

impl Preface {
    pub const LEN: usize = 16;

    /// Splits off the preface, or says why there is none. The three reserved bytes are ignored.
    pub fn parse(bytes: &[u8]) -> Result<(Self, &[u8]), &'static str> {
        let no_preface = "its first bytes are not the preface of channels";
        let (preface, rest) = bytes.split_first_chunk::<{ Self::LEN }>().ok_or(no_preface)?;
        match preface.as_chunks::<4>().0 {
            [MAGIC, [VERSION, ..], ..] => {
                Ok((Self { nonce: (u128::from_le_bytes(*preface) >> 64) as u64 }, rest))
            }
            [MAGIC, ..] => Err("it speaks another version of channels than 1"),
            _ => Err(no_preface),
        }
    }

    pub fn to_bytes(self) -> [u8; Self::LEN] {
        let start = u128::from(u32::from_le_bytes(MAGIC)) | u128::from(VERSION) << 32;
        (start | u128::from(self.nonce) << 64).to_le_bytes()
    }
}

/// `channel` is twice the channel's number, plus 1 if the record's sender opened it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Record<'a> {
    Piece {
        channel: u64,
        offset: u64,
        bytes: &'a [u8],
        is_last: bool,
    },
    /// The application has read up to `offset`.
    Read {
        channel: u64,
        offset: u64,
    },
    /// The sender will send no more, and what it has sent is incomplete.
    Reset {
        channel: u64,
        code: u32,
    },
    /// Nothing past `offset` will be read.
    Stop {
        channel: u64,
        offset: u64,
        code: u32,
    },
    /// How many channels the receiver may have opened in all.
    Channels {
        count: u64,
    },
    /// How much may be unread on a channel. The one with the highest `serial` holds.
    Allowance {
        serial: u64,
        initial: u32,
        most: u32,
    },
    Close {
        code: u32,
        reason: &'a [u8],
    },
}

impl<'a> Record<'a> {
    /// Takes the next record off `bytes`, or says what is wrong with it.
    pub fn parse(bytes: &mut &'a [u8]) -> Result<Option<Self>, &'static str> {
        loop {
            *bytes = &bytes[bytes.iter().take_while(|&&byte| byte == PADDING).count()..];
            if bytes.is_empty() {
                return Ok(None);
            }
            let cut_short = "a record runs past the end of its packet";
            let (header, rest) = bytes.split_first_chunk().ok_or(cut_short)?;
            let header = u128::from_le_bytes(*header);
            let (body, rest) =
                rest.split_at_checked(((header >> 8) as u16).into()).ok_or(cut_short)?;
            *bytes = rest;
            if (header as u8) < FIRST_OPTIONAL {
                let (channel, value) =
                    ((header >> 24) as u64 & (u64::MAX >> 16), (header >> 72) as u64);
                return Self::of(header as u8, channel, value, body).map(Some);
            }
        }
    }

    fn of(kind: u8, channel: u64, value: u64, body: &'a [u8]) -> Result<Self, &'static str> {
        let narrow = || u32::try_from(value).map_err(|_| "a code or an allowance is over 32 bits");
        let number = body.try_into().ok().map(u32::from_le_bytes);
        Ok(match (kind, body, number) {
            (PIECE | LAST_PIECE, bytes, _) => {
                Self::Piece { channel, offset: value, bytes, is_last: kind == LAST_PIECE }
            }
            (READ, [], _) => Self::Read { channel, offset: value },
            (RESET, [], _) => Self::Reset { channel, code: narrow()? },
            (STOP, _, Some(code)) => Self::Stop { channel, offset: value, code },
            (CHANNELS, [], _) => Self::Channels { count: value },
            (ALLOWANCE, _, Some(initial)) => {
                Self::Allowance { serial: channel, initial, most: narrow()? }
            }
            (CLOSE, reason, _) if reason.len() <= MAX_REASON_LEN => {
                Self::Close { code: narrow()?, reason }
            }
            (READ..=CLOSE, ..) => return Err("a record has the wrong length for its kind"),
            _ => return Err("a record is of an unknown kind"),
        })
    }

    /// Shows the record's bytes to `sink`, in two parts.
    pub fn write(&self, mut sink: impl FnMut(&[u8])) {
        let (kind, channel, value, body): (_, _, _, &[u8]) = match *self {
            Self::Piece { channel, offset, bytes, is_last } => {
                sink(&Self::piece_header(channel, offset, bytes.len(), is_last));
                return sink(bytes);
            }
            Self::Read { channel, offset } => (READ, channel, offset, &[]),
            Self::Reset { channel, code } => (RESET, channel, code.into(), &[]),
            Self::Stop { channel, offset, code } => (STOP, channel, offset, &code.to_le_bytes()),
            Self::Channels { count } => (CHANNELS, 0, count, &[]),
            Self::Allowance { serial, initial, most } => {
                (ALLOWANCE, serial, most.into(), &initial.to_le_bytes())
            }
            Self::Close { code, reason } => (CLOSE, 0, code.into(), reason),
        };
        sink(&header(kind, body.len(), channel, value));
        sink(body);
    }

    /// For a piece whose `len` bytes the caller has in several parts.
    pub fn piece_header(
        channel: u64,
        offset: u64,
        len: usize,
        is_last: bool,
    ) -> [u8; RECORD_HEADER_LEN] {
        header(if is_last { LAST_PIECE } else { PIECE }, len, channel, offset)
    }
}

fn header(kind: u8, len: usize, channel: u64, value: u64) -> [u8; RECORD_HEADER_LEN] {
    let fields = u128::from(kind) | (len as u128) << 8 | u128::from(channel) << 24;
    (fields | u128::from(value) << 72).to_le_bytes()
}
