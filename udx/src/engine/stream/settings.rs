//! What the application can set on a stream, and read from it.

use std::time::Duration;

use super::{Role, Stream};
use crate::engine::Host;
use crate::error::{Error, Result};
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

    pub fn stats(&self) -> StreamStats {
        let connection = self.connection();
        let metrics = connection.map_or(Metrics::default(), Connection::metrics);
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
        }
    }
}
