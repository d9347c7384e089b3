//! Connecting, moving, and knowing that the peer has come along.

use super::{Connection, RemoteIds};
use crate::proto::mtu::IpOverhead;
use crate::proto::path::{Cause, Echoes, Path, Paths, Run, SocketKey, Validation};
use crate::proto::random::Random;
use crate::proto::time::Time;
use crate::wire::{Greeting, Header, Seq};

/// How far the peer is known to have come with the current path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Confirmation {
    Unheard,
    /// Its first packet on the path had this number. Earlier ones may have taken the old path.
    Heard(Seq),
    Confirmed,
}

impl Connection {
    /// `None` until connected. It stays set after the stream has closed.
    pub fn path(&self) -> Option<Path> {
        self.paths.current()
    }

    pub fn paths(&self) -> &Paths {
        &self.paths
    }

    pub fn paths_mut(&mut self) -> &mut Paths {
        &mut self.paths
    }

    /// The peer's id on the current path.
    pub fn remote_id(&self) -> u32 {
        self.remote.current
    }

    /// Connects, or moves because the application says so. Nothing is assumed of the path. It gets
    /// a whole timeout, unless nobody is left to give up on the stream.
    ///
    /// Returns the socket of an earlier move that has been given up to make room.
    pub fn start_path(
        &mut self,
        now: Time,
        to: Path,
        remote_id: u32,
        own_id: u32,
    ) -> Option<SocketKey> {
        if !self.is_orphan() {
            self.liveness.on_path_started(now);
        }
        self.announced_id = self.is_elsewhere(&to, remote_id).then_some(own_id);
        self.switch_path(now, to, remote_id, Cause::Chosen, None)
    }

    fn is_elsewhere(&self, to: &Path, remote_id: u32) -> bool {
        self.path().is_some_and(|path| (path.addr, self.remote.current) != (to.addr, remote_id))
    }

    pub(super) fn switch_path(
        &mut self,
        now: Time,
        to: Path,
        remote_id: u32,
        cause: Cause,
        validation: Option<Box<Validation>>,
    ) -> Option<SocketKey> {
        self.has_met_remote &= !self.is_elsewhere(&to, remote_id);
        self.has_moved = self.path().is_some();
        let previous = if self.has_moved { self.remote.current } else { remote_id };
        self.remote = RemoteIds { current: remote_id, previous };
        self.confirmation = Confirmation::Unheard;
        self.end_inquiry();
        self.is_heartbeat_due |= validation.is_some();
        let was_validated = std::mem::replace(&mut self.validation, validation).is_none();
        let given_up = self.paths.switch_to(to, self.written(), cause, was_validated);
        self.sender.start_path(now, IpOverhead::of(to.addr), self.seed);
        self.ping = Default::default();
        if self.has_moved {
            // A side that only receives sends nothing else that would tell the peer of the move.
            self.receiver.request_ack();
            self.repeat_path_probes(now);
        }
        self.review_succession(now, remote_id);
        given_up
    }

    /// Lets the system pick the source address anew, as the route may have moved to another
    /// interface, and tells the peer.
    pub fn release_source(&mut self, now: Time) {
        if self.paths.release_source(now, self.timeout()) {
            self.probe_path(now);
        }
    }

    /// For a stream that a dial has just connected. The dialler sends `confirm` until it is answered.
    pub fn on_dialled(&mut self, now: Time, confirm: Option<Greeting>) {
        (self.confirm, self.is_dialled, self.echoes) = (confirm.map(Box::new), true, Echoes::Yes);
        self.set_roaming(true);
        if confirm.is_some() {
            self.probe_path(now);
        }
    }

    pub fn is_dialled(&self) -> bool {
        self.is_dialled
    }

    /// Takes the cookie of a second WELCOME, which a listener sends if the dialler has moved.
    pub fn handle_welcome(&mut self, now: Time, welcome: &Greeting, from: &Path) {
        if let Some(confirm) = self.confirm.as_deref_mut().filter(|_| self.paths.is_on(from))
            && (confirm.dialler, confirm.listener) == (welcome.dialler, welcome.listener)
            && std::mem::replace(&mut confirm.cookie, welcome.cookie) != welcome.cookie
        {
            self.probe_path(now);
        }
    }

    /// Whether something has come by the current path, be it only a listener's WELCOME.
    pub fn is_path_heard(&self) -> bool {
        self.confirmation != Confirmation::Unheard || self.confirm.is_some()
    }

    pub fn is_path_confirmed(&self) -> bool {
        self.confirmation == Confirmation::Confirmed
    }

    /// A peer with nothing to say has to be asked.
    pub fn ask_for_confirmation(&mut self, now: Time) {
        if self.confirmation == Confirmation::Unheard {
            self.probe_path(now);
        }
    }

    /// Returns whether the path has become confirmed by this call.
    pub(super) fn try_confirm_path(&mut self) -> bool {
        let is_due =
            matches!(self.confirmation, Confirmation::Heard(seq) if self.has_all_before(seq));
        if is_due {
            self.confirmation = Confirmation::Confirmed;
        }
        is_due
    }

    /// `run` has come by the current path, and its packets have been handled.
    pub(super) fn on_path_heard(&mut self, now: Time, run: &Run, random: &mut Random) {
        let is_source = self.paths.on_sent_to(now, run.from.local_ip, run.is_bare_heartbeat());
        self.review_validation(run.bytes.len());
        // Anyone can send in the name of an address. Only its echo may beat a challenger.
        if self.validation.is_none() || self.echoes != Echoes::Yes {
            self.paths.on_heard(now, || self.liveness.timeout(self.sender.learned_pto()));
        }
        if self.validation.is_some() {
            return;
        }
        (self.confirm, self.announced_id, self.has_met_remote) = (None, None, true);
        if is_source {
            self.stop_path_probes();
            self.ask_for_echo(&run.from, random);
        }
        if self.confirmation == Confirmation::Unheard {
            let headers = run.datagrams().filter_map(Header::parse).map(|(header, _)| header);
            // The seq of a heartbeat that poses as a duplicate is old, so ignore it.
            let last = headers.filter(|header| !header.is_disguised_heartbeat()).last();
            self.confirmation =
                last.map_or(Confirmation::Unheard, |it| Confirmation::Heard(it.seq));
        }
    }

    fn review_validation(&mut self, received: usize) {
        let acked = self.acked();
        if self.echoes != Echoes::Yes {
            self.validation.take_if(|validation| validation.is_proved_by(acked));
        }
        let Some(validation) = &mut self.validation else { return };
        validation.on_received(received);
        // Each answer adds credit, and with a peer that does not echo that is the only way on.
        self.is_heartbeat_due |= !validation.may_send_data() && self.sender.written() > acked;
    }
}
