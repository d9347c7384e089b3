//! Snapshots of counters and estimates.

use std::time::Duration;

use crate::datagram::Volume;
use crate::limit::{Limit, LimitTimes};
use crate::proto::CongestionState;

/// UDP datagrams and their payload bytes, UDX headers and retransmissions included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// Bytes sent.
    pub bytes_sent: u64,
    /// Packets sent.
    pub packets_sent: u64,
    /// Bytes received.
    pub bytes_received: u64,
    /// Packets received.
    pub packets_received: u64,
}

impl Traffic {
    pub(crate) fn on_sent(&mut self, volume: Volume) {
        self.packets_sent += volume.packets as u64;
        self.bytes_sent += volume.bytes as u64;
    }

    pub(crate) fn on_received(&mut self, volume: Volume) {
        self.packets_received += volume.packets as u64;
        self.bytes_received += volume.bytes as u64;
    }
}

/// The state of a stream, from [`StreamHandle::stats`](crate::StreamHandle::stats).
///
/// The estimates describe the present path, and start afresh when the stream moves.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct StreamStats {
    /// What the stream has sent, and what it has accepted.
    pub traffic: Traffic,
    /// The round-trip time, once one has been measured: smoothed on a side that sends data, and on
    /// one that does not, that of the latest heartbeat.
    pub rtt: Option<Duration>,
    /// The shortest round trip measured.
    pub min_rtt: Option<Duration>,
    /// The congestion window, in bytes.
    pub cwnd: usize,
    /// Bytes sent and neither acknowledged nor presumed lost, headers included.
    pub bytes_in_flight: usize,
    /// The size of the largest IP packet known to get through.
    pub mtu: usize,
    /// The estimated bandwidth in bytes per second, headers included.
    pub bandwidth: u64,
    /// What congestion control is doing.
    pub congestion_state: CongestionState,
    /// Packets sent again.
    pub retransmits: u64,
    /// Retransmission timeouts.
    pub timeouts: u64,
    /// Episodes of loss that were detected without a timeout.
    pub recoveries: u64,
    /// Packets that the firewall refused.
    pub refused_packets: u64,
    /// Packets dropped because they were malformed, or a limit left no room for them.
    pub dropped_packets: u64,
    /// Events dropped because too many were unread.
    pub dropped_events: u64,
    /// What keeps this side from sending faster now.
    pub limit: Limit,
    /// How long each limit has.
    pub limit_times: LimitTimes,
    /// How many bytes the peer last said that it has room for.
    pub peer_window: usize,
    /// Bytes written and not yet sent.
    pub bytes_queued: usize,
    /// Bytes that the peer has acknowledged. With channels, that includes their headers.
    pub bytes_acked: u64,
    /// Bytes that were presumed lost, and sent again.
    pub bytes_lost: u64,
}

/// The counters of a socket, from [`Socket::stats`](crate::Socket::stats).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct SocketStats {
    /// Everything that passed through the socket: stream packets and plain datagrams.
    pub traffic: Traffic,
    /// Plain datagrams dropped because too many were unread.
    pub dropped_datagrams: u64,
    /// Datagrams that the kernel dropped because the receive buffer was full. Linux only.
    pub dropped_by_kernel: u64,
    /// Sends that the operating system refused. Streams treat them as packet loss.
    pub send_errors: u64,
}

/// The counters of a whole [`Udx`](crate::Udx), from [`Udx::stats`](crate::Udx::stats).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct UdxStats {
    /// Everything that passed through its sockets, closed ones included.
    pub traffic: Traffic,
    /// Datagrams that the kernel dropped on those sockets because a buffer was full. Linux only.
    pub dropped_by_kernel: u64,
    /// Sockets that have not finished closing.
    pub sockets: usize,
    /// Open streams, connected or not.
    pub streams: usize,
    /// Closed streams that still answer their peers.
    pub lingering_streams: usize,
    /// The bytes that streams hold for unread data and messages.
    pub receive_memory: usize,
    /// The bytes that streams hold for what is written and unacknowledged.
    pub send_memory: usize,
    /// The bytes that readers hold for unfinished frames of over 32 KiB.
    pub frame_memory: usize,
}
