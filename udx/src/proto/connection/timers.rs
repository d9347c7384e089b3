//! A connection's deadlines.

use std::time::Duration;

use super::Connection;
use super::repeats::Repeats;
use crate::proto::time::Time;

/// How long a stream is quiet before it gives spare capacity back.
const TRIM_DELAY: Duration = Duration::from_secs(1);
/// With the default timeout these span about 14 s, in which a hole punch has had time to open.
const PATH_PROBES: u8 = 16;

impl Connection {
    /// When `handle_timeout` should next be called. Calling it earlier is harmless.
    pub fn poll_timeout(&self) -> Option<Time> {
        self.path()?;
        if self.outcome().is_some() {
            return self.linger()?.poll_timeout();
        }
        let deadlines = [
            self.sender.poll_timeout(self.liveness.max_backoff()),
            self.receiver.ack_deadline(),
            self.give_up_at(),
            self.liveness.stall_at(self.sender.learned_pto()),
            self.heartbeat_at(),
            self.path_probes.as_ref().and_then(|probes| probes.deadline()),
            self.succession.as_ref().map(|succession| succession.deadline()),
            self.trailer_deadline(),
            self.trim_at(),
            self.paths.deadline(),
            self.channels().and_then(|channels| channels.poll_timeout()),
        ];
        deadlines.into_iter().flatten().min()
    }

    pub fn handle_timeout(&mut self, now: Time) {
        let Some(due) = self.poll_timeout().filter(|&due| due <= now) else { return };
        if let Some(linger) = self.linger_mut() {
            return linger.handle_timeout(now);
        }
        self.liveness.on_woken(now, due);
        let is_due = |deadline: Option<Time>| deadline.is_some_and(|deadline| deadline <= now);
        if is_due(self.give_up_at()) {
            return self.give_up(now);
        } else if is_due(self.trailer_deadline()) {
            return self.destroy(now);
        }
        self.sender.handle_timeout(now, self.liveness.max_backoff());
        self.receiver.handle_timeout(now);
        self.liveness.review_stall(now, self.sender.learned_pto());
        self.review_heartbeats(now);
        self.review_rival_paths(now);
        if is_due(self.succession.as_ref().map(|succession| succession.deadline())) {
            self.end_succession();
        }
        if is_due(self.trim_at()) {
            self.trim();
        }
        self.handle_channel_timeout(now);
    }

    fn review_heartbeats(&mut self, now: Time) {
        if self.heartbeat_at().is_some_and(|at| at <= now) {
            self.is_heartbeat_due = true;
            self.liveness.on_heartbeat(now, self.sender.is_window_closed());
            self.liveness.note_heartbeat();
        }
        if self.path_probes.as_mut().is_some_and(|probes| probes.take_due(now)) {
            self.is_heartbeat_due = true;
        }
        // Only an answer to something small shows that it is the size of a packet that stops it.
        if self.liveness.is_stalled() && self.sender.stuck_size().is_some() {
            self.is_heartbeat_due = true;
        }
    }

    /// Sends the keepalive now if half of its interval has passed, and nothing else is about to leave.
    pub fn hasten_keepalive(&mut self, now: Time) {
        let is_quiet = self.path().is_some() && !self.wants_control() && !self.sender.is_waiting();
        if is_quiet && self.outcome().is_none() && self.liveness.is_keepalive_half_due(now) {
            self.is_heartbeat_due = true;
            self.liveness.on_heartbeat(now, false);
        }
    }

    pub(in crate::proto) fn request_heartbeat(&mut self) {
        self.is_heartbeat_due = true;
    }

    /// Asks for an answer now, and again until `stop_path_probes`. Silence is no failure.
    pub(in crate::proto) fn probe_path(&mut self, now: Time) {
        self.request_heartbeat();
        self.repeat_path_probes(now);
    }

    pub(super) fn repeat_path_probes(&mut self, now: Time) {
        let probes = Repeats::new(now, PATH_PROBES, self.sender.pto(), self.liveness.max_backoff());
        self.path_probes = Some(Box::new(probes));
    }

    /// A packet has come by the path that the stream sends on.
    pub(in crate::proto) fn stop_path_probes(&mut self) {
        // What the old peer says does not end the search for the new one.
        if self.succession.is_none() {
            self.path_probes = None;
        }
    }

    fn heartbeat_at(&self) -> Option<Time> {
        let expects_more = !self.has_peer_ended();
        self.liveness.next_heartbeat(
            self.sender.is_window_closed(),
            expects_more,
            self.sender.pto(),
        )
    }

    fn trim_at(&self) -> Option<Time> {
        (self.may_have_spare_capacity && !self.sender.is_waiting())
            .then(|| self.liveness.heard_at() + TRIM_DELAY)
    }

    pub(super) fn trim(&mut self) {
        self.sender.shrink_to_fit();
        self.receiver.shrink_to_fit();
        self.may_have_spare_capacity = false;
    }
}
