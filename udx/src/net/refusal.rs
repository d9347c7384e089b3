//! Stateless refusals: a socket that has listened sends them, and any socket may get them.

use super::socket::{Path, Run, Socket};
use crate::wire::{Packet, Reason, Refusal};

impl Socket {
    /// Sends `refusal` if the socket has ever listened, and has not sent too many of late.
    pub(super) fn refuse(&self, refusal: Refusal, to: &Path) {
        let has_listened = self.dials.lock().has_listened();
        if has_listened && self.refusals.lock().spend(self.udx.now(), refusal.proof != 0) {
            let datagram = refusal.to_bytes();
            // A failure is one more kind of loss.
            let _ = self.send(to.envelope(datagram.len()), &datagram);
        }
    }

    /// `run` is for an id that is neither open nor lingering. It gets one answer at most.
    pub(super) fn refuse_packets(&self, run: &Run) {
        let refusals = run.packets().filter_map(|it| Refusal::of_packet(&Packet::parse(it)?));
        if let Some(refusal) = refusals.max_by_key(|refusal| refusal.proof) {
            self.refuse(refusal, &run.source());
        }
    }

    /// Returns `false` if the datagram is the application's.
    pub(super) fn handle_refusal(&self, datagram: &[u8], from: &Path) -> bool {
        let Some(refusal) = Refusal::parse(datagram) else { return false };
        let ids = match refusal.reason {
            Reason::UnknownStream => self.refusals.lock().streams_to((from.addr, refusal.id)),
            Reason::BacklogFull => {
                self.dials.lock().on_backlog_full(from.addr, refusal.id, refusal.proof);
                Vec::new()
            }
        };
        let streams = ids.iter().filter_map(|&id| self.udx.ids.lock().get(id).cloned());
        streams.for_each(|stream| stream.handle_refusal(refusal, from));
        !ids.is_empty() || self.dials.lock().is_used()
    }
}
