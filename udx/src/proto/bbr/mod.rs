//! Congestion control after BBR (draft-ietf-ccwg-bbr): pace at the measured bandwidth, and keep
//! about two bandwidth-delay products in flight at most, or three beside other flows.
//!
//! Two more bounds may lower that window. `loss` decides which loss is congestion, and
//! `inflight_longterm` answers it; `background` answers delay, for a stream that gives way.

mod aggregation;
mod background;
mod inflight_longterm;
mod lazy;
mod loss;
mod model;
mod peak;
mod probe_bw;
mod probe_rtt;
mod random_loss;
mod retry;
mod slack;
mod startup;
mod tally;

use std::mem;
use std::time::Duration;

use self::aggregation::Aggregation;
use self::background::Background;
use self::inflight_longterm::{Buffer, InflightLongterm, Overflow};
pub use self::lazy::LazyBbr;
use self::loss::{Loss, Verdict};
use self::model::{Model, RTT_NOISE, Round};
use self::probe_bw::ProbeBw;
use self::probe_rtt::ProbeRtt;
use self::slack::Slack;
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
const TIMEOUT_CWND: usize = PACKET;
/// The most of a flight that one round's loss is taken to show as too much.
const MAX_OVERFLOW: f32 = 0.7;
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
    /// Before this acknowledgement, and after.
    pub prior_in_flight: usize,
    pub in_flight: usize,
    pub rtt: Option<Duration>,
    pub sample: Option<RateSample>,
    /// Whether it also reports packets, not counted here, that earlier ones had no room for.
    pub has_late_reports: bool,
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
    slack: Slack,
    inflight_longterm: InflightLongterm,
    /// What that was before Startup was last retried.
    bound_before_retry: Option<InflightLongterm>,
    /// Boxed, since most streams have none.
    background: Option<Box<Background>>,
    phase: Phase,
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
            model: Model::default(),
            aggregation: Aggregation::default(),
            loss: Loss::default(),
            slack: Slack::FULL,
            inflight_longterm: InflightLongterm::default(),
            bound_before_retry: None,
            background: None,
            phase: Phase::Startup(Startup::default()),
            cwnd: INITIAL_CWND,
            cwnd_before_timeout: None,
            guessed_rate: None,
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

    /// Sizes and paces the first flight by a guess. A wrong one costs two doublings at most.
    pub fn start_from(&mut self, rate: Bandwidth, rtt: Duration) {
        self.cwnd = rate.bytes_in(rtt).clamp(MIN_CWND, INITIAL_CWND);
        self.guessed_rate = Some(rate.max(Bandwidth::new(self.cwnd, rtt)).times(2.0));
    }

    pub fn is_background(&self) -> bool {
        self.background.is_some()
    }

    pub fn set_background(&mut self, is_background: bool) {
        if is_background == self.is_background() {
            return;
        }
        let background = || Box::new(Background::new(self.cwnd(), self.model.min_rtt()));
        self.background = is_background.then(background);
        if !is_background {
            // The estimate is of what others left over.
            self.phase = Phase::Startup(Startup::default());
        }
    }

    pub fn cwnd(&self) -> usize {
        let background = self.background.as_ref().map_or(usize::MAX, |it| it.window());
        self.normal_cwnd().min(background)
    }

    fn normal_cwnd(&self) -> usize {
        let bound =
            self.inflight_longterm.bytes().map_or(usize::MAX, |it| it.max(MIN_CONGESTED_CWND));
        self.model_cwnd().min(bound)
    }

    fn model_cwnd(&self) -> usize {
        match &self.phase {
            Phase::ProbeRtt(probe) if probe.is_deep() => self.cwnd.min(MIN_CWND),
            Phase::ProbeRtt(_) => self.cwnd.min(self.window_for(self.model.bdp() / 2)),
            _ => self.cwnd,
        }
    }

    /// `None` until there is a round trip to spread packets over.
    pub fn pacing_rate(&self) -> Option<Bandwidth> {
        let Some(rtt) = self.model.recent_rtt() else { return self.guessed_rate };
        match (self.inflight_longterm.bytes(), &self.background) {
            (Some(bound), _) if bound < MIN_CONGESTED_CWND => Some(Bandwidth::new(bound, rtt)),
            (_, Some(background)) => background.pacing_rate(),
            _ => self.model_pacing_rate(),
        }
    }

    /// Whether a burst has lately overrun a buffer too shallow to show in round trips.
    pub fn is_buffer_shallow(&self) -> bool {
        self.slack.is_shallow()
    }

    fn model_pacing_rate(&self) -> Option<Bandwidth> {
        let (gain, least_per_round) = match &self.phase {
            Phase::Startup(startup) => (startup.gain(&self.model), self.cwnd.min(INITIAL_CWND)),
            Phase::Drain { .. } => (0.5, MIN_CWND),
            Phase::ProbeBw(cycle) => {
                let is_bounded = self.inflight_longterm.bytes().is_some();
                (cycle.pacing_gain(is_bounded) * self.loss.pacing_gain(), MIN_CWND)
            }
            Phase::ProbeRtt(_) => (1.0, MIN_CWND),
        };
        let floor = Bandwidth::new(least_per_round, self.model.min_rtt()?);
        Some(self.bandwidth().max(floor).times(gain))
    }

    /// The window that keeps `on_path` bytes on the path while the hosts hold theirs.
    fn window_for(&self, on_path: usize) -> usize {
        let in_hosts = self.bandwidth().bytes_in(HOST_DELAY).min(MAX_HOST_BYTES);
        (on_path + self.slack.of(in_hosts)).max(MIN_CWND)
    }

    pub fn on_ack(&mut self, ack: &Ack) {
        if let Some(rtt) = ack.rtt.filter(|_| self.has_startup_queue()) {
            self.model.on_startup_rtt(rtt);
        }
        let is_held_back =
            matches!(self.phase, Phase::ProbeRtt(_)) || self.cwnd_before_timeout.is_some();
        if let Some(round) = self.model.on_ack(ack, is_held_back) {
            self.aggregation.on_round();
            self.on_round(ack.now, &round);
            self.update_inflight_longterm(ack, &round);
            self.slack.on_round(&round, self.buffer(&round) == Buffer::Unseen);
        }
        let limit = self.normal_cwnd();
        if let Some(background) = &mut self.background {
            background.on_ack(ack, self.model.jitter(), limit);
        }
        self.aggregation.on_ack(ack, self.bandwidth(), self.cwnd);
        self.update_phase(ack);
        self.update_cwnd(ack);
    }

    fn has_startup_queue(&self) -> bool {
        matches!(self.phase, Phase::Startup(_) | Phase::Drain { .. })
    }

    fn update_inflight_longterm(&mut self, ack: &Ack, round: &Round) {
        // Chance alone would make so few packets look congested again and again.
        if round.has_late_reports && !round.has_heavy_loss() {
            return;
        }
        let headroom = self.model.headroom(round);
        match self.loss.judge(round, headroom, matches!(self.phase, Phase::Startup(_))) {
            Verdict::Pending => {}
            Verdict::Calm => self.inflight_longterm.grow(ack.now, round, true, self.cwnd),
            Verdict::Queued => self.inflight_longterm.grow(ack.now, round, false, self.cwnd),
            // A trickle has no part in the congestion, and a cut would slow its next large write.
            Verdict::Congested if round.is_app_limited && round.flight < PACKET => {}
            Verdict::Unexplained => {
                self.bound_before_retry = Some(mem::take(&mut self.inflight_longterm));
                self.phase = Phase::Startup(Startup::default());
            }
            Verdict::Congested => self.on_congestion(ack, round),
        }
    }

    fn on_congestion(&mut self, ack: &Ack, round: &Round) {
        match self.bound_before_retry.take() {
            // The retry found nothing, so the flow gives back what it took from the others.
            Some(bound) if self.has_startup_queue() && !self.loss.may_be_random() => {
                self.inflight_longterm = bound
            }
            _ => self.inflight_longterm.cut(ack.now, self.overflow(round)),
        }
        if let Some(background) = &mut self.background {
            background.on_congestion(ack.delivered);
        }
        if matches!(self.phase, Phase::Startup(_)) && !round.is_app_limited {
            self.phase = Phase::Drain { rounds: 0 };
        }
    }

    fn buffer(&self, round: &Round) -> Buffer {
        match self.loss.had_room() {
            true => Buffer::HadRoom,
            false if round.queue > RTT_NOISE => Buffer::Full,
            false => Buffer::Unseen,
        }
    }

    fn overflow(&self, round: &Round) -> Overflow {
        let bound = self.inflight_longterm.bytes().unwrap_or(self.cwnd.max(MIN_CWND));
        // A flight is whole packets, and may be small only because the writer is slow.
        let is_bound = round.is_app_limited || round.flight + 2 * PACKET >= bound;
        let least = self.inflight_longterm.bytes().unwrap_or(0) / 2;
        let flight = if is_bound { bound } else { round.flight.max(least) };
        // The cut itself answers for the first two packets that were lost.
        let lost = round.lost.saturating_sub(2 * PACKET) as f32;
        let excess = lost / (round.lost + round.delivered).max(1) as f32 - self.loss.random_share();
        let buffer = self.buffer(round);
        // What a busy host holds back lengthens round trips too, but is in no queue on the path.
        let bursts = if buffer == Buffer::HadRoom {
            self.aggregation.allowance(self.bandwidth())
        } else {
            0
        };
        let held = (flight as f32 * (1.0 - excess.clamp(0.0, MAX_OVERFLOW))) as usize;
        // One burst overruns a shallow buffer, although the path holds as much as it did.
        let known = if buffer == Buffer::Unseen { flight.min(self.model.bdp()) } else { 0 };
        Overflow {
            bytes: held.max(known),
            unqueued: round.unqueued_share() + bursts as f32 / flight.max(1) as f32,
            loss_share: round.loss_share(),
            buffer,
        }
    }

    fn on_round(&mut self, now: Time, round: &Round) {
        if let Some(background) = &mut self.background {
            background.on_round(round);
        }
        let next = match &mut self.phase {
            Phase::Startup(startup) => {
                startup.on_round(round, &self.model).then_some(Phase::Drain { rounds: 0 })
            }
            // Two rounds at half rate remove any queue that is this flow's own.
            Phase::Drain { rounds } => {
                *rounds += 1;
                (*rounds == 2).then(|| Phase::ProbeBw(ProbeBw::new(self.seed)))
            }
            Phase::ProbeBw(cycle) => {
                self.bound_before_retry = None;
                // Under a policer, room is only the tokens that the last cut has saved up.
                let has_grown = cycle.on_round(round, &self.model, &self.loss);
                (has_grown && !self.inflight_longterm.is_limit_firm(now))
                    .then(|| Phase::Startup(Startup::default()))
            }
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
            startup.on_rtt(ack.now, rtt, &self.model);
        }
        match &mut self.phase {
            Phase::ProbeRtt(probe) => match probe.on_ack(ack, cwnd, &self.model) {
                Some(rtt) if probe.is_deep() && !self.model.is_inflated(rtt) => {
                    self.start_afresh(ack.now, rtt)
                }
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
        let (inflight_longterm, background) = (self.inflight_longterm, self.background.take());
        *self = Self { inflight_longterm, background, ..Self::new(self.seed) };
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
        let bursts = self.slack.of(unpaced + self.aggregation.allowance(self.bandwidth()));
        let target = self.window_for(2 * self.model.bdp() - unpaced + bursts);
        let most = match self.phase {
            // Early estimates are low, so they may stop the window's growth but not shrink it.
            Phase::Startup(_) if ack.delivered <= INITIAL_CWND as u64 => usize::MAX,
            Phase::Startup(_) => (target + self.model.bdp()).max(self.cwnd).max(INITIAL_CWND),
            Phase::ProbeBw(_) => target.max(self.model.queued_bdp()),
            _ => target,
        };
        self.cwnd = (self.cwnd + ack.bytes).min(most);
    }

    /// Takes the bytes of one run of lost packets.
    pub fn on_lost(&mut self, bytes: usize) {
        self.model.on_lost(bytes);
        if let Some(background) = &mut self.background {
            background.on_lost();
        }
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
        self.cwnd = TIMEOUT_CWND;
    }

    /// Keeps the window at one packet for as long as a timeout may prove needless.
    pub fn hold_timeout_cwnd(&mut self) {
        self.cwnd = TIMEOUT_CWND;
    }

    /// The flight was really lost. With no model to go back to, the window grows from one packet.
    pub fn on_timeout_confirmed(&mut self) {
        if matches!(self.phase, Phase::Startup(_)) {
            self.cwnd_before_timeout = None;
        }
    }

    /// The last timeout was a mistake, or everything that it wrote off has been delivered.
    pub fn on_timeout_over(&mut self) {
        self.cwnd = self.cwnd.max(self.cwnd_before_timeout.take().unwrap_or(0));
    }
}
