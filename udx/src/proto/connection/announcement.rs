//! Telling the peer that the stream has moved.

use std::time::Duration;

use crate::proto::liveness::back_off;
use crate::proto::time::Time;

/// With the default timeout these span about 6 s, in which a hole punch has had time to open.
const REPEATS: u8 = 8;

/// The repeats of the ACK that follows a move. A side that only receives sends nothing else from
/// its new path, so without them one lost packet would leave the peer talking to a dead one.
#[derive(Clone, Copy, Debug)]
pub(super) struct Announcement {
    last_at: Time,
    repeats: u8,
}

impl Announcement {
    pub(super) fn first(now: Time) -> Self {
        Self { last_at: now, repeats: 0 }
    }

    pub(super) fn due_at(self, pto: Duration, max_backoff: Duration) -> Time {
        self.last_at + back_off(pto, self.repeats, max_backoff)
    }

    /// `None` after the last repeat.
    pub(super) fn repeated(self, now: Time) -> Option<Self> {
        Some(Self { last_at: now, repeats: self.repeats + 1 }).filter(|it| it.repeats < REPEATS)
    }
}
