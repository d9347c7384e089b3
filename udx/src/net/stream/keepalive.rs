//! A stream's part in the rounds in which keepalives leave together.

use std::sync::Arc;

use super::{Locked, Stream};
use crate::net::shared::Shared;
use crate::net::socket::Socket;
use crate::policy::MAX_ROUND;
use crate::proto::Time;

impl Locked<'_> {
    pub fn review_keepalive(&mut self, now: Time) {
        let Some(interval) = self.connection.take_beat() else { return };
        if self.stream.udx.keepalive_rounds.lock().start(now, interval) {
            let udx = Arc::clone(&self.stream.udx);
            self.later(move || hold_round(&udx));
        }
    }
}

fn hold_round(udx: &Shared<Stream, Socket>) {
    if udx.ids.lock().open_count() > MAX_ROUND {
        return;
    }
    for stream in udx.sockets().iter().flat_map(|socket| socket.streams()) {
        let (mut state, now) = (stream.lock(), udx.now());
        state.connection.hasten_keepalive(now);
        state.request_transmit();
    }
}
