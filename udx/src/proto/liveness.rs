//! When to ask whether the peer is there, and when to give up on it.

use std::time::Duration;

use super::time::Time;

/// The longest pause between two tries, unless the round trip itself is longer.
const MAX_BACKOFF: Duration = Duration::from_secs(1);
/// However short the timeout, it leaves room for this many tries, even on a slow path.
const MIN_TRIES: u32 = 8;
/// A peer that answers ever more slowly can stretch the timeout only by this factor.
const MAX_STRETCH: u32 = 4;
/// A pause in the peer's data after which a roaming receiver asks whether it is still reachable.
const FLOW_SILENCE: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub struct Liveness {
    timeout: Duration,
    keepalive: Option<Duration>,
    /// Whether to send a heartbeat when the peer's data stops. Nothing else tells a peer that has
    /// lost track of a side which only receives.
    probes_when_peer_goes_quiet: bool,
    /// Whether data or a message has come since the last heartbeat.
    has_flow: bool,
    is_stalled: bool,
    is_heartbeat_unanswered: bool,
    /// Whether a heartbeat has left or arrived since `take_heartbeat_note`.
    has_new_heartbeat: bool,
    heard_at: Time,
    /// When the last plain ACK came, which shows that the peer hears us.
    answered_at: Time,
    sent_at: Time,
    /// When this process was last seen to be running.
    awake_at: Time,
    /// Since when written data, or the END, has waited without progress.
    blocked_since: Option<Time>,
    /// Since when a repair has been kept from leaving, which stops that clock.
    held_since: Option<Time>,
    /// When the first of the unanswered heartbeats left.
    asked_since: Option<Time>,
    heartbeat_at: Time,
    /// Heartbeats since the last progress; they back off.
    heartbeats: u8,
}

impl Liveness {
    pub fn new(timeout: Duration) -> Self {
        Self {
            timeout,
            keepalive: None,
            probes_when_peer_goes_quiet: false,
            has_flow: false,
            is_stalled: false,
            is_heartbeat_unanswered: false,
            has_new_heartbeat: false,
            heard_at: Time::ORIGIN,
            answered_at: Time::ORIGIN,
            sent_at: Time::ORIGIN,
            awake_at: Time::ORIGIN,
            blocked_since: None,
            held_since: None,
            asked_since: None,
            heartbeat_at: Time::ORIGIN,
            heartbeats: 0,
        }
    }

    pub fn set_keepalive(&mut self, interval: Option<Duration>) {
        self.keepalive = interval;
        self.asked_since = self.asked_since.filter(|_| interval.is_some());
    }

    pub fn note_heartbeat(&mut self) {
        self.has_new_heartbeat = true;
    }

    pub fn take_heartbeat_note(&mut self) -> Option<Duration> {
        std::mem::take(&mut self.has_new_heartbeat).then_some(self.keepalive)?
    }

    pub fn is_keepalive_half_due(&self, now: Time) -> bool {
        let quiet = now - self.heard_at.min(self.sent_at);
        self.asked_since.is_none() && self.keepalive.is_some_and(|interval| quiet >= interval / 2)
    }

    pub fn set_timeout(&mut self, timeout: Duration) {
        self.timeout = timeout;
    }

    pub fn set_probe_when_peer_goes_quiet(&mut self, is_on: bool) {
        self.probes_when_peer_goes_quiet = is_on;
    }

    pub fn timeout(&self, pto: Duration) -> Duration {
        (pto * MIN_TRIES).clamp(self.timeout, self.timeout.saturating_mul(MAX_STRETCH))
    }

    pub fn max_backoff(&self) -> Duration {
        MAX_BACKOFF.min(self.timeout / MIN_TRIES)
    }

    pub fn heard_at(&self) -> Time {
        self.heard_at
    }

    pub fn on_heard(&mut self, now: Time) {
        self.heard_at = now;
        self.asked_since = None;
        self.is_stalled &= self.blocked_since.is_some();
    }

    pub fn on_flow(&mut self) {
        self.has_flow = true;
    }

    pub fn answered_at(&self) -> Time {
        self.answered_at
    }

    pub fn on_answered(&mut self, now: Time) {
        (self.answered_at, self.is_heartbeat_unanswered) = (now, false);
    }

    pub fn on_sent(&mut self, now: Time) {
        self.sent_at = now;
    }

    /// The stream has taken a path, which starts with a clean record.
    pub fn on_path_started(&mut self, now: Time) {
        (self.heard_at, self.sent_at, self.asked_since, self.heartbeats) = (now, now, None, 0);
        self.blocked_since = self.blocked_since.map(|_| now);
    }

