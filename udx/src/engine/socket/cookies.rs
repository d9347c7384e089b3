//! What a listener gives a dialler in place of remembering it. Each opens one stream at most.
//!
//! One half of a cookie signs the two parties, and the other half the dialler's address too. So a
//! dialler whose NAT has rebound can be given a new cookie that is spent and expires with the old.

use std::collections::BTreeSet;
use std::mem;
use std::net::SocketAddr;
use std::time::Duration;

use crate::proto::{Secret, Time};
use crate::wire::{Greeting, Party};

/// A cookie is good until the next epoch ends, which outlasts any outage that a stream survives
/// with a usual timeout.
const EPOCH: Duration = Duration::from_secs(120);
/// An epoch ends early when this many have been spent in it, which bounds their record.
const MAX_SPENT: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CookieCheck {
    Good,
    /// It was given to another address. This is the one for the address that it came from.
    Moved(u64),
    Bad,
}

pub struct Cookies {
    secret: Secret,
    epoch: u64,
    epoch_ends: Time,
    /// The listener's parties whose streams were opened in this epoch, and in the one before.
    spent: [BTreeSet<Party>; 2],
}

impl Cookies {
    pub fn new(secret: Secret) -> Self {
        Self { secret, epoch: 0, epoch_ends: Time::ORIGIN, spent: Default::default() }
    }

    pub fn make(&mut self, now: Time, peer: SocketAddr, dialler: Party, listener: Party) -> u64 {
        self.review_epoch(now);
        self.sign(self.epoch, peer, (dialler, listener))
    }

    pub fn check(&mut self, now: Time, peer: SocketAddr, confirm: &Greeting) -> CookieCheck {
        self.review_epoch(now);
        let is_spent = self.spent.iter().any(|spent| spent.contains(&confirm.listener));
        let due = [self.epoch, self.epoch - 1]
            .map(|epoch| self.sign(epoch, peer, (confirm.dialler, confirm.listener)));
        match due.into_iter().find(|due| due >> 32 == confirm.cookie >> 32 && !is_spent) {
            Some(due) if due == confirm.cookie => CookieCheck::Good,
            Some(due) => CookieCheck::Moved(due),
            None => CookieCheck::Bad,
        }
    }

    pub fn spend(&mut self, confirm: &Greeting) {
        self.spent[0].insert(confirm.listener);
    }

    fn sign(&self, epoch: u64, peer: SocketAddr, parties: (Party, Party)) -> u64 {
        self.secret.sign((epoch, parties)) << 32 | self.secret.sign((epoch, parties, peer)) >> 32
    }

    fn review_epoch(&mut self, now: Time) {
        if now >= self.epoch_ends || self.spent[0].len() >= MAX_SPENT {
            let is_next_over_too = now >= self.epoch_ends + EPOCH;
            self.epoch += 1 + u64::from(is_next_over_too);
            self.spent = [BTreeSet::new(), mem::take(&mut self.spent[0])];
            self.epoch_ends = now + EPOCH;
        }
    }
}
