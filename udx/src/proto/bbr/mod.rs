//! Congestion control after BBR (draft-ietf-ccwg-bbr): pace at the measured bandwidth, and keep
//! about two bandwidth-delay products in flight at most. This file holds the state and says how
//! much may be sent; `update` takes acknowledgements.
//!
//! Four things are not the draft's. `loss` decides which loss is congestion, and
//! `inflight_longterm` answers it as CUBIC would. `competing` takes over where cuts do not end the
//! loss, and `overrun` where bursts cause it. `background` answers delay, for a stream that gives way.

mod aggregation;
mod background;
mod base_delay;
mod competing;
mod inflight_longterm;
mod lazy;
mod loss;
mod model;
mod overrun;
mod probe_bw;
mod probe_rtt;
mod round;
mod startup;
#[cfg(test)]
mod tests;
mod update;

use std::time::Duration;

use self::aggregation::Aggregation;
use self::background::Background;
use self::competing::Competing;
use self::inflight_longterm::InflightLongterm;
pub use self::lazy::LazyBbr;
use self::loss::Loss;
use self::model::Model;
use self::probe_bw::ProbeBw;
use self::probe_rtt::{MAX_PROBED_RTT, ProbeRtt, Schedule};
use self::startup::Startup;
use super::bandwidth::Bandwidth;
use super::mtu::MAX_MTU;
use super::time::Time;

const PACKET: usize = MAX_MTU;
/// 20 packets of the base size, which take 3 s at 64 kbit/s.
const INITIAL_CWND: usize = 20 * 1200;
const MIN_CWND: usize = 4 * PACKET;
/// What congestion may bring the window down to: with two packets, one can show the other's loss.
const MIN_CONGESTED_CWND: usize = 2 * PACKET;
/// Both hosts work in batches, which the minimum RTT does not show. The window covers this long.
const HOST_DELAY: Duration = Duration::from_millis(1);
/// Bounds that allowance, so that it fits a peer's socket buffer.
const MAX_HOST_BYTES: usize = 1 << 20;

/// What a stream's congestion controller is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CongestionState {
    /// Doubling the rate each round trip, to find the path's bandwidth.
    Startup,
    /// Emptying the queue that `Startup` built.
    Drain,
    /// Sending at the measured bandwidth, and now and then trying for more.
    ProbeBandwidth,
    /// Sending less for a moment, to measure the round trip without a queue.
    ProbeRtt,
}

#[derive(Clone, Copy, Debug)]
pub struct RateSample {
    pub bandwidth: Option<Bandwidth>,
    /// How much had been delivered when the sampled packet left.
    pub prior_delivered: u64,
    pub is_app_limited: bool,
}

/// What one acknowledgement showed.
#[derive(Debug)]
pub struct Ack {
    pub now: Time,
    /// By the system's clock.
    pub time_in_minute: Duration,
    /// Newly delivered.
    pub bytes: usize,
    /// Delivered on this path in all.
    pub delivered: u64,
    /// Before this acknowledgement, and after.
    pub prior_in_flight: usize,
    pub in_flight: usize,
    pub rtt: Option<Duration>,
    pub sample: Option<RateSample>,
    /// Whether it also reports packets, not counted here, that earlier ones had no room for.
    pub has_late_reports: bool,
}

#[derive(Debug)]
enum State {
    Startup(Startup),
    Drain { rounds: u8 },
    ProbeBw(ProbeBw),
    ProbeRtt(ProbeRtt),
}

#[derive(Debug)]
pub struct Bbr {
    state: State,
    model: Model,
    aggregation: Aggregation,
    schedule: Schedule,
    loss: Loss,
    inflight_longterm: InflightLongterm,
    competing: Option<Competing>,
    /// When a burst last overran the buffer.
    overrun_at: Option<Time>,
    /// Boxed, since most streams have none.
    background: Option<Box<Background>>,
    /// The model's window, before any bound.
    cwnd: usize,
    /// The window to go back to when a timeout has been recovered from.
    cwnd_before_timeout: Option<usize>,
    /// Paces until the first round trip is measured.
    guessed_rate: Option<Bandwidth>,
    seed: u32,
}

impl Bbr {
    pub fn new(seed: u32) -> Self {
        Self {
            state: State::Startup(Startup::default()),
            model: Model::default(),
            aggregation: Aggregation::default(),
            schedule: Schedule::default(),
            loss: Loss::default(),
            inflight_longterm: InflightLongterm::default(),
            competing: None,
            overrun_at: None,
            background: None,
            cwnd: INITIAL_CWND,
            cwnd_before_timeout: None,
            guessed_rate: None,
            seed,
        }
    }

    pub fn state(&self) -> CongestionState {
        match self.state {
            State::Startup(_) => CongestionState::Startup,
            State::Drain { .. } => CongestionState::Drain,
            State::ProbeBw(_) => CongestionState::ProbeBandwidth,
            State::ProbeRtt(_) => CongestionState::ProbeRtt,
        }
    }

    fn is_starting(&self) -> bool {
        matches!(self.state, State::Startup(_))
    }

    pub fn bandwidth(&self) -> Bandwidth {
        self.model.bandwidth()
    }

    /// The bandwidth, once Startup has found its limit.
    pub fn full_bandwidth(&self) -> Option<Bandwidth> {
        (!self.is_starting()).then(|| self.bandwidth())
    }

