//! What changes on a link from one millisecond to the next, whatever its traffic: models of
//! cellular capacity, Wi-Fi turns, fades and wandering delay.

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;

use super::ms;
use crate::proto::Time;

/// A schedule has this many milliseconds, and then repeats.
const SLOTS: usize = 60_000;

/// A value for each millisecond. The default has the type's own default at all times.
#[derive(Clone, Default)]
pub struct Schedule<T>(Arc<[T]>);

impl<T: Copy + Default> Schedule<T> {
    /// `value` is asked for each millisecond in turn.
    pub fn new(value: impl FnMut(Duration) -> T) -> Self {
        Self((0..SLOTS as u64).map(ms).map(value).collect())
    }

    pub(super) fn at(&self, time: Time) -> T {
        let slot = (time - Time::ORIGIN).as_millis() as usize;
        slot.checked_rem(self.0.len()).map_or_else(T::default, |slot| self.0[slot])
    }
}

/// The bytes that a link can have carried by the end of each millisecond.
#[derive(Clone)]
pub struct Capacity(Arc<[f64]>);

impl Capacity {
    /// `bytes_per_second` is asked for each millisecond in turn.
    pub fn new(mut bytes_per_second: impl FnMut(Duration) -> f64) -> Self {
        let mut sum = 0.0;
        let slots = Schedule::new(|at| {
            sum += bytes_per_second(at) / 1000.0;
            sum
        });
        Self(slots.0)
    }

    pub(super) fn carried_by(&self, time: Time) -> f64 {
        let millis = (time - Time::ORIGIN).as_secs_f64() * 1000.0;
        let (laps, slot) = (millis as usize / SLOTS, millis as usize % SLOTS);
        let before = self.before(slot);
        laps as f64 * self.before(SLOTS) + before + (self.0[slot] - before) * millis.fract()
    }

    pub(super) fn time_to_carry(&self, bytes: f64) -> Time {
        let (laps, rest) = ((bytes / self.before(SLOTS)) as usize, bytes % self.before(SLOTS));
        let slot = self.0.partition_point(|&sum| sum <= rest);
        let part = (rest - self.before(slot)) / (self.0[slot] - self.before(slot));
        Time::ORIGIN + ms((laps * SLOTS + slot) as u64) + ms(1).mul_f64(part)
    }

    fn before(&self, slot: usize) -> f64 {
        slot.checked_sub(1).map_or(0.0, |last| self.0[last])
    }
}

fn exponential(rng: &mut Rng, mean: Duration) -> Duration {
    mean.mul_f64(-(1.0 - rng.f64()).ln())
}

/// What is left of the present stall. Stalls and the gaps between them last exponential times.
pub fn stalling(mut rng: Rng, gap: Duration, stall: Duration) -> Schedule<Duration> {
    let mut next = Duration::ZERO..Duration::ZERO;
    Schedule::new(|now| {
        if now >= next.end {
            let start = now + exponential(&mut rng, gap);
            next = start..start + exponential(&mut rng, stall);
        }
        if next.contains(&now) { next.end - now } else { Duration::ZERO }
    })
}

/// Whether it is the second of two states, which last exponential times with these means.
pub fn two_states(mut rng: Rng, means: [Duration; 2]) -> impl FnMut(Duration) -> bool {
    let (mut is_second, mut until) = (true, Duration::ZERO);
    move |now| {
        while until <= now {
            is_second = !is_second;
            until += exponential(&mut rng, means[usize::from(is_second)]);
        }
        is_second
    }
}

/// The rate of a station that waits `turn` on average for the air, and then sends in one burst.
pub fn in_turns(
    mut rng: Rng,
    turn: Duration,
    mut rate: impl FnMut(Duration) -> f64,
) -> impl FnMut(Duration) -> f64 {
    let (mut saved, mut turn_at) = (0.0, Duration::ZERO);
    move |now| {
        saved += rate(now);
        if now < turn_at {
            return 0.0;
        }
        turn_at = now + exponential(&mut rng, turn);
        std::mem::take(&mut saved)
    }
}

/// The rate of a moving phone. Its logarithm wanders about that of `usual`, with a memory of two
/// seconds and a deviation of 0.6. Every five seconds or so a fade takes nine tenths of it.
pub fn cellular(mut rng: Rng, usual: f64) -> impl FnMut(Duration) -> f64 {
    let mut is_faded = two_states(rng.fork(), [ms(5000), ms(500)]);
    let (grants, mut level) = (rng.fork(), 0.0);
    in_turns(grants, ms(4), move |now| {
        level += (rng.f64() - 0.5) * 0.066 - level / 2000.0;
        usual * f64::exp(level) * if is_faded(now) { 0.1 } else { 1.0 }
    })
}

/// A delay of up to `most`, drawn anew each `period`.
pub fn wandering(mut rng: Rng, most: Duration, period: Duration) -> Schedule<Duration> {
    let mut delay = Duration::ZERO;
    Schedule::new(|now| {
        if now.as_millis().is_multiple_of(period.as_millis()) {
            delay = most.mul_f64(rng.f64());
        }
        delay
    })
}
