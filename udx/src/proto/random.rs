//! Numbers that nobody outside the process can predict.

use std::hash::{Hash, Hasher};

use siphasher::sip::SipHasher24;

#[derive(Clone, Copy)]
pub struct Secret(pub u128);

impl Secret {
    /// SipHash-2-4 of `value` under this key: the same for the same value, and otherwise as if random.
    pub fn sign(self, value: impl Hash) -> u64 {
        let mut hasher = SipHasher24::new_with_key(&self.0.to_le_bytes());
        value.hash(&mut hasher);
        hasher.finish()
    }
}

/// A generator: the signatures of a counter.
pub struct Random {
    secret: Secret,
    count: u64,
}

impl Random {
    pub fn new(secret: Secret) -> Self {
        Self { secret, count: 0 }
    }

    /// Mixes `entropy` in, after which this differs from any copy that a fork has made.
    pub fn reseed(&mut self, entropy: u64) {
        self.secret.0 = self.secret.0.rotate_left(64) ^ u128::from(entropy);
    }

    pub fn draw(&mut self) -> u64 {
        self.count += 1;
        self.secret.sign(self.count)
    }

    pub fn draw_secret(&mut self) -> Secret {
        Secret(u128::from(self.draw()) << 64 | u128::from(self.draw()))
    }
}

#[cfg(test)]
mod tests {
    use std::array::from_fn;

    use super::*;

    /// The example in the SipHash paper: the key is the bytes 0 to 15, and the message 0 to 14.
    #[test]
    fn the_secret_is_the_key_of_siphash() {
        let secret = Secret(u128::from_le_bytes(from_fn(|index| index as u8)));
        let start = u64::from_ne_bytes(from_fn(|index| index as u8));
        let message = (start, 8_u8, 9_u8, 10_u8, 11_u8, 12_u8, 13_u8, 14_u8);
        assert_eq!(secret.sign(message), 0xa129_ca61_49be_45e5);
    }
}
