//! What a small flow makes of its probes. The simulator's udx-native is too regular to show this.

use std::time::Duration;

use super::competing::{Competing, MIN_AMBIENT};
use super::loss::Loss;
use super::model::Model;
use super::probe_rtt::{ProbeRtt, Reason, Response, Schedule};
use super::round::{LossRate, Round};
use super::{Ack, PACKET, RateSample};
use crate::proto::bandwidth::Bandwidth;
use crate::proto::time::Time;
use crate::sim::ms;

const ACK: Ack = Ack {
    now: Time::ORIGIN,
    time_in_minute: Duration::ZERO,
    bytes: 0,
    delivered: 0,
    prior_in_flight: 0,
    in_flight: 0,
    rtt: None,
    sample: None,
    has_late_reports: false,
};

/// On a path of 40 ms.
fn round(rtt: u64, delivered: usize, lost: usize) -> Round {
    let (queue, delivered, lost) = (ms(rtt - 40), delivered * PACKET, lost * PACKET);
    Round { rtt: Some(ms(rtt)), queue, peak_queue: queue, delivered, lost, ..Round::default() }
}

/// A probe of `packets` that met these round trips, after ones of 90 ms, and its last round.
fn probe(packets: usize, rtts: [u64; 4]) -> (ProbeRtt, Round) {
    let reason = Reason::Loss { share: 0.01, is_competing: false };
    let mut probe = ProbeRtt::new(Time::ORIGIN, packets * PACKET, ms(90), reason, false);
    let rounds = rtts.map(|rtt| round(rtt, packets, 0));
    for round in &rounds {
        probe.on_round(&ACK, round);
    }
    (probe, rounds[3])
}

#[test]
fn a_queue_that_dips_for_one_round_has_not_drained() {
    for (rtts, response) in
        [([90, 74, 89, 90], Response::GoesOn), ([90, 74, 76, 90], Response::Ended)]
    {
        let (probe, last) = probe(3, rtts);
        assert_eq!(probe.response(&last), response);
    }
}

#[test]
fn a_tiny_flight_competes_after_four_probes_in_a_row_without_a_response() {
    let competes = |packets, probes: &[[u64; 4]]| {
        let mut schedule = Schedule::default();
        let probes = Vec::from_iter(probes.iter().map(|&rtts| probe(packets, rtts)));
        probes.iter().for_each(|(probe, last)| schedule.on_probe_ended(Time::ORIGIN, probe, last));
        Competing::begin(&probes[0].0, LossRate::default(), schedule.is_starved()).is_some()
    };
    let (full, drained) = ([90; 4], [90, 50, 50, 50]);
    assert!(competes(3, &[full; 4]));
    assert!(!competes(3, &[full; 3]));
    assert!(!competes(3, &[full, full, full, drained, full]));
    assert!(!competes(4, &[full; 4]));
}

#[test]
fn a_tiny_flight_that_waits_for_a_repair_is_not_in_a_fade() {
    let (mut model, bandwidth) = (Model::default(), Some(Bandwidth::new(10 * PACKET, ms(40))));
    let sample = Some(RateSample { bandwidth, prior_delivered: 0, is_app_limited: false });
    model.on_ack(&Ack { sample, ..ACK });
    let is_faded = |packets| model.is_faded(&Round { duration: ms(400), ..round(90, packets, 1) });
    assert_eq!([2, 10, 40].map(is_faded), [false, true, false]);
}

#[test]
fn the_loss_of_a_large_flight_is_remembered_until_a_probe_empties_the_queue() {
    for (last, is_remembered) in [(round(90, 3, 0), true), (round(40, 3, 0), false)] {
        let mut loss = Loss::default();
        for round in [[round(90, 45, 5); 20].as_slice(), &[round(90, 5, 0); 40]].concat() {
            loss.judge(Time::ORIGIN, &round, false);
        }
        loss.on_loss_ended(&last);
        assert_eq!(loss.clearest_over(MIN_AMBIENT).over(MIN_AMBIENT) > 3.0, is_remembered);
    }
}
