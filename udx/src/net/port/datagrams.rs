//! Plain datagrams, which pass beside the streams.

use std::net::SocketAddr;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;

use super::Port;
use crate::error::Result;
use crate::net::wait;
use crate::udp::{Envelope, SendOptions};

/// The longest datagram that fits IPv6's minimum MTU. A longer one may need fragmenting, as it
/// would get on a socket that was not set up for MTU probing.
const NEVER_FRAGMENTED: usize = 1280 - 48;

impl Port {
    pub fn send_datagram(&self, datagram: &[u8], to: SocketAddr, ttl: Option<u8>) -> Result<()> {
        self.check_open()?;
        let to = self.check_destination(to)?;
        let options = SendOptions { ttl, may_fragment: datagram.len() > NEVER_FRAGMENTED };
        self.send(Envelope { to, from: None, segment_len: datagram.len(), options }, datagram)
    }

    pub async fn recv_datagram(&self) -> Result<(Bytes, SocketAddr)> {
        wait::until(&self.datagram_arrived, || self.try_recv_datagram().transpose()).await
    }

    fn try_recv_datagram(&self) -> Result<Option<(Bytes, SocketAddr)>> {
        let datagram = self.inbox.lock().pop();
        if datagram.is_none() {
            self.check_open()?;
        }
        Ok(datagram)
    }

    pub(in crate::net) fn on_datagram(&self, datagram: &[u8], from: SocketAddr) {
        if self.check_open().is_err() {
            return;
        }
        if self.inbox.lock().push(datagram, from, self.node.limits.datagram_queue) {
            self.datagram_arrived.notify_waiters();
        } else {
            self.dropped_datagrams.fetch_add(1, Relaxed);
        }
    }
}
