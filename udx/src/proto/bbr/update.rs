//! What the controller does with an acknowledgement, and at the end of each round.

use std::mem;

use super::competing::{Competing, MIN_AMBIENT};
use super::inflight_longterm::{BETA, Flight};
use super::loss::{Buffer, Congestion, LOSS_THRESH, Verdict};
use super::model::RTT_NOISE;
use super::overrun::OVERRUN_CWND_GAIN;
use super::probe_bw::ProbeBw;
use super::probe_rtt::{MAX_PROBED_RTT, ProbeRtt, Reason, Response};
use super::round::Round;
use super::{Ack, Bbr, HOST_DELAY, INITIAL_CWND, MAX_HOST_BYTES, MIN_CWND, PACKET, State};
use crate::proto::time::Time;

impl Bbr {
    pub fn on_ack(&mut self, ack: &Ack) {
        if let Some(round) = self.model.on_ack(ack) {
            self.on_round(ack, &round);
        }
        if let Some(mut background) = self.background.take() {
            background.on_ack(ack, self.normal_cwnd());
            self.background = Some(background);
        }
        self.aggregation.on_ack(ack, self.bandwidth(), self.cwnd);
        if let (State::Startup(startup), Some(rtt)) = (&mut self.state, ack.rtt) {
            startup.on_rtt(ack.now, rtt, ack.bytes);
        }
        if self.has_drained(ack) {
            match &mut self.state {
                State::ProbeBw(cycle) => cycle.cruise(),
                state => *state = State::ProbeBw(ProbeBw::new(self.seed)),
            }
        }
        self.update_cwnd(ack);
    }

    /// Whether the flow was draining its queue, and is done.
    fn has_drained(&self, ack: &Ack) -> bool {
        let fits_path = || ack.in_flight <= self.window_for(self.model.bdp());
        match &self.state {
            // Two rounds at half rate remove any queue that is this flow's own.
            State::Drain { rounds } => *rounds >= 2 || fits_path(),
            State::ProbeBw(cycle) => cycle.is_draining() && fits_path(),
            _ => false,
        }
    }

    pub(super) fn extra_acked(&self) -> usize {
        self.aggregation.extra_acked(self.bandwidth())
    }

    /// The window that keeps `on_path` bytes on the path while the hosts hold theirs.
    fn window_for(&self, on_path: usize) -> usize {
        (on_path + self.bandwidth().bytes_in(HOST_DELAY).min(MAX_HOST_BYTES)).max(MIN_CWND)
    }

    fn update_cwnd(&mut self, ack: &Ack) {
        let target = self.window_for(2 * self.model.bdp() + self.extra_acked());
        let most = match self.state {
            // Early estimates are low, so they may stop the window's growth but not shrink it.
            State::Startup(_) if ack.delivered <= INITIAL_CWND as u64 => usize::MAX,
            // No burst can be larger than the window was, so the next may well be.
            State::Startup(_) => (target + self.model.bdp() + self.extra_acked() / 2)
                .max(self.cwnd)
                .max(INITIAL_CWND),
            _ if self.is_overrun() => {
                self.window_for((self.model.bdp() as f32 * OVERRUN_CWND_GAIN) as usize)
            }
            _ => target.max(self.competing.as_ref().map_or(0, Competing::window)),
        };
        self.cwnd = (self.cwnd + ack.bytes).min(most);
    }

