//! Plain datagrams, which pass beside the streams.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;

use super::{Path, Run, Socket};
use crate::error::Result;
use crate::net::wait;
use crate::udp::{Envelope, SendOptions};

/// The longest datagram that fits IPv6's minimum MTU. A longer one may need fragmenting, as it
/// would get on a socket that was not set up for MTU probing.
const NEVER_FRAGMENTED: usize = 1280 - 48;

impl Socket {
    pub fn send_datagram(
        &self,
        datagram: &[u8],
        to: SocketAddr,
        from: Option<IpAddr>,
        ttl: Option<u8>,
    ) -> Result<()> {
        self.check_open()?;
        let to = self.check_destination(to)?;
        let options = SendOptions { ttl, may_fragment: datagram.len() > NEVER_FRAGMENTED };
        self.send(Envelope { to, from, segment_len: datagram.len(), options }, datagram)
    }

    pub async fn recv_datagram(self: &Arc<Self>) -> Result<(Bytes, Path)> {
        let next = || self.inbox.lock().pop().map(Ok).or_else(|| self.check_open().err().map(Err));
        let (datagram, (addr, local_ip)) = wait::until(&self.datagram_arrived, next).await?;
        Ok((datagram, Path { socket: self.clone(), addr, local_ip }))
    }

    pub(in crate::net) fn on_datagram(&self, datagram: &[u8], run: &Run) {
        if self.check_open().is_err() {
            return;
        }
        let limit = self.udx.settings.datagram_queue;
        if self.inbox.lock().push(datagram, (run.from, run.local_ip), limit) {
            self.datagram_arrived.notify_waiters();
        } else {
            self.dropped_datagrams.fetch_add(1, Relaxed);
        }
    }
}
