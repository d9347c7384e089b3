//! Keeping dials to absent hosts from filling a socket's send buffer.
//!
//! A packet for a host that is missing from the LAN waits there for ARP. Linux says that a socket is
//! writable only below half full, so such HELLOs must stay under that. But an upload fills the buffer
//! too, and must not stop dials. So a crowded socket may have some HELLOs out that are unanswered.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use crate::datagram::Fill;
use crate::proto::Time;

/// Linux gives up on a neighbour after 3 s, and drops its packets.
const ARP_WAIT: Duration = Duration::from_millis(3200);
/// What a HELLO takes of the buffer, with the kernel's overhead, or a little more.
const HELLO_COST: usize = 1 << 10;
/// Bounds the record, however large the buffer and however many the networks.
const MAX_UNANSWERED: usize = 1024;

#[derive(Default)]
pub struct Hellos {
    /// Those sent into a crowded buffer that may still be in it, oldest first.
    unanswered: VecDeque<(Time, IpAddr)>,
}

impl Hellos {
    /// Whether a HELLO may leave now. Each network has its own allowance, as has each host that
    /// `was_heard` lately, so that a search of the LAN holds up no other dial.
    pub fn admit(&mut self, now: Time, to: IpAddr, was_heard: bool, fill: Fill) -> bool {
        self.unanswered.drain(..self.unanswered.partition_point(|&(at, _)| at + ARP_WAIT <= now));
        if fill.used < fill.size / 8 * 3 {
            return true;
        }
        let allowance = (fill.size / 8).div_ceil(HELLO_COST);
        let in_all = if fill.used < fill.size / 2 { usize::MAX } else { 2 * allowance };
        let is_rival = |ip| if was_heard { ip == to } else { may_share_link(ip, to) };
        let has_room = self.unanswered.len() < in_all.min(MAX_UNANSWERED)
            && self.unanswered.iter().filter(|&&(_, ip)| is_rival(ip)).count() < allowance;
        if has_room {
            self.unanswered.push_back((now, to));
        }
        has_room
    }

    /// The host is there, so nothing waits for it.
    pub fn on_answered(&mut self, host: IpAddr) {
        self.unanswered.retain(|&(_, ip)| ip != host);
    }
}

/// A LAN is seldom larger than a /16, or a /64.
fn may_share_link(one: IpAddr, other: IpAddr) -> bool {
    match (one, other) {
        (IpAddr::V4(one), IpAddr::V4(other)) => one.octets()[..2] == other.octets()[..2],
        (IpAddr::V6(one), IpAddr::V6(other)) => one.octets()[..8] == other.octets()[..8],
        _ => false,
    }
}
