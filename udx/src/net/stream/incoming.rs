//! What a driver brings to a stream: packets and timeouts.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::{Event, Firewall, Locked, Stage, Stream};
use crate::error::Error;
use crate::net::socket::{Outbox, Path, Run};
use crate::policy::Trust;
use crate::proto::Time;
use crate::wire::Packet;

impl Stream {
    pub(in crate::net) fn handle_run(self: &Arc<Self>, mut run: Run, outbox: &mut Outbox) {
        while !run.bytes.is_empty() {
            let mut state = self.lock();
            if state.stage != Stage::Open {
                drop(state);
                self.udx.answer_lingering(self.id, &run, outbox);
                return;
            }
            let trust = state.paths.trust(run.now, run.socket, run.from);
            if trust == Trust::Claimant {
                state.look_for_move(&run, trust);
                drop(state);
                self.hear_claim(&run);
                return self.lock().accept(Run { now: self.udx.now(), ..run }, outbox);
            } else if trust != Trust::Stranger {
                state.look_for_move(&run, trust);
                return state.accept(run, outbox);
            }
            let Some(firewall) = state.firewall.clone() else {
                state.look_for_move(&run, trust);
                return state.refuse(&run);
            };
            // The hook sees one packet at a time, since it may make the source the path.
            let packet = run.split_off_front(1);
            state.look_for_move(&packet, trust);
            drop(state);
            if self.ask(firewall, &packet.source()) {
                // The hook may have taken a while, or moved the stream.
                self.lock().accept(Run { now: self.udx.now(), ..packet }, outbox);
            } else {
                self.lock().refuse(&packet);
            }
        }
    }

    /// Returns whether the hook accepts `source`. No lock may be held.
    pub(super) fn ask(self: &Arc<Self>, firewall: Arc<Firewall>, source: &Path) -> bool {
        // The closure owns the hook, since dropping the last reference to it is user code too.
        let verdict = catch_unwind(AssertUnwindSafe(move || firewall(self, source)));
        match verdict {
            Ok(true) => self.lock().note_accepted(source),
            Ok(false) => {}
            Err(_) => self.abort(Error::FirewallPanicked),
        }
        verdict.unwrap_or(false)
    }

    pub(in crate::net) fn handle_timeout(self: &Arc<Self>, now: Time) {
        let mut state = self.lock();
        state.set_timer(None);
        state.connection.handle_timeout(now);
        state.probe_rival_paths(now);
        let unanswered = state.paths.take_unanswered(now);
        state.settle(now);
        drop(state);
        if let Some(challenge) = unanswered {
            self.follow(challenge);
        }
    }
}

impl Locked<'_> {
    fn refuse(&mut self, run: &Run) {
        let (stream, from) = (self.stream.id, run.from);
        let troubles = self.troubles.get_or_insert_default();
        troubles.refused += run.volume().packets as u64;
        // Once for each source in a row, so that a flood does not become a flood of logs.
        if troubles.last_refused.replace((from, run.now)).is_none_or(|(last, _)| last != from) {
            self.later(move || tracing::debug!(stream, %from, "the firewall refused a packet"));
        }
    }

    fn note_accepted(&mut self, source: &Path) {
        let last = &mut self.troubles.get_or_insert_default().last_accepted;
        let is_new =
            last.replace(source.clone()).is_none_or(|last| !last.is(&source.socket, source.addr));
        if is_new && self.stage == Stage::Open {
            self.post(Event::PathAccepted(source.clone()));
        }
    }

    fn accept(mut self, run: Run, outbox: &mut Outbox) {
        self.traffic.on_received(run.volume());
        let is_current = self.paths.current().is_some_and(|path| path.is(run.socket, run.from));
        if self.leg.is_some() {
            if is_current {
                self.on_path_heard(&run);
            }
            return self.forward(run, outbox);
        }
        self.account_memory();
        for datagram in run.packets() {
            let Some(packet) = Packet::parse(datagram) else {
                self.dropped_packets += 1;
                continue;
            };
            if let Some(message) = self.connection.handle_packet(run.now, &packet) {
                self.on_message(message, run.source());
            }
            self.handle_path_payload(&run, &packet, is_current);
        }
        if is_current {
            self.on_path_heard(&run);
        }
        self.settle(run.now);
    }
}
