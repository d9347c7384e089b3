//! Snapshots of counters and estimates.

use std::ffi::c_int;
use std::time::Duration;

use udx::{CongestionState, Limit, Traffic};

use crate::args::{Growable, Report};
use crate::boundary::status;
use crate::handle;
use crate::types::{udx_socket_t, udx_stream_t, udx_t};

/// Doubling the rate each round trip, to find the path's bandwidth.
pub const UDX_CONGESTION_STARTUP: u32 = 1;
/// Emptying the queue that the start built.
pub const UDX_CONGESTION_DRAIN: u32 = 2;
/// Sending at the measured bandwidth, and now and then trying for more.
pub const UDX_CONGESTION_PROBE_BANDWIDTH: u32 = 3;
/// Sending less for a moment, to measure the round trip without a queue.
pub const UDX_CONGESTION_PROBE_RTT: u32 = 4;

/// All that was written has been sent.
pub const UDX_LIMIT_APPLICATION: u32 = 0;
/// The path's bandwidth, delay or loss, as congestion control finds them.
pub const UDX_LIMIT_PATH: u32 = 1;
/// The peer has no room: its reader is slow, or its limits are small for the round trip.
pub const UDX_LIMIT_PEER_WINDOW: u32 = 2;
/// The cap on the rate of the udx_t.
pub const UDX_LIMIT_RATE_CAP: u32 = 3;
/// This side's limits on what is written and unacknowledged.
pub const UDX_LIMIT_MEMORY: u32 = 4;
/// Other streams, whose turn it is on the socket or whose first packets are on their way.
pub const UDX_LIMIT_OTHER_STREAMS: u32 = 5;
/// The peer has moved to an address that has yet to show that it receives.
pub const UDX_LIMIT_UNPROVEN_ADDRESS: u32 = 6;
/// Nothing but this host's speed.
pub const UDX_LIMIT_PROCESSOR: u32 = 7;
/// How many limits this and later versions can have.
pub const UDX_MAX_LIMITS: usize = 15;

fn limit_code(limit: Limit) -> u32 {
    match limit {
        Limit::Path => UDX_LIMIT_PATH,
        Limit::PeerWindow => UDX_LIMIT_PEER_WINDOW,
        Limit::RateCap => UDX_LIMIT_RATE_CAP,
        Limit::Memory => UDX_LIMIT_MEMORY,
        Limit::OtherStreams => UDX_LIMIT_OTHER_STREAMS,
        Limit::UnprovenAddress => UDX_LIMIT_UNPROVEN_ADDRESS,
        Limit::Processor => UDX_LIMIT_PROCESSOR,
        _ => UDX_LIMIT_APPLICATION,
    }
}

/// UDP datagrams and their payload bytes, UDX headers and retransmissions included. This struct
/// will not grow.
#[repr(C)]
pub struct udx_traffic_t {
    bytes_sent: u64,
    packets_sent: u64,
    bytes_received: u64,
    packets_received: u64,
}

impl From<Traffic> for udx_traffic_t {
    fn from(traffic: Traffic) -> Self {
        let Traffic { bytes_sent, packets_sent, bytes_received, packets_received, .. } = traffic;
        Self { bytes_sent, packets_sent, bytes_received, packets_received }
    }
}

/// The counters of a whole udx_t.
#[repr(C)]
pub struct udx_stats_t {
    /// sizeof(udx_stats_t).
    size: usize,
    /// Everything that passed through its sockets, closed ones included.
    traffic: udx_traffic_t,
    /// Datagrams that the kernel dropped on those sockets because a buffer was full. Linux only.
    dropped_by_kernel: u64,
    /// Sockets that have not finished closing.
    sockets: u64,
    /// Open streams, connected or not.
    streams: u64,
    /// Closed streams that still answer their peers.
    lingering_streams: u64,
    /// The bytes that streams hold for unread data and messages.
    receive_memory: u64,
    /// The bytes that streams hold for what is written and unacknowledged.
    send_memory: u64,
    /// The bytes that readers hold for unfinished frames of over 32 KiB.
    frame_memory: u64,
}

/// The counters of a socket.
#[repr(C)]
pub struct udx_socket_stats_t {
    /// sizeof(udx_socket_stats_t).
    size: usize,
    /// Stream packets and plain datagrams.
    traffic: udx_traffic_t,
    /// Plain datagrams dropped because too many were unread.
    dropped_datagrams: u64,
    /// Datagrams that the kernel dropped because the receive buffer was full. Linux only.
    dropped_by_kernel: u64,
    /// Sends that the operating system refused. Streams treat them as packet loss.
    send_errors: u64,
}

