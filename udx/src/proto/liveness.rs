//! When to ask whether the peer is there, and when to give up on it.

use std::time::Duration;

use super::time::Time;

/// The longest pause between two tries, unless the round trip itself is longer.
const MAX_BACKOFF: Duration = Duration::from_secs(1);
/// However short the timeout, it leaves room for this many tries, even on a slow path.
const MIN_TRIES: u32 = 8;
/// A peer that answers ever more slowly can stretch the timeout only by this factor.
const MAX_STRETCH: u32 = 4;

#[derive(Debug)]
pub struct Liveness {
    timeout: Duration,
    keepalive: Option<Duration>,
    heard_at: Time,
    /// When this process was last seen to be running.
    awake_at: Time,
    /// Since when written data, or the END, has waited without progress.
    stalled_since: Option<Time>,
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
            heard_at: Time::ORIGIN,
            awake_at: Time::ORIGIN,
            stalled_since: None,
            asked_since: None,
            heartbeat_at: Time::ORIGIN,
            heartbeats: 0,
        }
    }

    pub fn set_keepalive(&mut self, interval: Option<Duration>) {
        self.keepalive = interval;
        self.asked_since = self.asked_since.filter(|_| interval.is_some());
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
    }

    /// Starts or stops the clock, as the sender does or does not need something from the peer.
    pub fn set_waiting(&mut self, now: Time, is_waiting: bool) {
        self.stalled_since = is_waiting.then(|| self.stalled_since.unwrap_or(now));
    }

    pub fn is_waiting(&self) -> bool {
        self.stalled_since.is_some()
    }

    /// The peer has given a good reason why nothing moves.
    pub fn on_excused(&mut self, now: Time) {
        self.stalled_since = self.stalled_since.map(|_| now);
    }

    pub fn on_progress(&mut self, now: Time) {
        self.on_excused(now);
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
            for since in [&mut self.stalled_since, &mut self.asked_since].into_iter().flatten() {
                *since = now.min(*since + pause);
            }
        }
    }

    /// When the longest unanswered wait began.
    pub fn waiting_since(&self) -> Option<Time> {
        self.stalled_since.into_iter().chain(self.asked_since).min()
    }

    /// When to send a heartbeat: to probe a closed window, or to keep an idle stream alive.
    pub fn next_heartbeat(&self, is_window_closed: bool, pto: Duration) -> Option<Time> {
        let backoff = || back_off(pto, self.heartbeats, self.max_backoff());
        if is_window_closed {
            self.stalled_since.map(|since| since.max(self.heartbeat_at) + backoff())
        } else if self.asked_since.is_some() {
            Some(self.heartbeat_at + backoff())
        } else {
            self.keepalive.map(|interval| self.heard_at + interval)
        }
    }

    pub fn on_heartbeat(&mut self, now: Time, is_window_closed: bool) {
        let is_repeat = is_window_closed || self.asked_since.is_some();
        self.heartbeats = if is_repeat { self.heartbeats.saturating_add(1) } else { 0 };
        self.heartbeat_at = now;
        self.asked_since.get_or_insert(now);
    }
}

/// Doubles `base` for each of `tries`, up to `cap`, but never returns less than `base`.
pub fn back_off(base: Duration, tries: u8, cap: Duration) -> Duration {
    (base * (1 << tries.min(16))).min(cap).max(base)
}
