//! Congestion control after BBR (draft-ietf-ccwg-bbr): pace at the measured bandwidth, and keep
//! about two bandwidth-delay products in flight at most, or three beside other flows. Light loss is not taken for congestion.

mod aggregation;
mod loss;
mod model;
mod probe_bw;
mod probe_rtt;
mod startup;

use std::time::Duration;

use self::aggregation::Aggregation;
use self::loss::Loss;
use self::model::{Model, Round};
use self::probe_bw::ProbeBw;
use self::probe_rtt::ProbeRtt;
use self::startup::Startup;
use super::bandwidth::Bandwidth;
use super::mtu::MAX_MTU;
use super::time::Time;

const PACKET: usize = MAX_MTU;
/// 32 packets of the base size, as is common for QUIC.
const INITIAL_CWND: usize = 32 * 1200;
const MIN_CWND: usize = 4 * PACKET;
/// Two packets, so that one more loss does not cost another timeout.
const TIMEOUT_CWND: usize = 2 * PACKET;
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
    /// Newly delivered.
    pub bytes: usize,
    /// Delivered on this path in all.
    pub delivered: u64,
    pub in_flight: usize,
    pub rtt: Option<Duration>,
    pub sample: Option<RateSample>,
}

#[derive(Debug)]
enum Phase {
    Startup(Startup),
    Drain { rounds: u8 },
    ProbeBw(ProbeBw),
    ProbeRtt(ProbeRtt),
}

#[derive(Debug)]
pub struct Bbr {
    model: Model,
    aggregation: Aggregation,
    loss: Loss,
    phase: Phase,
    cwnd: usize,
    /// The window to go back to when a timeout has been recovered from.
    cwnd_before_timeout: Option<usize>,
    seed: u32,
}

impl Bbr {
    pub fn new(seed: u32) -> Self {
        Self {
            model: Model::default(),
            aggregation: Aggregation::default(),
            loss: Loss::default(),
            phase: Phase::Startup(Startup::default()),
            cwnd: INITIAL_CWND,
            cwnd_before_timeout: None,
            seed,
        }
    }

    pub fn state(&self) -> CongestionState {
        match self.phase {
            Phase::Startup(_) => CongestionState::Startup,
            Phase::Drain { .. } => CongestionState::Drain,
            Phase::ProbeBw(_) => CongestionState::ProbeBandwidth,
            Phase::ProbeRtt(_) => CongestionState::ProbeRtt,
        }
    }

    pub fn bandwidth(&self) -> Bandwidth {
        self.model.bandwidth()
    }

    /// The bandwidth, once Startup has found its limit.
    pub fn full_bandwidth(&self) -> Option<Bandwidth> {
        (!matches!(self.phase, Phase::Startup(_))).then(|| self.bandwidth())
    }

    pub fn start_from(&mut self, rate: Bandwidth, rtt: Duration) {
        self.cwnd = rate.bytes_in(rtt).clamp(MIN_CWND, INITIAL_CWND);
    }

    pub fn cwnd(&self) -> usize {
        match &self.phase {
            Phase::ProbeRtt(probe) if probe.is_deep() => self.cwnd.min(MIN_CWND),
            Phase::ProbeRtt(_) => self.cwnd.min(self.window_for(self.model.bdp() / 2)),
            _ => self.cwnd,
        }
    }

    /// `None` until there is a round trip to spread packets over.
    pub fn pacing_rate(&self) -> Option<Bandwidth> {
        let (gain, least_per_round) = match &self.phase {
            Phase::Startup(startup) => (startup.gain(&self.model), INITIAL_CWND),
            Phase::Drain { .. } => (0.5, MIN_CWND),
            Phase::ProbeBw(cycle) => (cycle.pacing_gain() * self.loss.pacing_gain(), MIN_CWND),
            Phase::ProbeRtt(_) => (1.0, MIN_CWND),
        };
        let floor = Bandwidth::new(least_per_round, self.model.min_rtt()?);
        Some(self.bandwidth().max(floor).times(gain))
    }

    /// The window that keeps `on_path` bytes on the path while the hosts hold theirs.
    fn window_for(&self, on_path: usize) -> usize {
        let in_hosts = self.bandwidth().bytes_in(HOST_DELAY).min(MAX_HOST_BYTES);
        (on_path + self.with_slack(in_hosts)).max(MIN_CWND)
    }

    fn with_slack(&self, burst: usize) -> usize {
        (burst as f32 * self.loss.slack()) as usize
    }

