//! Whether a connection may send data, how much, and if not, what it is waiting for.

use super::Connection;

/// What the host allows a connection, of all that it shares with others.
#[derive(Clone, Copy, Debug)]
pub struct Grants {
    /// The bytes that it may have in flight until its path has delivered something.
    pub first_flight: usize,
    /// Whether it may send those again. They might pile up in a socket that is filling.
    pub may_repair_first_flight: bool,
    /// The bytes that it may send in this turn.
    pub rate_cap: usize,
}

impl Grants {
    pub const UNLIMITED: Self =
        Self { first_flight: usize::MAX, may_repair_first_flight: true, rate_cap: usize::MAX };
}

/// What keeps a connection from sending data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    /// It has nothing to send, or no peer.
    Application,
    PeerWindow,
    /// It has as many packets out as its memory allows, or as a lingering predecessor does.
    Memory,
    /// The congestion window, or the pacer.
    Congestion,
    /// The peer's address has yet to show that it receives.
    Validation,
    FirstFlight,
    CrowdedSocket,
    RateCap,
}

impl Connection {
    /// The most that the next batch may hold, whose last packet may run over, or else the first of
    /// the limits that stand in its way. Congestion control may cut the batch shorter.
    pub fn may_send(&self, grants: Grants) -> Result<usize, Wait> {
        if self.path().is_none() || self.outcome().is_some() {
            return Err(Wait::Application);
        }
        self.sender.limit().map_or_else(|| self.quota(grants), Err)
    }

    /// What is behind a `wait`, for statistics.
    pub fn cause_of(&self, wait: Wait) -> Wait {
        match wait {
            Wait::Congestion if self.validation.is_some() => Wait::Validation,
            Wait::Congestion => self.sender.tightest_window().unwrap_or(wait),
            // With everything written and sent, only the path's answer is left to wait for.
            Wait::Application if self.is_finished() && !self.is_end_acked() => Wait::Congestion,
            _ => wait,
        }
    }

    /// The part of `may_send` that the sender knows nothing of.
    pub(super) fn quota(&self, grants: Grants) -> Result<usize, Wait> {
        let (by_path, limit) = match &self.validation {
            Some(validation) => (usize::from(validation.may_send_data()), Wait::Validation),
            None if self.is_path_proven() => (usize::MAX, Wait::FirstFlight),
            None if self.has_repairs() && !grants.may_repair_first_flight => {
                (0, Wait::CrowdedSocket)
            }
            None => {
                // Repairs replace what was granted, one packet at a time.
                let left = grants.first_flight.saturating_sub(self.sender.in_flight());
                (left.max(self.has_repairs().into()), Wait::FirstFlight)
            }
        };
        match (by_path, grants.rate_cap) {
            (0, _) => Err(limit),
            (_, 0) => Err(Wait::RateCap),
            (by_path, by_cap) => Ok(by_path.min(by_cap)),
        }
    }
}
