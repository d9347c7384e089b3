//! Tokens, by which an address that a stream has roamed to shows that it receives.

use super::Locked;
use crate::net::socket::{Path, Run};
use crate::net::traffic::Volume;
use crate::policy::{Echoes, TOKEN_LEN, Validation};
use crate::proto::Time;
use crate::wire::{self, Flags, HEADER_LEN, Packet};

impl Locked<'_> {
    /// Sends a packet that takes no number at once, by any path and to any id.
    pub fn send_unnumbered(&mut self, now: Time, to: (&Path, u32), flags: Flags, payload: &[u8]) {
        let ((path, id), mut packet) = (to, Vec::new());
        self.connection.write_unnumbered(now, flags, payload, &mut packet);
        wire::readdress(&mut packet, id);
        self.traffic.on_sent(Volume { packets: 1, bytes: packet.len() });
        // A failure is one more kind of loss.
        let _ = path.socket.send(path.envelope(packet.len()), &packet);
    }

    pub fn start_validation(&mut self, received: Option<usize>) {
        let token = || self.stream.udx.random();
        self.validation = received.map(|received| Box::new(Validation::new(token(), received)));
        if self.validation.is_some() {
            self.connection.request_heartbeat();
        }
    }

    /// Acts on what a heartbeat or an ACK carries: a token, its echo, or the peer's id.
    pub fn handle_path_payload(&mut self, run: &Run, packet: &Packet, is_current: bool) {
        let (flags, token) = (packet.header.flags, packet.payload);
        if let Some(id) = packet.sender_id().filter(|_| is_current && self.validation.is_some()) {
            self.correct_remote_id(id);
        }
        if token.len() != TOKEN_LEN || !self.is_open_and_no_leg() {
            return;
        }
        if flags.has(Flags::HEARTBEAT) {
            // Both ends may be validating. The echo is no longer than what it answers.
            let (len, id) = (HEADER_LEN + TOKEN_LEN, self.remote_id);
            if !is_current || self.validation.as_mut().is_none_or(|it| it.spend(len, true)) {
                self.send_unnumbered(run.now, (&run.source(), id), Flags::BARE_ACK, token);
            }
        } else if flags == Flags::BARE_ACK {
            self.validation.take_if(|validation| validation.token == token);
            if self.validation.is_none() {
                self.echoes = Echoes::Yes;
            }
        }
    }

    /// Finds out whether the peer of a roaming stream echoes, before anything depends on it.
    pub fn ask_for_echo(&mut self, run: &Run) {
        if self.is_roaming && self.connection.outcome().is_none() && self.echoes.take_question() {
            let (token, id) = (self.stream.udx.random().to_le_bytes(), self.remote_id);
            self.send_unnumbered(run.now, (&run.source(), id), Flags::HEARTBEAT, &token);
        }
    }

    /// `run` has come by a path that is being validated.
    pub fn review_validation(&mut self, run: &Run) {
        let acked = self.connection.acked();
        if self.echoes != Echoes::Yes {
            self.validation.take_if(|validation| validation.is_proved_by(acked));
        }
        let Some(validation) = &mut self.validation else { return };
        validation.on_received(run.bytes.len());
        // Each answer adds credit, and with a peer that does not echo that is the only way on.
        if !validation.may_send_data() && self.connection.written() > acked {
            self.connection.request_heartbeat();
        }
    }
}