    fn on_round(&mut self, ack: &Ack, round: &Round) {
        let is_probing = matches!(self.state, State::ProbeRtt(_));
        let is_held_back = is_probing || self.cwnd_before_timeout.is_some() || round.is_app_limited;
        if !is_held_back && !round.has_late_reports {
            self.model.age_bandwidth(round);
        }
        self.aggregation.on_round();
        self.update_overrun(ack.now, round);
        self.schedule.on_round(ack, round, self.is_inflated(round));
        // Chance alone would make so few packets look congested again and again.
        if !round.has_late_reports || round.has_heavy_loss() {
            self.answer_loss(ack, round, is_probing);
        }
        if let Some(background) = &mut self.background {
            background.on_round(ack.now, round, self.loss.unexplained().share() > LOSS_THRESH);
        }
        let is_over = match &mut self.state {
            State::Startup(startup) => startup.on_round(round, &self.model),
            State::ProbeRtt(probe) => probe.on_round(ack, round),
            State::Drain { rounds } => return *rounds += 1,
            State::ProbeBw(cycle) => {
                cycle.on_round(round, self.model.bandwidth());
                return self.begin_probe_rtt(ack.now, round);
            }
        };
        if is_over && self.is_starting() {
            self.state = State::Drain { rounds: 0 };
        } else if is_over {
            self.end_probe_rtt(ack.now, round);
        }
    }

    /// Whether the round took longer than the window covers.
    fn is_inflated(&self, round: &Round) -> bool {
        let covered = self.model.min_rtt().unwrap_or_default() + RTT_NOISE * 2;
        !round.is_app_limited
            && round.queue > covered + self.bandwidth().time_for(self.extra_acked())
    }

    fn answer_loss(&mut self, ack: &Ack, round: &Round, is_probing: bool) {
        let verdict = self.loss.judge(ack.now, round, self.is_starting());
        match (self.competing.as_mut().filter(|it| !it.is_doubted()), verdict) {
            // A trickle has no part in the congestion, and a cut would slow its next large write.
            (None, Verdict::Congested(_)) if round.is_app_limited && round.flight < PACKET => {}
            (None, Verdict::Congested(congestion)) => self.cut(ack, round, congestion, is_probing),
            _ if is_probing => {}
            (Some(competing), _) => competing.on_round(round),
            (None, Verdict::Calm) => self.inflight_longterm.grow(ack.now, round, true, self.cwnd),
            (None, Verdict::Busy) => self.inflight_longterm.grow(ack.now, round, false, self.cwnd),
            (None, Verdict::Pending) => self.inflight_longterm.review_cut(round),
        }
    }

    fn cut(&mut self, ack: &Ack, round: &Round, congestion: Congestion, is_probing: bool) {
        let longterm = self.inflight_longterm.bytes();
        let bound = longterm.unwrap_or(self.cwnd.max(MIN_CWND));
        // A flight is whole packets, and may be small only because of the writer or a probe.
        let is_held_back = round.is_app_limited || is_probing;
        let is_bound = is_held_back || round.flight + 2 * PACKET >= bound;
        let flight = if is_bound { bound } else { round.flight.max(longterm.unwrap_or(0) / 2) };
        // The cut itself answers for the first two packets that were lost.
        let counts = round.counts();
        let dropped = (counts.over(self.ambient_loss()) - 2.0) / counts.sent.max(1.0);
        let mut held = flight as f32 * (1.0 - dropped.clamp(0.0, BETA));
        if congestion.buffer == Buffer::Unseen && !is_held_back {
            // With no queue, the path holds what a round delivers (the draft's inflight_latest).
            held = held.min((round.delivered + 2 * PACKET).max(flight / 3) as f32);
        }
        let needed = (held * round.unqueued_share()) as usize + self.extra_acked();
        let least = if self.model.is_faded(round) {
            // While the estimate outlasts a fade, so does a flight that can fill the link after it.
            (self.model.bdp() + self.extra_acked()).min(held as usize)
        } else {
            self.overrun_floor(round).map_or(0, |floor| floor.min(bound))
        };
        let flight = Flight { sent: flight, held: held as usize, needed, least };
        self.inflight_longterm.cut(ack.now, congestion, flight);
        if let Some(background) = &mut self.background {
            background.cut(ack.delivered, 0.5);
        }
        if self.is_starting() && !round.is_app_limited {
            self.state = State::Drain { rounds: 0 };
        }
    }

