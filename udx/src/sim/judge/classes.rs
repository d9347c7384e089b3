//! The classes of trial. Rates, times and counts are drawn so that each order of magnitude in their
//! range is as likely as any other.

use std::f64::consts::PI;
use std::ops::RangeInclusive;
use std::time::Duration;

use fastrand::Rng;

use super::{Flow, Sender, Trial};
use crate::sim::flows::Kind;
use crate::sim::weather::{self, Capacity, Schedule};
use crate::sim::{Link, ms, secs, spread};

type Span = RangeInclusive<u64>;

/// A link by its kbit/s, its round trip in ms, and its queue in percent of the round trip. The
/// queue holds four packets at least.
fn link(rng: &mut Rng, kbit: Span, round_trip: Span, queue: Span) -> Link {
    let (rate, round_trip) = (spread(rng, kbit) * 125, spread(rng, round_trip));
    let queue = (rate * round_trip * spread(rng, queue) / 100_000).max(6000) as usize;
    Link::new(1, ms(round_trip)).with(|link| (link.bytes_per_second, link.queue) = (rate, queue))
}

/// What most homes have: 4 to 40 Mbit/s, 20 to 100 ms, and a queue of half to four round trips.
fn access_link(rng: &mut Rng) -> Link {
    link(rng, 4000..=40_000, 20..=100, 50..=400)
}

fn time(rng: &mut Rng, millis: Span) -> Duration {
    ms(spread(rng, millis))
}

fn queue_for(link: &Link, time: Duration) -> usize {
    (link.bytes_per_second as f64 * time.as_secs_f64()) as usize
}

/// One flow, which has 20 round trips to start. It is then counted for 12 s, or on a fast link for
/// 30 round trips and 30,000 packets.
fn alone(link: Link) -> Trial {
    let round_trip = link.delay * 2 + ms(1_500_000 / link.bytes_per_second);
    let packets = Duration::from_secs_f64(45e6 / link.bytes_per_second as f64);
    let span = packets.min(secs(12)).max(round_trip * 30);
    Trial { warm_up: round_trip * 20, ..Trial::new(link, span) }
}

/// One flow for 15 s, its start included.
fn download(link: Link) -> Trial {
    Trial::new(link, secs(15))
}

/// `count` flows that begin within 2 s, and are counted from the 8th second to the 20th.
fn together(rng: &mut Rng, link: Link, sender: Sender, count: u64) -> Trial {
    let within = time(rng, 10..=2000);
    let flow = |_| Flow { sender, start: within.mul_f64(rng.f64()), leaves: None };
    let flows = (0..count).map(flow).collect();
    Trial { flows, warm_up: secs(8), ..Trial::new(link, secs(12)) }
}

/// Adds `count` flows. Either they or those already there begin 1 to 3 s later.
fn beside(rng: &mut Rng, mut trial: Trial, sender: Sender, count: u64) -> Trial {
    let mut added = together(rng, trial.forward.clone(), sender, count).flows;
    let (late, delay) =
        (if rng.bool() { &mut added } else { &mut trial.flows }, time(rng, 1000..=3000));
    late.iter_mut().for_each(|flow| flow.start += delay);
    trial.flows.extend(added);
    trial
}

/// One of our flows beside `count` of another kind.
fn contest(rng: &mut Rng, link: Link, kind: Kind, count: Span) -> Trial {
    let (trial, count) = (together(rng, link, Sender::Normal, 1), spread(rng, count));
    beside(rng, trial, Sender::Rival(kind), count)
}

/// 2 to 24 flows, but no more than leaves three packets for each.
fn crowd(rng: &mut Rng, link: Link) -> Trial {
    let room = queue_for(&link, link.delay * 2) + if link.is_policed { 0 } else { link.queue };
    let count = spread(rng, 2..=25).min(room as u64 / 4500).max(2);
    together(rng, link, Sender::Normal, count)
}

/// Gives each direction a capacity of its own, made from the link's rate.
fn radio(rng: &mut Rng, link: Link, capacity: impl Fn(Rng, f64) -> Capacity) -> Trial {
    let mut trial = download(link);
    for link in [&mut trial.forward, &mut trial.back] {
        link.capacity = Some(capacity(rng.fork(), link.bytes_per_second as f64));
    }
    trial
}

fn in_background(mut trial: Trial) -> Trial {
    trial.flows[0].sender = Sender::Background;
    trial
}

