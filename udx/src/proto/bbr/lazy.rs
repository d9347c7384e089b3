//! A controller that takes no memory until something changes it. It is a quarter of a stream's
//! state, and a stream that has only received has no use for it.

use std::ops::{Deref, DerefMut};
use std::sync::LazyLock;
use std::time::Duration;

use super::{Bbr, INITIAL_CWND};
use crate::proto::time::Time;

#[derive(Debug)]
pub struct LazyBbr {
    changed: Option<Box<Bbr>>,
    seed: u32,
}

impl LazyBbr {
    pub fn new(seed: u32) -> Self {
        Self { changed: None, seed }
    }

    /// Frees an idle controller that has `delivered` less than a first flight, with no loss. All that
    /// it has learned is the round trip, which `resume` gives back.
    pub fn release_if_untried(&mut self, delivered: u64) {
        self.changed.take_if(|bbr| {
            let is_as_new = bbr.is_starting() && !bbr.is_background() && bbr.guessed_rate.is_none();
            is_as_new && delivered < INITIAL_CWND as u64
        });
    }

    /// To be called before sending. `min_rtt` is zero until there is one.
    pub fn resume(&mut self, now: Time, min_rtt: Duration) {
        if self.model.min_rtt().is_none() && !min_rtt.is_zero() {
            self.model.set_min_rtt(now, min_rtt);
        }
    }
}

impl Deref for LazyBbr {
    type Target = Bbr;

    fn deref(&self) -> &Bbr {
        // The seed plays no part before the first ACK.
        static INITIAL: LazyLock<Bbr> = LazyLock::new(|| Bbr::new(0));
        self.changed.as_deref().unwrap_or_else(|| &INITIAL)
    }
}

impl DerefMut for LazyBbr {
    fn deref_mut(&mut self) -> &mut Bbr {
        self.changed.get_or_insert_with(|| Box::new(Bbr::new(self.seed)))
    }
}
