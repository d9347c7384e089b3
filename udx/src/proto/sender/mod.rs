//! The sending half. This file holds its state and its buffer; `recovery` takes acknowledgements
//! and timeouts, and `packetize` decides what leaves.

mod channels;
mod delivery;
mod flight;
mod pacer;
mod packetize;
mod rack;
mod recovery;
mod rtt;
mod timer;
mod window;

use std::num::NonZeroU8;
use std::time::Duration;

use self::delivery::Delivery;
use self::flight::Flight;
use self::pacer::Pacer;
use self::packetize::BLACK_HOLE_SENDS;
use self::rack::Rack;
pub use self::recovery::Feedback;
use self::recovery::TimeoutCheck;
use self::rtt::Rtt;
use self::timer::RetransmitTimer;
use self::window::PeerWindow;
use super::bbr::LazyBbr;
use super::byte_queue::ByteQueue;
use super::channels::Channels;
use super::connection::Wait;
use super::estimate::PathEstimate;
use super::mtu::{BASE_MTU, IpOverhead, Mtu};
use super::time::{ClockOffset, Time};
use crate::wire::Seq;

/// More than this has left the processor's cache by the time it is sent. Half of it, at which the
/// writer is woken, must outlast a turn of the driver, or a bulk writer would seem a slow one.
const MAX_UNSENT: usize = 640 << 10;

/// What is known of one network path. It starts afresh when the stream moves.
#[derive(Debug)]
pub struct PathState {
    pub rtt: Rtt,
    pub bbr: LazyBbr,
    pub mtu: Mtu,
    pacer: Pacer,
    rack: Rack,
    timer: RetransmitTimer,
}