pub fn steady(rng: &mut Rng) -> Trial {
    alone(link(rng, 1000..=200_000, 5..=200, 50..=2000))
}

pub fn slow(rng: &mut Rng) -> Trial {
    alone(link(rng, 100..=1000, 20..=600, 100..=2000))
}

pub fn fast(rng: &mut Rng) -> Trial {
    alone(link(rng, 200_000..=1_000_000, 1..=20, 100..=400))
}

/// A queue of 1 to 5 ms.
pub fn shallow(rng: &mut Rng) -> Trial {
    let link = link(rng, 20_000..=200_000, 10..=100, 1..=1);
    let queue = queue_for(&link, time(rng, 1000..=5000) / 1000);
    alone(link.with(|link| link.queue = link.queue.max(queue)))
}

/// Every 20 to 200 ms, packets are held up for 1 to 3 ms on average, and reach that queue at once.
pub fn shallow_and_bunched(rng: &mut Rng) -> Trial {
    let (mut trial, gap) = (shallow(rng), time(rng, 20..=200));
    let stall = time(rng, 1000..=3000) / 1000;
    for link in [&mut trial.forward, &mut trial.back] {
        link.hold_up = weather::stalling(rng.fork(), gap, stall);
    }
    trial
}

/// A bucket of 16 to 512 KiB.
fn policed_link(rng: &mut Rng) -> Link {
    let bucket = spread(rng, 16 << 10..=512 << 10) as usize;
    access_link(rng).with(|link| (link.queue, link.is_policed) = (bucket, true))
}

pub fn policer(rng: &mut Rng) -> Trial {
    download(policed_link(rng))
}

pub fn codel(rng: &mut Rng) -> Trial {
    download(access_link(rng).with(|link| link.codel = Some(Default::default())))
}

/// Loses 0.1% to 10% of the packets, each way.
fn with_random_loss(rng: &mut Rng, link: Link) -> Link {
    link.with(|link| link.loss = spread(rng, 10..=1000) as f64 / 10_000.0)
}

pub fn random_loss(rng: &mut Rng) -> Trial {
    let link = link(rng, 2000..=100_000, 10..=150, 50..=400);
    alone(with_random_loss(rng, link))
}

/// In runs of 2 to 10 packets on average.
pub fn bursty_loss(rng: &mut Rng) -> Trial {
    let mut trial = random_loss(rng);
    trial.forward.loss_run = spread(rng, 2..=10) as f64;
    trial
}

pub fn shallow_and_lossy(rng: &mut Rng) -> Trial {
    let link = shallow(rng).forward;
    alone(with_random_loss(rng, link))
}

pub fn fast_and_lossy(rng: &mut Rng) -> Trial {
    alone(link(rng, 1_000_000..=1_000_000, 2..=20, 100..=200).with(|link| link.loss = 0.1))
}

/// Up to 2 to 20 ms of jitter that reorders, with random loss.
pub fn jitter_and_loss(rng: &mut Rng) -> Trial {
    let link = access_link(rng).with(|it| (it.jitter, it.reorders) = (time(rng, 2..=20), true));
    alone(with_random_loss(rng, link))
}

/// Fades of 20 to 150 ms, 0.5 to 3 s apart, that lose half or more of the packets.
pub fn fades(rng: &mut Rng) -> Trial {
    let fade_loss = fade_loss(rng);
    download(access_link(rng).with(|link| link.fade_loss = fade_loss))
}

fn fade_loss(rng: &mut Rng) -> Schedule<f64> {
    let (means, loss) = ([time(rng, 500..=3000), time(rng, 20..=150)], 0.5 + rng.f64() / 2.0);
    let mut is_faded = weather::two_states(rng.fork(), means);
    Schedule::new(|now| if is_faded(now) { loss } else { 0.0 })
}

/// Nothing moves for 0.2 to 1.5 s in every 5.
pub fn stalls(rng: &mut Rng) -> Trial {
    let (link, stall) = (access_link(rng), time(rng, 200..=1500));
    let is_stalled = |now: Duration| ms((now.as_millis() as u64 + 2000) % 5000) < stall;
    radio(rng, link, |_, rate| Capacity::new(|now| if is_stalled(now) { 0.0 } else { rate }))
}

/// Turns 4 to 30 ms apart, and a queue of 100 to 400 ms.
pub fn wifi(rng: &mut Rng) -> Trial {
    let (mut link, turn) = (link(rng, 8000..=50_000, 2..=30, 1..=1), time(rng, 4..=30));
    link.queue = queue_for(&link, time(rng, 100..=400));
    radio(rng, link, |rng, rate| Capacity::new(weather::in_turns(rng, turn, |_| rate)))
}

