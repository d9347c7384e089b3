//! How long to wait for an interface whose queue is full. The socket's sends leave in order, so a
//! wait holds up its peers on every other interface too.

use std::net::IpAddr;

/// Each is a pause of a millisecond or two. At 1 Mbit/s, a full packet leaves in 12.
pub const MAX_WAITS: u32 = 20;
/// Bounds the list, from which the oldest goes.
const MAX_REFUSED: usize = 64;

#[derive(Default)]
pub struct FullQueue {
    /// The hosts for which sends have been refused. Only a send to one of them shows that the queue
    /// is moving, since the system does not say which interface is full.
    refused: Vec<IpAddr>,
    /// The waits since then. They are not counted by host, as one interface may serve thousands.
    waits: u32,
}

impl FullQueue {
    /// Returns whether to wait and try again. Otherwise the datagram is lost.
    pub fn on_refused(&mut self, to: IpAddr) -> bool {
        if !self.refused.contains(&to) {
            if self.refused.len() == MAX_REFUSED {
                self.refused.remove(0);
            }
            self.refused.push(to);
        }
        self.waits = self.waits.saturating_add(1);
        self.waits <= MAX_WAITS
    }

    pub fn on_sent(&mut self, to: IpAddr) {
        if self.refused.contains(&to) {
            self.refused.clear();
            self.waits = 0;
        }
    }
}
