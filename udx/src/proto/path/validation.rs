//! What may be sent to an address that has not shown that it receives (RFC 9000 §8).

use crate::proto::mtu::MAX_MTU;

/// Random bytes that a heartbeat carries, and that its answer repeats.
pub type Token = [u8; 8];

const AMPLIFICATION: usize = 3;
/// Below this, credit is kept for heartbeats, since only their answers can end the wait.
const HEARTBEAT_RESERVE: usize = 128;

/// So many heartbeats ask whether the peer echoes. udx-native answers them without the token.
const ECHO_QUESTIONS: u8 = 3;

/// Whether the peer echoes tokens. If so nothing else is proof, since an ACK can be guessed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Echoes {
    Yes,
    Unknown { questions: u8 },
}

impl Echoes {
    pub const UNASKED: Self = Self::Unknown { questions: 0 };

    /// Whether to send a token in order to find out.
    pub fn take_question(&mut self) -> bool {
        let Self::Unknown { questions: questions @ ..ECHO_QUESTIONS } = self else { return false };
        *questions += 1;
        true
    }
}

#[derive(Debug)]
pub struct Validation {
    /// Goes out in each heartbeat. Only somebody who got it can send it back.
    pub token: Token,
    credit: usize,
    /// How much the peer had acknowledged when data was first sent to the address.
    acked_before: Option<u64>,
}

impl Validation {
    pub fn new(token: u64, received: usize) -> Self {
        let mut validation = Self { token: token.to_le_bytes(), credit: 0, acked_before: None };
        validation.on_received(received);
        validation
    }

    pub fn on_received(&mut self, bytes: usize) {
        self.credit = self.credit.saturating_add(bytes * AMPLIFICATION);
    }

    pub fn may_send_data(&self) -> bool {
        self.credit >= MAX_MTU + HEARTBEAT_RESERVE
    }

    /// Returns whether a packet may leave, and if so counts it.
    pub fn spend(&mut self, len: usize, may_use_reserve: bool) -> bool {
        let is_covered = len + if may_use_reserve { 0 } else { HEARTBEAT_RESERVE } <= self.credit;
        self.credit -= if is_covered { len } else { 0 };
        is_covered
    }

    /// Counts a packet that `may_send_data` has allowed, when the peer had acknowledged `acked`.
    pub fn on_data_sent(&mut self, len: usize, acked: u64) {
        self.credit = self.credit.saturating_sub(len);
        self.acked_before.get_or_insert(acked);
    }

    /// A peer that does not echo tokens shows that it receives by acknowledging data.
    pub fn is_proved_by(&self, acked: u64) -> bool {
        self.acked_before.is_some_and(|before| acked > before)
    }
}