pub fn wifi_and_fades(rng: &mut Rng) -> Trial {
    let mut trial = wifi(rng);
    trial.forward.fade_loss = fade_loss(rng);
    trial
}

/// A queue of 120 ms to 2 s.
pub fn cellular(rng: &mut Rng) -> Trial {
    let mut link = link(rng, 2000..=20_000, 30..=100, 1..=1);
    link.queue = queue_for(&link, time(rng, 120..=2000));
    radio(rng, link, |rng, rate| Capacity::new(weather::cellular(rng, rate)))
}

/// The rate falls to between a half and a tenth, for every second period of 0.5 to 4 s.
pub fn swinging(rng: &mut Rng) -> Trial {
    let (link, period) = (access_link(rng), time(rng, 500..=4000).as_millis());
    let divisor = spread(rng, 2..=10) as f64;
    let share = |now: Duration| if now.as_millis() / period % 2 == 1 { 1.0 / divisor } else { 1.0 };
    radio(rng, link, |_, rate| Capacity::new(|now| rate * share(now)))
}

/// After 3 s, the round trip is 20 to 200 ms longer.
pub fn longer_route(rng: &mut Rng) -> Trial {
    let (mut link, step) = (link(rng, 4000..=40_000, 10..=50, 1..=1), time(rng, 10..=100));
    link.queue = queue_for(&link, time(rng, 100..=300));
    link.extra_delay = Schedule::new(|now| if now < secs(3) { ms(0) } else { step });
    download(link)
}

/// Each direction's delay wanders by up to 3 to 30 ms, every 20 to 500 ms.
pub fn wandering_delay(rng: &mut Rng) -> Trial {
    let (mut trial, most) = (download(access_link(rng)), time(rng, 3..=30));
    let period = time(rng, 20..=500);
    for link in [&mut trial.forward, &mut trial.back] {
        link.extra_delay = weather::wandering(rng.fork(), most, period);
    }
    trial
}

/// The delay swells and ebbs by 5 to 30 ms, in a period of 0.3 to 10 s.
pub fn swelling_delay(rng: &mut Rng) -> Trial {
    let (mut trial, most) = (download(access_link(rng)), time(rng, 5..=30));
    let period = time(rng, 300..=10_000);
    let swell = |now: Duration| (now.div_duration_f64(period) * PI).sin().powi(2);
    trial.forward.extra_delay = Schedule::new(|now| most.mul_f64(swell(now)));
    trial
}

/// Delay that looks like a queue, before a policer that has none.
pub fn policer_and_wandering_delay(rng: &mut Rng) -> Trial {
    let Trial { back, .. } = wandering_delay(rng);
    Trial { back, ..policer(rng) }
}

/// A queue of a quarter to twice the round trip.
pub fn own_crowd(rng: &mut Rng) -> Trial {
    let link = link(rng, 4000..=50_000, 20..=100, 25..=200);
    crowd(rng, link)
}

/// A queue of 4 to 20 round trips.
pub fn own_crowd_bloated(rng: &mut Rng) -> Trial {
    let link = link(rng, 4000..=40_000, 20..=100, 400..=2000);
    crowd(rng, link)
}

/// A policer, or a queue of 1 to 5 ms.
pub fn own_crowd_unqueued(rng: &mut Rng) -> Trial {
    let mut link =
        if rng.bool() { policed_link(rng) } else { link(rng, 10_000..=40_000, 20..=100, 5..=5) };
    link.queue = link.queue.min(128 << 10);
    crowd(rng, link)
}

pub fn own_crowd_lossy(rng: &mut Rng) -> Trial {
    let link = access_link(rng);
    let link = with_random_loss(rng, link);
    crowd(rng, link)
}

/// ACKs take 40 to 300 ms longer for the fifth second.
pub fn own_crowd_after_spike(rng: &mut Rng) -> Trial {
    let (mut trial, spike) = (own_crowd(rng), time(rng, 40..=300));
    trial.back.extra_delay = Schedule::new(|now| if now.as_secs() == 4 { spike } else { ms(0) });
    trial
}