    /// Sizes and paces the first flight by a guess. A wrong one costs two doublings at most.
    pub fn start_from(&mut self, rate: Bandwidth, rtt: Duration) {
        self.cwnd = rate.bytes_in(rtt).clamp(MIN_CWND, INITIAL_CWND);
        self.guessed_rate = Some(rate.max(Bandwidth::new(self.cwnd, rtt)).times(2.0));
    }

    /// Only resent packets have arrived, one after `rtt`. More bursts would fare no better, so
    /// the window is spread over half of that. A very long one is a queue, where pacing is no help.
    pub fn on_rtt_lower_bound(&mut self, rtt: Duration) {
        if rtt < MAX_PROBED_RTT {
            self.guessed_rate = Some(Bandwidth::new(2 * self.cwnd.max(INITIAL_CWND), rtt));
        }
    }

    pub fn is_background(&self) -> bool {
        self.background.is_some()
    }

    pub fn set_background(&mut self, is_background: bool) {
        if is_background == self.is_background() {
            return;
        }
        let background = || Box::new(Background::new(self.cwnd(), self.model.min_rtt()));
        (self.background, self.competing) = (is_background.then(background), None);
        if !is_background {
            // The estimate is of what others left over.
            self.state = State::Startup(Startup::default());
        }
    }

    pub fn cwnd(&self) -> usize {
        let background = self.background.as_ref().map_or(usize::MAX, |it| it.window());
        self.normal_cwnd().min(background)
    }

    fn normal_cwnd(&self) -> usize {
        self.cwnd.min(self.bound().max(MIN_CONGESTED_CWND))
    }

    /// What loss and ProbeRtt allow.
    fn bound(&self) -> usize {
        let longterm = self.inflight_longterm.bytes().unwrap_or(usize::MAX);
        let bound = match &self.competing {
            Some(competing) if competing.is_doubted() => longterm.max(competing.window()),
            Some(competing) => competing.window(),
            None => longterm,
        };
        if let State::ProbeRtt(probe) = &self.state { bound.min(probe.cwnd) } else { bound }
    }

    /// `None` until there is a round trip to spread packets over.
    pub fn pacing_rate(&self) -> Option<Bandwidth> {
        let Some(rtt) = self.model.standing_rtt() else { return self.guessed_rate };
        let by_bound = || Bandwidth::new(self.bound(), rtt);
        Some(match (&self.background, &self.competing) {
            _ if self.bound() < MIN_CONGESTED_CWND => by_bound(),
            (Some(background), _) => background.pacing_rate(),
            // The estimate is of what the others leave.
            (_, Some(it)) if !it.is_doubted() => self.model_pacing_rate()?.max(by_bound()),
            _ => self.model_pacing_rate()?,
        })
    }

    fn model_pacing_rate(&self) -> Option<Bandwidth> {
        let (gain, least_per_round) = match &self.state {
            State::Startup(startup) => (startup.gain(&self.model), self.cwnd.min(INITIAL_CWND)),
            State::Drain { .. } => (0.5, MIN_CWND),
            State::ProbeBw(cycle) => (cycle.pacing_gain(), MIN_CWND),
            State::ProbeRtt(_) => (1.0, MIN_CWND),
        };
        let floor = Bandwidth::new(least_per_round, self.model.min_rtt()?);
        Some(self.bandwidth().max(floor).times(gain / (1.0 - self.ambient_loss())))
    }

    /// The estimate counts what arrives, so more has to leave by the loss that is not this flow's
    /// doing. Of random loss only three quarters count, so that a mistake does not sustain itself.
    fn ambient_loss(&self) -> f32 {
        let random = if self.is_overrun() { 0.0 } else { self.loss.random_share() * 0.75 };
        self.competing.as_ref().map_or(random, Competing::ambient)
    }

    /// Whether a burst has lately overrun a buffer too shallow to show in round trips.
    pub fn is_buffer_shallow(&self) -> bool {
        self.inflight_longterm.is_buffer_shallow() || self.is_overrun()
    }

    pub fn on_lost(&mut self, bytes: usize) {
        self.model.on_lost(bytes);
    }

    /// A packet that was taken for lost was only late.
    pub fn on_spurious_loss(&mut self, bytes: usize) {
        self.model.on_spurious_loss(bytes);
    }

    pub fn on_timeout(&mut self) {
        let is_repeat = self.cwnd_before_timeout.is_some();
        let before = self.cwnd_before_timeout.get_or_insert(self.cwnd);
        // A path that takes this long to answer at all is too full for the initial window.
        if is_repeat && self.model.min_rtt().is_none() {
            *before = MIN_CWND.min(*before);
        }
        self.cwnd = PACKET;
    }

    /// Keeps the window at one packet for as long as a timeout may prove needless.
    pub fn hold_timeout_cwnd(&mut self) {
        self.cwnd = PACKET;
    }

    /// The flight was really lost. With no model to go back to, the window grows from one packet.
    pub fn on_timeout_confirmed(&mut self) {
        if self.is_starting() {
            self.cwnd_before_timeout = None;
        }
    }

    /// The last timeout was a mistake, or everything that it wrote off has been delivered.
    pub fn on_timeout_over(&mut self) {
        self.cwnd = self.cwnd.max(self.cwnd_before_timeout.take().unwrap_or(0));
    }
}
