//! Single packets that ask one address a question, or answer one: does it receive, is the peer
//! still there, and does its socket really not know the stream?

use super::Connection;
use crate::proto::path::{Echoes, Path, Token};
use crate::proto::random::Random;
use crate::proto::time::Time;
use crate::proto::transmit::Transmit;
use crate::wire::{Flags, HEADER_LEN, Header, Packet, Refusal};

/// More than a peer and every former path have reason to ask for at once. The rest are dropped.
const MAX_DUE: usize = 16;

#[derive(Clone, Copy, Debug)]
struct Probe {
    path: Path,
    /// The peer's id on that path.
    id: u32,
    flags: Flags,
    token: Option<Token>,
}

/// A refusal may be forged, or may have been overtaken by the peer's first packets. So it only
/// prompts a heartbeat with a token, and the refusal of that is believed.
#[derive(Clone, Copy, Debug)]
struct Inquiry {
    token: u64,
    /// The next refusal that may prompt a heartbeat.
    next_at: Time,
}

#[derive(Debug, Default)]
pub(super) struct Probes {
    due: Vec<Probe>,
    inquiry: Option<Inquiry>,
}

impl Connection {
    pub(super) fn queue_probe(&mut self, path: Path, id: u32, flags: Flags, token: Option<Token>) {
        let due = &mut self.probes.get_or_insert_default().due;
        if due.len() < MAX_DUE {
            due.push(Probe { path, id, flags, token });
        }
    }

    pub(super) fn has_probe_due(&self) -> bool {
        self.probes.as_ref().is_some_and(|probes| !probes.due.is_empty())
    }

    pub(super) fn write_probe(&mut self, out: &mut Vec<u8>) -> Option<Transmit> {
        let due = &mut self.probes.as_mut().filter(|probes| !probes.due.is_empty())?.due;
        let Probe { path, id, flags, token } = due.remove(0);
        self.probes.take_if(|probes| probes.due.is_empty() && probes.inquiry.is_none());
        Header { id, ..self.header(flags) }.write(out);
        out.extend(token.iter().flatten());
        Some(Transmit { path, segment_len: out.len(), may_fragment: false, confirm: None })
    }

    /// Acts on what a heartbeat or an ACK carries: a token, its echo, or the peer's id.
    pub(super) fn handle_probe(&mut self, packet: &Packet, from: &Path, is_current: bool) {
        if let Some(id) = packet.sender_id().filter(|_| is_current && self.validation.is_some()) {
            self.correct_remote_id(id);
        }
        let token = Token::try_from(packet.payload).ok().filter(|_| self.outcome().is_none());
        let Some(token) = token else { return };
        if packet.header.flags.has(Flags::HEARTBEAT) {
            // Both ends may be validating. The echo is no longer than what it answers.
            let validation = self.validation.as_mut().filter(|_| is_current);
            if validation.is_none_or(|it| it.spend(HEADER_LEN + token.len(), true)) {
                self.queue_probe(*from, self.remote.current, Flags::BARE_ACK, Some(token));
            }
        } else if packet.header.flags == Flags::BARE_ACK {
            self.validation.take_if(|validation| validation.token == token);
            if self.validation.is_none() {
                self.echoes = Echoes::Yes;
            }
        }
    }

    /// The peer has told its id only after the stream followed it.
    pub(in crate::proto) fn correct_remote_id(&mut self, id: u32) {
        if std::mem::replace(&mut self.remote.current, id) != id {
            (self.reported.is_remote_id_stale, self.is_heartbeat_due) = (true, true);
            self.end_inquiry();
        }
    }

    /// Finds out whether the peer of a roaming stream echoes, before anything depends on it.
    pub(super) fn ask_for_echo(&mut self, path: &Path, random: &mut Random) {
        if self.is_roaming && self.outcome().is_none() && self.echoes.take_question() {
            let token = random.draw().to_le_bytes();
            self.queue_probe(*path, self.remote.current, Flags::HEARTBEAT, Some(token));
        }
    }

    /// The socket at the end of `from` says that it does not know a stream, which may be this one.
    pub fn handle_refusal(
        &mut self,
        now: Time,
        refusal: &Refusal,
        from: &Path,
        random: &mut Random,
    ) {
        if self.outcome().is_some() || !self.paths.is_on(from) || self.remote.current != refusal.id
        {
            return;
        }
        let inquiry = self.probes.as_ref().and_then(|probes| probes.inquiry);
        // A listener refuses a cookie only if it can never open a stream.
        let proofs = [inquiry.map(|it| it.token), self.confirm.as_ref().map(|it| it.cookie)];
        // With no handshake, a peer that has yet to open its stream does not know it either.
        let was_known = self.has_met_remote && self.has_heard_peer && self.validation.is_none();
        if refusal.proof != 0 && proofs.contains(&Some(refusal.proof)) {
            self.on_refused(now);
        } else if was_known && inquiry.is_none_or(|it| it.next_at <= now) {
            let token = inquiry.map_or_else(|| random.draw(), |earlier| earlier.token);
            let next_at = now + self.pto();
            self.probes.get_or_insert_default().inquiry = Some(Inquiry { token, next_at });
            self.queue_probe(*from, refusal.id, Flags::HEARTBEAT, Some(token.to_le_bytes()));
        }
    }

    /// For when the path or the peer's id changes.
    pub(super) fn end_inquiry(&mut self) {
        self.probes.iter_mut().for_each(|probes| probes.inquiry = None);
    }
}
