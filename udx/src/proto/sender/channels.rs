//! A sender whose new packets are filled by channels. A record cannot be split, so the buffer then
//! holds whole payloads, and between batches at most one of them is unsent.

use super::Sender;
use crate::proto::channels::{Channels, Packets};

impl Sender {
    /// The channels, once the plain bytes that were written before them are all in packets.
    fn active_channels(&self) -> Option<&Channels> {
        self.channels.as_deref().filter(|channels| channels.starts_at() <= self.next_offset)
    }

    pub(super) fn sends_records(&self) -> bool {
        self.active_channels().is_some()
    }

    pub(super) fn has_records(&self) -> bool {
        self.active_channels().is_some_and(Channels::has_records)
    }

    pub fn unsent_on_channels(&self) -> usize {
        self.channels.as_ref().map_or(0, |channels| channels.unsent())
    }

    pub fn show_window_to_channels(&mut self) {
        let room = self.window_room();
        self.channels.iter_mut().for_each(|channels| channels.set_window_room(room));
    }

    /// Has the channels make up to `count` payloads ready.
    pub(super) fn pack(&mut self, count: usize) {
        self.show_window_to_channels();
        let (size, begun) = (self.path.mtu.max_payload(), self.unsent());
        if self.has_records()
            && count > 0
            && begun < size
            && let Some(channels) = &mut self.channels
        {
            channels.fill(&mut Packets::new(&mut self.buffer, size, count, begun));
            if channels.has_ended() {
                self.finish();
            }
        }
    }
}