    /// Returns whether the heartbeat before this one went unanswered.
    pub fn on_heartbeat_sent(&mut self) -> bool {
        std::mem::replace(&mut self.is_heartbeat_unanswered, true)
    }

    pub fn is_stalled(&self) -> bool {
        self.is_stalled
    }

    /// When a wait is too long for a lost packet or the pause between two probes to explain it.
    pub fn stall_at(&self, pto: Duration) -> Option<Time> {
        let wait = self.max_backoff() * 3 / 2 + pto * 2;
        self.waiting_since().filter(|_| !self.is_stalled).map(|since| since + wait)
    }

    pub fn review_stall(&mut self, now: Time, pto: Duration) {
        self.is_stalled |= self.stall_at(pto).is_some_and(|at| at <= now);
    }

    /// Starts or stops the clock, as the sender does or does not need something from the peer.
    pub fn set_waiting(&mut self, now: Time, is_waiting: bool) {
        self.blocked_since = is_waiting.then(|| self.blocked_since.unwrap_or(now));
    }

    pub fn is_waiting(&self) -> bool {
        self.blocked_since.is_some()
    }

    pub fn is_held(&self) -> bool {
        self.held_since.is_some()
    }

    pub fn set_held(&mut self, now: Time, is_held: bool) {
        if let Some(held_since) = self.held_since {
            let put_off = |since: Time| since + (now - since.max(held_since));
            self.blocked_since = self.blocked_since.map(put_off);
        }
        self.held_since = is_held.then_some(now);
    }

    /// The peer has said that it has no room, which is an answer, so the wait starts again.
    pub fn on_window_closed(&mut self, now: Time) {
        self.blocked_since = self.blocked_since.map(|_| now);
        self.is_stalled = false;
    }

    pub fn on_progress(&mut self, now: Time) {
        self.on_window_closed(now);
        self.heartbeats = 0;
    }

    /// Whether a pause of this process that long would have cost the peer a try.
    pub fn could_be_suspension(&self, pause: Duration) -> bool {
        pause > self.max_backoff()
    }

    /// A timer was due at `due`. Time in which this process did not run is not the peer's fault.
    pub fn on_woken(&mut self, now: Time, due: Time) {
        let pause = now - due.max(self.awake_at);
        self.awake_at = now;
        if self.could_be_suspension(pause) {
            for since in [&mut self.blocked_since, &mut self.asked_since].into_iter().flatten() {
                *since = now.min(*since + pause);
            }
        }
    }

    /// When the longest unanswered wait began.
    pub fn waiting_since(&self) -> Option<Time> {
        self.blocked_since.filter(|_| !self.is_held()).into_iter().chain(self.asked_since).min()
    }

    /// When to send a heartbeat: to probe a closed window, or to keep an idle stream alive.
    pub fn next_heartbeat(
        &self,
        is_window_closed: bool,
        expects_more: bool,
        pto: Duration,
    ) -> Option<Time> {
        let backoff = || back_off(pto, self.heartbeats, self.max_backoff());
        if is_window_closed {
            self.blocked_since.map(|since| since.max(self.heartbeat_at) + backoff())
        } else if self.asked_since.is_some() {
            Some(self.heartbeat_at + backoff())
        } else {
            // Silence from the peer may mean that it has gone, and ours lets a NAT forget us.
            let keepalive =
                self.keepalive.map(|interval| self.heard_at.min(self.sent_at) + interval);
            let is_probing = self.probes_when_peer_goes_quiet && self.has_flow && expects_more;
            let probe = is_probing.then(|| self.heard_at + FLOW_SILENCE);
            // Nothing else would find out that the peer of a stream which is held has gone.
            let check = self.held_since.map(|_| self.heard_at + self.timeout / 3);
            [keepalive, probe, check].into_iter().flatten().min()
        }
    }

    pub fn on_heartbeat(&mut self, now: Time, is_window_closed: bool) {
        let is_repeat = is_window_closed || self.asked_since.is_some();
        self.heartbeats = if is_repeat { self.heartbeats.saturating_add(1) } else { 0 };
        (self.heartbeat_at, self.sent_at) = (now, now);
        self.has_flow &= now - self.heard_at < FLOW_SILENCE;
        self.asked_since.get_or_insert(now);
    }
}

/// Doubles `base` for each of `tries`, up to `cap`, but never returns less than `base`.
pub fn back_off(base: Duration, tries: u8, cap: Duration) -> Duration {
    (base * (1 << tries.min(16))).min(cap).max(base)
}
