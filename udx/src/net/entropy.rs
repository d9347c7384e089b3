//! Where a `Udx` gets its random numbers.

use std::io;

use crate::policy::{Key, Secret};

#[derive(Clone, Copy)]
pub struct Entropy {
    pub secret: Secret,
    /// Whether every number follows from the secret, so that a simulation repeats.
    is_seeded: bool,
}

impl Entropy {
    pub fn system() -> io::Result<Self> {
        let mut key = [0; 16];
        getrandom::fill(&mut key)?;
        Ok(Self { secret: Secret(u128::from_ne_bytes(key)), is_seeded: false })
    }

    #[cfg(test)]
    pub fn seeded(secret: u128) -> Self {
        Self { secret: Secret(secret), is_seeded: true }
    }

    /// The system is asked each time, since a fork would copy any generator of ours. Should it
    /// stop answering, as in a sandbox, the secret and a `key` that is never used again stand in.
    pub fn draw(self, key: Key) -> u64 {
        let fresh = if self.is_seeded { None } else { getrandom::u64().ok() };
        fresh.unwrap_or_else(|| self.secret.sign(key))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_copies_such_as_a_fork_makes_draw_different_numbers() {
        let [one, other] = [Entropy::system().unwrap(); 2].map(|copy| copy.draw(Key(0)));
        assert_ne!(one, other);
    }
}
