//! Unordered messages.

use bytes::Bytes;

use super::{Role, Stream};
use crate::engine::{Host, Transmit};
use crate::error::{Error, Result};
use crate::proto::{BASE_MTU, IpOverhead, MAX_MTU, Path};
use crate::wire::HEADER_LEN;

impl Stream {
    pub fn max_message_len(&self) -> usize {
        let mtu = match &self.role {
            Role::Endpoint(endpoint) if endpoint.has_large_messages => MAX_MTU,
            Role::Endpoint(endpoint) => endpoint.connection.mtu(),
            Role::Leg(_) => BASE_MTU,
        };
        let overhead = self.paths().current().map_or(IpOverhead::V4, |it| IpOverhead::of(it.addr));
        mtu - overhead as usize - HEADER_LEN
    }

    pub fn set_large_messages(&mut self, is_allowed: bool) {
        if let Role::Endpoint(endpoint) = &mut self.role {
            endpoint.has_large_messages = is_allowed;
        }
    }

    /// `Ok(None)` comes after a clean close. `Event::News` tells when to ask again.
    pub fn poll_message(&mut self, host: &mut Host) -> Option<Result<Option<(Bytes, Path)>>> {
        let Some(message) = self.messages.as_mut().and_then(|messages| messages.pop()) else {
            return self.poll_closed().map(|outcome| outcome.map(|()| None));
        };
        self.account_receive_memory(host);
        Some(Ok(Some(message)))
    }

    /// Waits until a message would go straight to the kernel. `Event::News` tells when to ask again.
    pub fn poll_message_room(&mut self, host: &mut Host) -> Option<Result<()>> {
        match (self.check_can_send(), self.paths().current()) {
            (Ok(()), Some(path)) => {
                host.socket(path.socket).has_room_for(self.key).then_some(Ok(()))
            }
            (checked, _) => Some(checked),
        }
    }

    /// Writes a message into the empty buffer `packet`, for the caller to send and then to count.
    /// One that the path may not be sent is dropped.
    pub fn write_message(
        &mut self,
        host: &mut Host,
        payload: &[u8],
        packet: &mut Vec<u8>,
    ) -> Result<Option<Transmit>> {
        self.check_can_send()?;
        let limit = self.max_message_len();
        if payload.len() > limit {
            return Err(Error::MessageTooLarge { len: payload.len(), limit });
        }
        let Role::Endpoint(endpoint) = &mut self.role else { return Ok(None) };
        let transmit = endpoint.connection.write_message(host.now, payload, packet);
        self.dropped_packets += u64::from(transmit.is_none());
        endpoint.request_transmit(host);
        Ok(transmit.map(|transmit| endpoint.address(host, transmit)))
    }
}
