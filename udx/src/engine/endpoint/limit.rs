//! Keeping the time for which each limit holds a stream back.

use super::{Endpoint, Queue};
use crate::engine::Host;
use crate::limit::{Limit, LimitTimes};
use crate::proto::{Time, Wait};

#[derive(Default)]
pub struct LimitClock {
    /// `None` before the stream connects, and after it closes.
    current: Option<Limit>,
    since: Time,
    before: LimitTimes,
}

impl LimitClock {
    pub fn current(&self) -> Limit {
        self.current.unwrap_or(Limit::Application)
    }

    pub fn times(&self, now: Time) -> LimitTimes {
        let mut times = self.before;
        self.current.into_iter().for_each(|limit| times.count(limit, now - self.since));
        times
    }

    fn set(&mut self, now: Time, limit: Option<Limit>) {
        if limit != self.current {
            let ended = std::mem::replace(&mut self.current, limit);
            ended.into_iter().for_each(|limit| self.before.count(limit, now - self.since));
            self.since = now;
        }
    }
}

impl Endpoint {
    /// To be called after `request_transmit`.
    pub fn review_limit(&mut self, host: &mut Host, writer_limit: Limit) {
        let limit = self.connection.path().filter(|_| self.is_open()).map(|path| {
            let grants = self.grants(host, Queue::Socket { others: 0 });
            let Err(wait) = self.connection.may_send(grants) else {
                let socket = host.socket(path.socket);
                return match socket.schedule.ready.len() {
                    _ if socket.is_backed_up() => Limit::Path,
                    0 | 1 => Limit::Processor,
                    _ => Limit::OtherStreams,
                };
            };
            self.limit_behind(self.connection.cause_of(wait), writer_limit)
        });
        self.limit_clock.set(host.now, limit);
    }

    fn limit_behind(&self, wait: Wait, writer_limit: Limit) -> Limit {
        match wait {
            Wait::Application | Wait::FirstFlight if self.first_flight.is_queued() => {
                Limit::OtherStreams
            }
            Wait::Application if self.connection.is_finished() => Limit::Application,
            Wait::Application => writer_limit,
            Wait::Congestion | Wait::FirstFlight => Limit::Path,
            Wait::PeerWindow => Limit::PeerWindow,
            Wait::Memory => Limit::Memory,
            Wait::Validation => Limit::UnprovenAddress,
            Wait::CrowdedSocket => Limit::OtherStreams,
            Wait::RateCap => Limit::RateCap,
        }
    }
}
