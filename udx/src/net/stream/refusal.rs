//! Believing a peer's socket that says it does not know the stream.
//!
//! A refusal may be forged, or may have been overtaken by the peer's first packets. So it only
//! prompts a heartbeat with a token, and the refusal of that is believed.

use std::sync::Arc;

use super::{Locked, Stream};
use crate::net::socket::Path;
use crate::proto::Time;
use crate::wire::{Flags, Refusal};

#[derive(Clone, Copy)]
pub(super) struct Inquiry {
    token: u64,
    /// The next refusal that may prompt a heartbeat.
    next_at: Time,
}

impl Stream {
    pub(in crate::net) fn handle_refusal(self: &Arc<Self>, refusal: Refusal, from: &Path) {
        let (mut state, now) = (self.lock(), self.udx.now());
        if !(state.is_open_and_no_leg() && state.is_on(from) && state.remote_id == refusal.id) {
            return;
        }
        let inquiry = state.troubles.as_ref().and_then(|troubles| troubles.inquiry);
        // A listener refuses a cookie only if it can never open a stream.
        let proofs = [inquiry.map(|it| it.token), state.confirm.as_ref().map(|it| it.cookie)];
        if refusal.proof != 0 && proofs.contains(&Some(refusal.proof)) {
            state.connection.on_refused(now);
            state.settle(now);
        } else if state.was_known_to_peer() && inquiry.is_none_or(|it| it.next_at <= now) {
            state.inquire(now, inquiry, from);
        }
    }
}

impl Locked<'_> {
    /// With no handshake, a peer that has yet to open its stream does not know it either.
    fn was_known_to_peer(&self) -> bool {
        self.has_met_remote && self.connection.has_heard_peer() && self.validation.is_none()
    }

    fn inquire(&mut self, now: Time, earlier: Option<Inquiry>, path: &Path) {
        let token = earlier.map_or_else(|| self.stream.udx.random(), |earlier| earlier.token);
        let (next_at, id) = (now + self.connection.pto(), self.remote_id);
        self.troubles.get_or_insert_default().inquiry = Some(Inquiry { token, next_at });
        self.send_unnumbered(now, (path, id), Flags::HEARTBEAT, &token.to_le_bytes());
    }

    /// Lets refusals find the stream by its present path and peer.
    pub fn expect_refusals(&self) {
        if let Some(path) = self.paths.current() {
            path.socket.refusals.lock().add_stream((path.addr, self.remote_id), self.stream.id);
        }
    }

    /// Must come before the path or the peer's id changes.
    pub fn ignore_refusals(&mut self) {
        self.troubles.iter_mut().for_each(|troubles| troubles.inquiry = None);
        if let Some(path) = self.paths.current() {
            path.socket.refusals.lock().remove_stream((path.addr, self.remote_id), self.stream.id);
        }
    }
}
