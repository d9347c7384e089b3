//! Packets that wait for no turn: answers, last packets and what is relayed. They are gathered into
//! batches, however they arrived.

use std::ops::Range;

use super::StreamKey;
use crate::datagram::{Envelope, SendOptions};
use crate::proto::{MAX_BATCH_LEN, MAX_BATCH_PACKETS, Path, SocketKey};
use crate::wire::{self, Header};

/// The room that an emptied outbox keeps, which is more than a driver's turn fills.
const KEPT_BYTES: usize = 128 << 10;
const KEPT_BATCHES: usize = 32;

/// Where a batch goes.
#[derive(Clone, Copy, Debug)]
pub struct Transmit {
    pub socket: SocketKey,
    pub envelope: Envelope,
    /// The stream to tell if the system refuses.
    pub owner: Option<StreamKey>,
}

impl Transmit {
    pub fn new(path: &Path, segment_len: usize, options: SendOptions) -> Self {
        let envelope = Envelope { to: path.addr, from: path.local_ip, segment_len, options };
        Self { socket: path.socket, envelope, owner: None }
    }
}

#[derive(Default)]
pub struct Outbox {
    bytes: Vec<u8>,
    batches: Vec<(Transmit, Range<usize>)>,
}

impl Outbox {
    pub fn is_empty(&self) -> bool {
        self.batches.is_empty()
    }

    pub fn batches(&self) -> impl Iterator<Item = (&Transmit, &[u8])> {
        self.batches.iter().map(|(transmit, range)| (transmit, &self.bytes[range.clone()]))
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.batches.clear();
        self.bytes.shrink_to(KEPT_BYTES);
        self.batches.shrink_to(KEPT_BATCHES);
    }

    pub(super) fn push(&mut self, datagram: &[u8], to: &Path) {
        self.push_owned(datagram, to, None);
    }

    pub(super) fn push_owned(&mut self, datagram: &[u8], to: &Path, owner: Option<StreamKey>) {
        self.bytes.extend_from_slice(datagram);
        self.add_to_batch(datagram.len(), to, owner);
    }

    pub(super) fn push_header(&mut self, header: &Header, to: &Path) {
        header.write(&mut self.bytes);
        self.add_to_batch(wire::HEADER_LEN, to, None);
    }

    /// Queues `packet`, which has at least a header, for the stream with this `id`.
    pub(super) fn push_relayed(&mut self, packet: &[u8], to: &Path, id: u32) {
        let start = self.bytes.len();
        self.push(packet, to);
        wire::readdress(&mut self.bytes[start..], id);
    }

    /// Has all that is queued sent this many times in all.
    pub(super) fn repeat(&mut self, times: usize) {
        let once = self.batches.len();
        (1..times).for_each(|_| self.batches.extend_from_within(..once));
    }

    /// Adds the last `len` bytes to the last batch, if one send can carry both.
    fn add_to_batch(&mut self, len: usize, to: &Path, owner: Option<StreamKey>) {
        let end = self.bytes.len();
        if let Some((Transmit { socket, envelope, owner: None }, range)) = self.batches.last_mut()
            && (*socket, envelope.to, envelope.from, owner)
                == (to.socket, to.addr, to.local_ip, None)
            && range.end + len == end
            && range.len().is_multiple_of(envelope.segment_len)
            && len <= envelope.segment_len
            && range.len() + len <= MAX_BATCH_LEN.min(MAX_BATCH_PACKETS * envelope.segment_len)
        {
            range.end = end;
        } else {
            let transmit = Transmit { owner, ..Transmit::new(to, len, SendOptions::default()) };
            self.batches.push((transmit, end - len..end));
        }
    }
}