    pub fn on_ack(&mut self, ack: &Ack) {
        let is_held_back =
            matches!(self.phase, Phase::ProbeRtt(_)) || self.cwnd_before_timeout.is_some();
        if let Some(round) = self.model.on_ack(ack, is_held_back) {
            self.aggregation.on_round();
            self.on_round(&round);
        }
        self.aggregation.on_ack(ack, self.bandwidth(), self.cwnd);
        self.update_phase(ack);
        self.update_cwnd(ack);
    }

    fn on_round(&mut self, round: &Round) {
        self.loss
            .on_round(round, matches!(&self.phase, Phase::ProbeBw(cycle) if cycle.is_steady()));
        let next = match &mut self.phase {
            Phase::Startup(startup) => {
                startup.on_round(round, &self.model).then_some(Phase::Drain { rounds: 0 })
            }
            // Two rounds at half rate remove any queue that is this flow's own.
            Phase::Drain { rounds } => {
                *rounds += 1;
                (*rounds == 2).then(|| Phase::ProbeBw(ProbeBw::new(self.seed)))
            }
            Phase::ProbeBw(cycle) => cycle
                .on_round(round, &self.model, &self.loss)
                .then(|| Phase::Startup(Startup::default())),
            Phase::ProbeRtt(_) => None,
        };
        if let Some(next) = next {
            self.phase = next;
        }
    }

    fn update_phase(&mut self, ack: &Ack) {
        let is_drained = ack.in_flight <= self.window_for(self.model.bdp());
        let cwnd = self.cwnd();
        if let (Phase::Startup(startup), Some(rtt)) = (&mut self.phase, ack.rtt) {
            startup.on_rtt(rtt, &self.model);
        }
        match &mut self.phase {
            Phase::ProbeRtt(probe) => match probe.on_ack(ack, cwnd, &self.model) {
                Some(rtt) if probe.is_deep() => self.start_afresh(ack.now, rtt),
                Some(rtt) => self.end_probe_rtt(ack.now, rtt),
                None => {}
            },
            _ if self.model.is_min_rtt_stale(ack.now) => {
                self.phase = Phase::ProbeRtt(ProbeRtt::default());
            }
            Phase::Drain { .. } if is_drained => {
                self.phase = Phase::ProbeBw(ProbeBw::new(self.seed))
            }
            Phase::ProbeBw(cycle) if is_drained => cycle.on_drained(),
            _ => {}
        }
    }

    /// The path was not what the model said, so none of the model is kept.
    fn start_afresh(&mut self, now: Time, rtt: Duration) {
        *self = Self::new(self.seed);
        self.model.set_min_rtt(now, rtt);
    }

    fn end_probe_rtt(&mut self, now: Time, rtt: Duration) {
        // On a path that became much longer, too small a window has kept the estimate down.
        let has_lengthened = self.model.min_rtt().is_some_and(|old| rtt > old * 2);
        self.model.set_min_rtt(now, rtt);
        self.phase = if has_lengthened {
            Phase::Startup(Startup::default())
        } else {
            Phase::ProbeBw(ProbeBw::new(self.seed))
        };
    }

    fn update_cwnd(&mut self, ack: &Ack) {
        // On a path too short to pace, part of the second BDP is a burst like any other.
        let unpaced = self.model.bdp().min(self.bandwidth().bytes_in(HOST_DELAY)) / 2;
        let bursts = self.with_slack(unpaced + self.aggregation.allowance(self.bandwidth()));
        let target = self.window_for(2 * self.model.bdp() - unpaced + bursts);
        let ceiling = match self.phase {
            // Early estimates are low, so they may stop the window's growth but not shrink it.
            Phase::Startup(_) if ack.delivered <= INITIAL_CWND as u64 => usize::MAX,
            Phase::Startup(_) => (target + self.model.bdp()).max(self.cwnd).max(INITIAL_CWND),
            Phase::ProbeBw(_) => target.max(self.model.queued_bdp()),
            _ => target,
        };
        self.cwnd = (self.cwnd + ack.bytes).min(ceiling);
    }

    pub fn on_lost(&mut self, bytes: usize) {
        self.model.on_lost(bytes);
    }

    pub fn on_timeout(&mut self) {
        self.cwnd_before_timeout.get_or_insert(self.cwnd);
        self.cwnd = TIMEOUT_CWND;
    }

    /// The last timeout was a mistake, or everything that it wrote off has been delivered.
    pub fn on_timeout_over(&mut self) {
        self.cwnd = self.cwnd.max(self.cwnd_before_timeout.take().unwrap_or(0));
    }
}
