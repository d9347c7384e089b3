//! Judges congestion control by percentiles, over links drawn at random from the stated ranges.

pub mod classes;
mod trial;

use std::fmt;

use fastrand::Rng;

pub use self::trial::{Figures, Flow, Sender, Trial};
use super::seeds::seeds;

/// A class of trials: it draws one.
pub type Class = fn(&mut Rng) -> Trial;

/// The figures of one class, seed by seed.
pub struct Results(Vec<Figures>);

impl Results {
    /// For so many seeds, unless the environment names others.
    pub fn of(class: Class, count: u64) -> Self {
        let run = |seed| class(&mut Rng::with_seed(seed)).run(seed);
        Self(seeds(count).map(run).collect())
    }

    pub fn percentile(&self, percent: usize, figure: impl Fn(&Figures) -> f64) -> f64 {
        let mut values = Vec::from_iter(self.0.iter().map(figure));
        values.sort_by(f64::total_cmp);
        values[((values.len() - 1) * percent + 50) / 100]
    }
}

/// The 10th, 50th and 90th percentile of each figure.
impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut column = |name, digits, figure: fn(&Figures) -> f64| {
            let [low, median, high] = [10, 50, 90].map(|percent| self.percentile(percent, figure));
            write!(f, " | {name} {low:4.digits$} {median:4.digits$} {high:4.digits$}")
        };
        column("goodput", 0, |it| it.goodput)?;
        column("queue", 0, |it| it.queue)?;
        column("loss", 1, |it| it.loss)?;
        column("share", 0, |it| it.share)?;
        column("others", 0, |it| it.others)
    }
}
