//! A controller that takes no memory until something changes it. It is a quarter of a stream's
//! state, and a stream that has only received has no use for it.

use std::ops::{Deref, DerefMut};
use std::sync::LazyLock;

use super::Bbr;

#[derive(Debug)]
pub struct LazyBbr {
    changed: Option<Box<Bbr>>,
    seed: u32,
}

impl LazyBbr {
    pub fn new(seed: u32) -> Self {
        Self { changed: None, seed }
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