/// The state of a stream. The estimates start afresh when it moves.
#[repr(C)]
pub struct udx_stream_stats_t {
    /// sizeof(udx_stream_stats_t).
    size: usize,
    /// What the stream has sent, and what it has accepted.
    traffic: udx_traffic_t,
    /// The round-trip time in microseconds, or -1 until one has been measured: smoothed on a side
    /// that sends data, and on one that does not, that of the latest heartbeat.
    rtt_us: i64,
    /// The shortest round trip, likewise.
    min_rtt_us: i64,
    /// The congestion window, in bytes.
    cwnd: u64,
    /// Bytes sent and neither acknowledged nor presumed lost, headers included.
    bytes_in_flight: u64,
    /// The estimated bandwidth in bytes per second, headers included.
    bandwidth: u64,
    /// The size of the largest IP packet known to get through.
    mtu: u32,
    /// A UDX_CONGESTION_*. Later versions may add more.
    congestion_state: u32,
    /// Packets sent again.
    retransmits: u64,
    /// Retransmission timeouts.
    timeouts: u64,
    /// Episodes of loss that were detected without a timeout.
    recoveries: u64,
    /// Packets that the firewall refused.
    refused_packets: u64,
    /// Packets dropped because they were malformed, or a limit left no room for them.
    dropped_packets: u64,
    /// Events dropped because too many were unread.
    dropped_events: u64,
    /// How many bytes the peer last said that it has room for.
    peer_window: u64,
    /// Bytes written and not yet sent.
    bytes_queued: u64,
    /// Bytes that the peer has acknowledged. With channels, that includes their headers.
    bytes_acked: u64,
    /// Bytes that were presumed lost, and sent again.
    bytes_lost: u64,
    /// What keeps this side from sending faster now: a UDX_LIMIT_*. Later versions may add more.
    limit: u64,
    /// For how many microseconds each has, from connecting to closing, indexed by UDX_LIMIT_*.
    limit_times_us: [u64; UDX_MAX_LIMITS],
}

// SAFETY: it is integers, the size first.
unsafe impl Growable for udx_stats_t {}
// SAFETY: it is integers, the size first.
unsafe impl Growable for udx_socket_stats_t {}
// SAFETY: it is integers, the size first.
unsafe impl Growable for udx_stream_stats_t {}

/// Gives the counters of all sockets and streams together.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stats(udx: *const udx_t, stats: *mut udx_stats_t) -> c_int {
    status(|| {
        let now = handle::get(udx)?.instance.udx.stats();
        Report::new("stats", stats)?.write(udx_stats_t {
            size: 0,
            traffic: now.traffic.into(),
            dropped_by_kernel: now.dropped_by_kernel,
            sockets: now.sockets as u64,
            streams: now.streams as u64,
            lingering_streams: now.lingering_streams as u64,
            receive_memory: now.receive_memory as u64,
            send_memory: now.send_memory as u64,
            frame_memory: now.frame_memory as u64,
        });
        Ok(())
    })
}

/// Gives the socket's counters.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_stats(
    socket: *const udx_socket_t,
    stats: *mut udx_socket_stats_t,
) -> c_int {
    status(|| {
        let now = handle::get(socket)?.socket.stats();
        Report::new("stats", stats)?.write(udx_socket_stats_t {
            size: 0,
            traffic: now.traffic.into(),
            dropped_datagrams: now.dropped_datagrams,
            dropped_by_kernel: now.dropped_by_kernel,
            send_errors: now.send_errors,
        });
        Ok(())
    })
}

/// Gives the stream's estimates and counters.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_stream_stats(
    stream: *const udx_stream_t,
    stats: *mut udx_stream_stats_t,
) -> c_int {
    let micros = |time: Option<Duration>| time.map_or(-1, |time| time.as_micros() as i64);
    status(|| {
        let now = handle::get(stream)?.stream.stats();
        let mut limit_times_us = [0; UDX_MAX_LIMITS];
        for (limit, time) in now.limit_times.iter() {
            limit_times_us[limit_code(limit) as usize] += time.as_micros() as u64;
        }
        Report::new("stats", stats)?.write(udx_stream_stats_t {
            size: 0,
            traffic: now.traffic.into(),
            rtt_us: micros(now.rtt),
            min_rtt_us: micros(now.min_rtt),
            cwnd: now.cwnd as u64,
            bytes_in_flight: now.bytes_in_flight as u64,
            bandwidth: now.bandwidth,
            mtu: now.mtu as u32,
            congestion_state: match now.congestion_state {
                CongestionState::Startup => UDX_CONGESTION_STARTUP,
                CongestionState::Drain => UDX_CONGESTION_DRAIN,
                CongestionState::ProbeBandwidth => UDX_CONGESTION_PROBE_BANDWIDTH,
                CongestionState::ProbeRtt => UDX_CONGESTION_PROBE_RTT,
                _ => 0,
            },
            retransmits: now.retransmits,
            timeouts: now.timeouts,
            recoveries: now.recoveries,
            refused_packets: now.refused_packets,
            dropped_packets: now.dropped_packets,
            dropped_events: now.dropped_events,
            peer_window: now.peer_window as u64,
            bytes_queued: now.bytes_queued as u64,
            bytes_acked: now.bytes_acked,
            bytes_lost: now.bytes_lost,
            limit: limit_code(now.limit).into(),
            limit_times_us,
        });
        Ok(())
    })
}
