//! What the application can set on a stream, and read from it.

use std::time::Duration;

use super::{Role, Stream};
use crate::engine::Host;
use crate::error::{Error, Result};
use crate::limit::Limit;
use crate::proto::{BASE_MTU, CongestionState, Connection, Metrics};
use crate::stats::StreamStats;

impl Stream {
    /// Fails on a leg if the setting `is_on`, since that would have it send something of its own.
    fn check_not_on_leg(&self, is_on: bool) -> Result<()> {
        self.check_open()?;
        if is_on && self.leg().is_some() { Err(Error::RelayConflict(self.id)) } else { Ok(()) }
    }

    pub fn set_keepalive(&mut self, host: &mut Host, interval: Option<Duration>) -> Result<()> {
        self.check_not_on_leg(interval.is_some())?;
        self.with_connection(host, |connection, _| connection.set_keepalive(interval));
        Ok(())
    }

    pub fn set_roaming(&mut self, host: &mut Host, is_roaming: bool) -> Result<()> {
        self.check_not_on_leg(is_roaming)?;
        self.with_connection(host, |connection, _| connection.set_roaming(is_roaming));
        Ok(())
    }

    pub fn set_timeout(&mut self, host: &mut Host, timeout: Duration) -> Result<()> {
        self.check_open()?;
        self.leg_mut().into_iter().for_each(|leg| leg.timeout = timeout);
        self.with_connection(host, |connection, _| connection.set_timeout(timeout));
        Ok(())
    }

    pub fn set_background(&mut self, host: &mut Host, is_background: bool) -> Result<()> {
        self.check_open()?;
        self.leg_mut().into_iter().for_each(|leg| leg.is_background = is_background);
        self.with_connection(host, |connection, _| connection.set_background(is_background));
        Ok(())
    }

    pub fn is_background(&self) -> bool {
        match &self.role {
            Role::Endpoint(endpoint) => endpoint.connection.is_background(),
            Role::Leg(leg) => leg.is_background,
        }
    }

    pub fn stats(&self, host: &Host) -> StreamStats {
        let connection = self.connection();
        let metrics = connection.map_or(Metrics::default(), Connection::metrics);
        let clock = if let Role::Endpoint(it) = &self.role { Some(&it.limit_clock) } else { None };
        StreamStats {
            traffic: self.traffic,
            rtt: metrics.rtt,
            min_rtt: metrics.min_rtt,
            cwnd: metrics.cwnd,
            bytes_in_flight: metrics.in_flight,
            mtu: connection.map_or(BASE_MTU, Connection::mtu),
            bandwidth: metrics.bytes_per_second,
            congestion_state: connection
                .map_or(CongestionState::Startup, Connection::congestion_state),
            retransmits: metrics.retransmits,
            timeouts: metrics.timeouts,
            recoveries: metrics.recoveries,
            refused_packets: self.strangers.as_ref().map_or(0, |strangers| strangers.refused),
            dropped_packets: self.dropped_packets + metrics.dropped,
            dropped_events: self.dropped_events,
            limit: clock.map_or(Limit::Application, |clock| clock.current()),
            limit_times: clock.map(|clock| clock.times(host.now)).unwrap_or_default(),
            peer_window: metrics.peer_window,
            bytes_queued: connection.filter(|_| !self.is_closed()).map_or(0, Connection::unsent),
            bytes_acked: self.acked(),
            bytes_lost: metrics.resent_bytes,
        }
    }
}
