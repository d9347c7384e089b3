//! Gathers single packets into batches, however they arrived.

use super::Path;
use crate::proto::{MAX_BATCH_LEN, MAX_BATCH_PACKETS};
use crate::wire;

#[derive(Default)]
pub struct Outbox {
    /// Set while there are packets.
    to: Option<Path>,
    packets: Vec<u8>,
    segment_len: usize,
}

impl Outbox {
    /// Queues `packet`, which has at least a header, for `to`, and for another stream if there is an `id`.
    pub fn push(&mut self, packet: &[u8], to: &Path, id: Option<u32>) {
        if !self.can_append(packet, to) {
            self.flush();
            (self.to, self.segment_len) = (Some(to.clone()), packet.len());
        }
        let start = self.packets.len();
        self.packets.extend_from_slice(packet);
        if let Some(id) = id {
            wire::readdress(&mut self.packets[start..], id);
        }
    }

    fn can_append(&self, packet: &[u8], to: &Path) -> bool {
        let max_len = MAX_BATCH_LEN.min(MAX_BATCH_PACKETS * self.segment_len);
        self.to.as_ref().is_some_and(|current| {
            current.is(&to.socket, to.addr) && current.local_ip == to.local_ip
        }) && self.packets.len().is_multiple_of(self.segment_len)
            && packet.len() <= self.segment_len
            && self.packets.len() + packet.len() <= max_len
    }

    pub fn flush(&mut self) {
        if let Some(to) = self.to.take() {
            // A failure is one more kind of loss.
            let _ = to.socket.send(to.envelope(self.segment_len), &self.packets);
            self.packets.clear();
        }
    }
}