impl PathState {
    fn new(overhead: IpOverhead, seed: u32) -> Self {
        Self {
            rtt: Rtt::default(),
            bbr: LazyBbr::new(seed),
            mtu: Mtu::new(overhead),
            pacer: Pacer::default(),
            rack: Rack::default(),
            timer: RetransmitTimer::new(seed),
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct LossCounts {
    pub retransmits: u64,
    pub resent_bytes: u64,
    pub timeouts: u64,
    pub recoveries: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Ending {
    Writing,
    Queued,
    Sent,
    Acked,
}

#[derive(Debug)]
pub struct Sender {
    /// The wire number of packet 0.
    base: Seq,
    /// Everything written and not yet acknowledged in order.
    buffer: ByteQueue,
    limit: usize,
    packet_limit: u64,
    /// The offset of the first byte that is in no packet yet.
    next_offset: u64,
    /// What fills each new packet as it leaves, if the application does not write to the buffer.
    pub channels: Option<Box<Channels>>,
    ending: Ending,
    flight: Flight,
    window: PeerWindow,
    delivery: Delivery,
    path: PathState,
    /// Packets before this number were sized for an earlier path.
    moved_at: u64,
    /// Transmissions before this one sat through a timeout or a suspension, so they time nothing.
    trusted_from: u64,
    /// Recovery lasts until everything before this number is acknowledged.
    recovery_end: u64,
    loss_deadline: Option<Time>,
    is_probe_due: bool,
    /// The streams that shared the driver at this one's last turn, itself included.
    sharers: NonZeroU8,
    timeout_check: Option<TimeoutCheck>,
    clock_offset: ClockOffset,
    counts: LossCounts,
}

impl Sender {
    pub fn new(base: Seq, limit: usize) -> Self {
        Self {
            base,
            buffer: ByteQueue::default(),
            limit,
            packet_limit: u64::MAX,
            next_offset: 0,
            channels: None,
            ending: Ending::Writing,
            flight: Flight::default(),
            window: PeerWindow::default(),
            delivery: Delivery::default(),
            path: PathState::new(IpOverhead::V4, 0),
            moved_at: 0,
            trusted_from: 0,
            recovery_end: 0,
            loss_deadline: None,
            is_probe_due: false,
            sharers: NonZeroU8::MIN,
            timeout_check: None,
            clock_offset: ClockOffset::default(),
            counts: LossCounts::default(),
        }
    }

    pub fn start_path(&mut self, now: Time, overhead: IpOverhead, seed: u32) {
        let is_background = self.is_background();
        self.path = PathState::new(overhead, seed);
        if is_background {
            self.set_background(true);
        }
        self.timeout_check = None;
        self.path.timer.restart(now);
        self.delivery = Delivery::default();
        self.flight.on_path_changed();
        self.moved_at = self.flight.next();
        self.loss_deadline = None;
    }

    pub fn path(&self) -> &PathState {
        &self.path
    }

    pub fn set_background(&mut self, is_background: bool) {
        self.path.bbr.set_background(is_background);
    }

    pub fn set_clock_offset(&mut self, offset: ClockOffset) {
        self.clock_offset = offset;
    }

    pub fn is_background(&self) -> bool {
        self.path.bbr.is_background()
    }

    pub fn is_path_proven(&self) -> bool {
        self.delivery.delivered() > 0
    }

    pub fn path_estimate(&self) -> Option<PathEstimate> {
        let PathState { rtt, mtu, bbr, .. } = &self.path;
        (!rtt.smoothed().is_zero()).then(|| PathEstimate {
            rtt: rtt.smoothed(),
            mtu: mtu.found(),
            rate: bbr.full_bandwidth(),
        })
    }

    pub fn start_from(&mut self, estimate: PathEstimate) {
        if self.flight.next_order() > self.flight.path_start() {
            return;
        }
        self.path.rtt.start_from(estimate.rtt);
        if let Some(mtu) = estimate.mtu {
            self.path.mtu.start_from(mtu);
        }
        if let Some(rate) = estimate.rate {
            self.path.bbr.start_from(rate, estimate.rtt);
        }
    }

    pub fn counts(&self) -> LossCounts {
        self.counts
    }

    pub fn in_flight(&self) -> usize {
        self.flight.in_flight()
    }

    pub fn peer_window(&self) -> usize {
        self.window.bytes()
    }

    /// A flow that a window holds back is paced at the rate which that allows, so it seems to wait
    /// for the pacer. This gives the window that is nearly used up, if one is.
    pub fn tightest_window(&self) -> Option<Wait> {
        let is_tight = |room: usize, whole: usize| room <= whole / 4;
        if !self.has_cwnd_room() {
            None
        } else if is_tight(self.window_room(), self.window.bytes()) {
            Some(Wait::PeerWindow)
        } else {
            is_tight(self.limit.saturating_sub(self.flight.undelivered()), self.limit)
                .then_some(Wait::Memory)
        }
    }

    pub fn pto(&self) -> Duration {
        self.path.timer.pto(&self.path.rtt)
    }

    /// As `pto`, but zero while that is a mere guess.
    pub fn learned_pto(&self) -> Duration {
        if self.path.rtt.smoothed().is_zero() {
            self.path.timer.min_pto().max(self.path.rtt.least_pto())
        } else {
            self.pto()
        }
    }

    /// The wire number of the first packet.
    pub fn base(&self) -> Seq {
        self.base
    }

    pub fn has_repairs(&self) -> bool {
        self.is_probe_due || self.flight.has_lost()
    }

    pub fn packets_acked(&self) -> u64 {
        self.flight.first()
    }

    /// The wire number of the oldest unacknowledged packet, or else of the next.
    pub fn acked_seq(&self) -> Seq {
        self.base.plus(self.flight.first())
    }

    /// Stops new packets once the stream has sent this many in all.
    pub fn limit_packets(&mut self, count: Option<u64>) {
        self.packet_limit = count.unwrap_or(u64::MAX);
    }

    pub fn next_seq(&self) -> Seq {
        self.base.plus(self.flight.next())
    }

    /// The bytes written since the stream began.
    pub fn written(&self) -> u64 {
        self.buffer.end()
    }

    /// The bytes acknowledged since the stream began.
    pub fn acked(&self) -> u64 {
        self.buffer.start()
    }

    pub fn unsent(&self) -> usize {
        (self.written() - self.next_offset) as usize
    }

    /// So many other streams are waiting for the driver, whose turns they will share.
    pub fn set_waiting_streams(&mut self, count: usize) {
        self.sharers = NonZeroU8::MIN.saturating_add(count.try_into().unwrap_or(u8::MAX));
    }

    /// Enough to refill the congestion window; more would only use memory and add delay. The
    /// least is exactly one batch, since any rest would take a system call of its own.
    pub fn max_unsent(&self) -> usize {
        let share = MAX_UNSENT / usize::from(self.sharers.get());
        self.path.bbr.cwnd().min(share).max(self.path.mtu.batch_payload())
    }

    pub fn room(&self) -> usize {
        self.memory_room().min(self.max_unsent().saturating_sub(self.unsent()))
    }

    pub fn memory_room(&self) -> usize {
        self.limit.saturating_sub(self.buffer.len() + self.unsent_on_channels())
    }

    /// Whether there is enough room to be worth waking a writer for.
    pub fn has_ample_room(&self) -> bool {
        self.room() >= self.max_unsent().min(self.limit / 2).div_ceil(2).max(1)
    }

    pub fn buffer_mut(&mut self) -> &mut ByteQueue {
        &mut self.buffer
    }

    pub fn finish(&mut self) {
        self.ending = self.ending.max(Ending::Queued);
    }

    pub fn is_finished(&self) -> bool {
        self.ending >= Ending::Queued
    }

    pub fn is_end_sent(&self) -> bool {
        self.ending >= Ending::Sent
    }

    pub fn is_end_acked(&self) -> bool {
        self.ending == Ending::Acked
    }

    /// Whether the END is all that the peer has yet to acknowledge.
    pub fn is_only_end_unacked(&self) -> bool {
        self.ending == Ending::Sent && self.buffer.is_empty()
    }

    /// Whether nothing can move on until the peer answers.
    pub fn is_waiting(&self) -> bool {
        !self.flight.is_empty() || self.is_window_closed()
    }

    /// Whether data waits for a window that no packet in flight will bring news of.
    pub fn is_window_closed(&self) -> bool {
        self.window.bytes() == 0
            && self.flight.is_empty()
            && self.unsent() > 0
            && !self.sends_records()
    }

    /// The size of the oldest unacknowledged packet, if that may be why it does not get through.
    pub fn stuck_size(&self) -> Option<usize> {
        let packet = self.flight.get(self.flight.first()).filter(|p| p.sends > BLACK_HOLE_SENDS)?;
        Some(self.path.mtu.packet_size(packet.len.into())).filter(|&size| size > BASE_MTU)
    }

    /// Frees everything. After this only the counters and offsets may be asked for.
    pub fn abandon(&mut self) {
        self.buffer.abandon();
        self.flight.clear();
    }

    pub fn shrink_to_fit(&mut self) {
        self.buffer.shrink_to_fit();
        if self.flight.is_empty() {
            self.flight.clear();
            if self.counts.retransmits == 0 && !self.is_finished() {
                self.path.bbr.release_if_untried(self.delivery.delivered());
            }
        }
    }
}
