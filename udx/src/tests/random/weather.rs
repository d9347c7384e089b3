//! Random links and their changes. None is so bad that a stream may fail.

use std::time::Duration;

use fastrand::Rng;
use tokio::time::sleep;

use crate::sim::hosts::{SiteId, World};
use crate::sim::{Link, ms, secs, spread};

/// The outages of a run, in all. It leaves most of the timeout for tries.
const DOWNTIME: Duration = secs(4);

#[derive(Clone, Copy)]
pub struct Weather {
    /// Whether no packet is overtaken or doubled. Otherwise a stray one can outlive its stream,
    /// and nothing could tell it from a packet of a successor with the same ids and numbers.
    pub is_orderly: bool,
    is_lossy: bool,
}

impl Weather {
    pub fn new(rng: &mut Rng) -> Self {
        Self { is_orderly: rng.bool(), is_lossy: rng.bool() }
    }

    pub fn link(self, rng: &mut Rng) -> Link {
        let mut link = Link::new(spread(rng, 4..=200), ms(spread(rng, 2..=150)));
        link.queue = spread(rng, 15_000..=link.bytes_per_second / 4) as usize;
        link.is_policed = rng.u8(..8) == 0;
        link.jitter = ms(spread(rng, 1..=20)) * u32::from(rng.bool());
        link.loss = if self.is_lossy { rng.f64() * 0.03 } else { 0.0 };
        if !self.is_orderly {
            (link.reorders, link.duplication) = (rng.bool(), rng.f64() * 0.05);
        }
        link
    }

    pub async fn run(self, world: World, sites: Vec<SiteId>, mut rng: Rng) {
        let mut downtime_left = DOWNTIME;
        for _ in 0..rng.u8(..12) {
            sleep(ms(spread(&mut rng, 10..=5000))).await;
            let (site, link) = (sites[rng.usize(..sites.len())], self.link(&mut rng));
            match rng.u8(..3) {
                0 => world.change_site(site, |site| site.up.become_like(link)),
                1 => world.change_site(site, |site| site.down.become_like(link)),
                _ => {
                    let duration = ms(spread(&mut rng, 10..=8000)).min(downtime_left);
                    downtime_left -= duration;
                    world.outage(site, duration).await;
                }
            }
        }
    }
}