/// One to three flows of udx-native leave after 7 to 12 s. The count begins 3 s later.
pub fn own_crowd_after_native(rng: &mut Rng) -> Trial {
    let (trial, count) = (own_crowd(rng), spread(rng, 1..=4));
    let (mut trial, leaves) =
        (beside(rng, trial, Sender::Rival(Kind::Native), count), time(rng, 7000..=12_000));
    let natives = trial.flows.iter_mut().filter(|flow| flow.sender != Sender::Normal);
    natives.for_each(|flow| flow.leaves = Some(leaves));
    Trial { warm_up: leaves + secs(3), span: secs(8), ..trial }
}

/// The senders' clocks do not agree at all.
pub fn own_crowd_wrong_clocks(rng: &mut Rng) -> Trial {
    Trial { wrong_clocks: 1.0, ..own_crowd(rng) }
}

/// A quarter of them are wrong.
pub fn own_crowd_some_wrong_clocks(rng: &mut Rng) -> Trial {
    Trial { wrong_clocks: 0.25, ..own_crowd(rng) }
}

/// One CUBIC flow, and a queue of a quarter to ten round trips.
pub fn beside_cubic(rng: &mut Rng) -> Trial {
    let link = link(rng, 4000..=40_000, 20..=100, 25..=1000);
    contest(rng, link, Kind::Cubic, 1..=1)
}

/// 3 to 16 CUBIC flows.
pub fn beside_cubic_crowd(rng: &mut Rng) -> Trial {
    let link = access_link(rng);
    contest(rng, link, Kind::Cubic, 3..=17)
}

pub fn beside_cubic_codel(rng: &mut Rng) -> Trial {
    let link = codel(rng).forward;
    contest(rng, link, Kind::Cubic, 1..=3)
}

pub fn beside_cubic_cellular(rng: &mut Rng) -> Trial {
    let Trial { forward, back, .. } = cellular(rng);
    Trial { back, ..contest(rng, forward, Kind::Cubic, 1..=1) }
}

/// One to three flows of udx-native, and a queue of a quarter to five round trips.
pub fn beside_native(rng: &mut Rng) -> Trial {
    let link = link(rng, 4000..=40_000, 20..=100, 25..=500);
    contest(rng, link, Kind::Native, 1..=4)
}

/// One flow of udx-native, whose window only just fills the queue.
pub fn beside_native_just_full(rng: &mut Rng) -> Trial {
    let link = link(rng, 8000..=40_000, 20..=60, 120..=170);
    Trial { warm_up: secs(14), span: secs(20), ..contest(rng, link, Kind::QuietNative, 1..=1) }
}

pub fn own_crowd_beside_native(rng: &mut Rng) -> Trial {
    let (trial, count) = (own_crowd(rng), spread(rng, 1..=4));
    beside(rng, trial, Sender::Rival(Kind::Native), count)
}

/// One to four streams.
pub fn background_steady(rng: &mut Rng) -> Trial {
    let (link, count) = (access_link(rng), spread(rng, 1..=5));
    together(rng, link, Sender::Background, count)
}

pub fn background_wandering(rng: &mut Rng) -> Trial {
    in_background(wandering_delay(rng))
}

pub fn background_swelling(rng: &mut Rng) -> Trial {
    in_background(swelling_delay(rng))
}

pub fn background_longer_route(rng: &mut Rng) -> Trial {
    in_background(longer_route(rng))
}

pub fn background_lossy(rng: &mut Rng) -> Trial {
    in_background(random_loss(rng))
}

pub fn background_cellular(rng: &mut Rng) -> Trial {
    in_background(cellular(rng))
}

pub fn background_wifi(rng: &mut Rng) -> Trial {
    in_background(wifi(rng))
}

/// Beside one flow of any other kind.
pub fn background_gives_way(rng: &mut Rng) -> Trial {
    let link = link(rng, 4000..=40_000, 20..=100, 50..=1000);
    give_way(rng, download(link))
}

/// The same on Wi-Fi, on a cellular link, or where delay wanders.
pub fn background_gives_way_on_radio(rng: &mut Rng) -> Trial {
    let trial = [wifi, cellular, wandering_delay][rng.usize(..3)](rng);
    give_way(rng, trial)
}

fn give_way(rng: &mut Rng, Trial { forward, back, .. }: Trial) -> Trial {
    let other =
        [Sender::Normal, Sender::Rival(Kind::Cubic), Sender::Rival(Kind::Native)][rng.usize(..3)];
    let trial = together(rng, forward, Sender::Background, 1);
    Trial { back, ..beside(rng, trial, other, 1) }
}
