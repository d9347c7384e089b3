//! How far ACKs bunch up: the draft's `extra_acked`. Wi-Fi, offload and busy peers all deliver them
//! in bursts, and the window must cover the silence between two.

use std::time::Duration;

use super::Ack;
use crate::proto::bandwidth::Bandwidth;
use crate::proto::time::Time;

/// A burst is remembered for between one and two spans of this many rounds.
const SPAN_ROUNDS: u8 = 5;
/// A longer silence is an outage.
const MAX_SILENCE: Duration = Duration::from_millis(200);

#[derive(Debug, Default)]
pub struct Aggregation {
    /// Since when deliveries have run ahead of the estimated bandwidth, and their sum.
    burst_start: Time,
    burst_bytes: usize,
    /// The largest excess in this span and in the last.
    excess: [usize; 2],
    rounds: u8,
}

impl Aggregation {
    pub fn on_ack(&mut self, ack: &Ack, bandwidth: Bandwidth, cwnd: usize) {
        let mut expected = bandwidth.bytes_in(ack.now - self.burst_start);
        if self.burst_bytes <= expected {
            (self.burst_start, self.burst_bytes, expected) = (ack.now, 0, 0);
        }
        self.burst_bytes += ack.bytes;
        self.excess[0] = self.excess[0].max((self.burst_bytes - expected).min(cwnd));
    }

    pub fn on_round(&mut self) {
        self.rounds += 1;
        if self.rounds == SPAN_ROUNDS {
            (self.excess, self.rounds) = ([0, self.excess[0]], 0);
        }
    }

    pub fn extra_acked(&self, bandwidth: Bandwidth) -> usize {
        self.excess[0].max(self.excess[1]).min(bandwidth.bytes_in(MAX_SILENCE))
    }
}
