//! Numbers that nobody outside the process can predict.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

#[derive(Clone, Copy)]
pub struct Secret(pub u128);

impl Secret {
    /// SipHash of the secret and `value`: the same for the same value, and otherwise as if random.
    pub fn sign(self, value: impl Hash) -> u64 {
        BuildHasherDefault::<DefaultHasher>::default().hash_one((self.0, value))
    }
}