    fn begin_probe_rtt(&mut self, now: Time, round: &Round) {
        let is_routine = !round.is_app_limited && self.schedule.is_routine_due(now, &self.model);
        let flight = if round.is_app_limited { self.cwnd() } else { self.cwnd().min(round.flight) };
        let (reason, flight) = if self.schedule.is_on_beat() && self.is_lossy(round) {
            let lost = self.loss.unexplained().share();
            let share = self.competing.as_ref().map_or(lost, Competing::ambient);
            // Half of what arrives, or an overloaded queue would stay full.
            let arriving =
                (flight as f32 * (1.0 - lost.max(round.counts().share().min(0.5)))) as usize;
            (Reason::Loss { share, is_competing: self.competing.is_some() }, arriving)
        } else if is_routine {
            (Reason::Routine, flight.min(self.window_for(self.model.bdp() + self.extra_acked())))
        } else if self.schedule.is_inflated(now) && round.rtt.is_some() && self.competing.is_none()
        {
            (Reason::Inflation, flight)
        } else {
            return;
        };
        let rtt = self.schedule.rtt_before().or(self.model.standing_rtt()).unwrap_or_default();
        // With no queue to empty, a quarter ends any loss that can be ended.
        let is_light = self.is_buffer_shallow() && self.competing.is_none();
        let cwnd = (if is_light { flight * 3 / 4 } else { flight / 2 }).max(PACKET);
        self.state = State::ProbeRtt(ProbeRtt::new(now, cwnd, rtt, reason, is_routine));
    }

    /// It takes far less loss to probe than to compete, so that a whole crowd probes before any of
    /// it would. Without a queue to draw on, a probe idles the link, and so it takes more.
    fn is_lossy(&self, round: &Round) -> bool {
        let least = if self.is_buffer_shallow() { LOSS_THRESH } else { LOSS_THRESH / 4.0 };
        let is_limited = self.inflight_longterm.bytes().is_some()
            || round.has_queue() && self.loss.unexplained().share() > MIN_AMBIENT;
        // A fade explains its own loss, and a probe would idle the link when that is back.
        let is_suspect = is_limited && !self.model.is_faded(round);
        self.competing.is_some() || is_suspect && self.loss.unexplained().over(least) >= 0.5
    }

    fn end_probe_rtt(&mut self, now: Time, round: &Round) {
        let next = State::ProbeBw(ProbeBw::new(self.seed));
        let State::ProbeRtt(probe) = mem::replace(&mut self.state, next) else { return };
        self.schedule.on_probe_ended(now, &probe, round);
        if let Some(rtt) = probe.min_rtt() {
            if probe.reason == Reason::Inflation {
                self.loss.forget_buffer_and_random_loss();
            }
            self.model.set_min_rtt(now, rtt);
        }
        if matches!(probe.reason, Reason::Loss { .. }) {
            self.review_competition(now, &probe, round);
        }
    }

    fn review_competition(&mut self, now: Time, probe: &ProbeRtt, round: &Round) {
        let unexplained = self.loss.unexplained();
        match (&mut self.competing, probe.response(round)) {
            (Some(competing), response) => {
                let goes_on = competing.review(probe, response, unexplained);
                if competing.is_doubted() {
                    self.inflight_longterm.set(now, probe.cwnd);
                    self.loss.forget_loss_of_unknown_cause();
                }
                self.competing.take_if(|_| !goes_on);
            }
            (None, Response::Ended) => {
                self.loss.on_loss_ended(round);
                // The loss had passed for random, yet it has answered.
                let was_put_up_with = self.loss.random_share() > LOSS_THRESH;
                if probe.counts.lost == 0.0 && was_put_up_with && !self.is_buffer_shallow() {
                    self.loss.forget_buffer_and_random_loss();
                }
            }
            (None, Response::GoesOn)
                if self.background.is_none()
                    && self.model.standing_rtt() < Some(MAX_PROBED_RTT) =>
            {
                // In a short buffer, a crowd's probes may fail now and then. Only fresh loss counts there.
                let ambient = if probe.kept_queue() {
                    self.loss.clearest_over(MIN_AMBIENT)
                } else {
                    unexplained
                };
                self.competing = Competing::begin(probe, ambient, self.schedule.is_starved());
            }
            (None, _) => {}
        }
    }
}
