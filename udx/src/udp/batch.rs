//! The datagrams of one receive call.

use std::io::IoSliceMut;

use quinn_udp::RecvMeta;

use crate::address;
use crate::datagram::Arrival;

/// Longer than any datagram, and than what GRO joins unless a device is configured for more.
const SLOT_LEN: usize = 1 << 16;
pub(super) const SLOTS: usize = if quinn_udp::BATCH_SIZE < 16 { quinn_udp::BATCH_SIZE } else { 16 };

#[derive(Default)]
pub struct RecvBatch {
    /// Empty until the first use, as a thread may only ever send.
    slots: Vec<u8>,
    /// `None` for a slot whose description the system cut short.
    metas: [Option<RecvMeta>; SLOTS],
    filled: usize,
    has_more: bool,
}

impl RecvBatch {
    pub fn arrivals(&self) -> impl Iterator<Item = Arrival<'_>> {
        let filled = self.metas[..self.filled].iter().zip(self.slots.chunks(SLOT_LEN));
        filled.filter_map(|(meta, slot)| {
            let meta = meta.as_ref()?;
            Some(Arrival {
                from: address::canonical(meta.addr),
                local_ip: meta.dst_ip.map(|ip| ip.to_canonical()),
                bytes: whole_datagrams(slot, meta)?,
                stride: meta.stride.max(1),
            })
        })
    }

    /// Whether another call may find more.
    pub fn has_more(&self) -> bool {
        self.has_more
    }

    pub fn clear(&mut self) {
        if self.slots.is_empty() {
            self.slots = vec![0; SLOTS * SLOT_LEN];
        }
        (self.filled, self.has_more) = (0, false);
    }

    pub(super) fn buffers(&mut self) -> ([IoSliceMut<'_>; SLOTS], &mut [Option<RecvMeta>]) {
        let mut slots = self.slots.chunks_mut(SLOT_LEN);
        let buffers = std::array::from_fn(|_| IoSliceMut::new(slots.next().unwrap_or_default()));
        (buffers, &mut self.metas)
    }

    pub(super) fn set_filled(&mut self, filled: usize, has_more: bool) {
        (self.filled, self.has_more) = (filled, has_more);
    }

    /// Adds an arrival, as the system would. There must be room, which `has_more` denies.
    #[cfg(test)]
    pub fn push(
        &mut self,
        from: std::net::SocketAddr,
        local_ip: std::net::IpAddr,
        bytes: &[u8],
        stride: usize,
    ) {
        self.slots[self.filled * SLOT_LEN..][..bytes.len()].copy_from_slice(bytes);
        let meta = self.metas[self.filled].insert(RecvMeta::default());
        (meta.addr, meta.dst_ip) = (from, Some(local_ip));
        (meta.len, meta.stride) = (bytes.len(), stride);
        self.set_filled(self.filled + 1, self.filled + 1 == SLOTS);
    }
}

/// What a slot holds, less a datagram that may have been cut short. Not every system reports
/// truncation, so a full slot is taken for it.
fn whole_datagrams<'a>(slot: &'a [u8], meta: &RecvMeta) -> Option<&'a [u8]> {
    if meta.len < slot.len() {
        return Some(&slot[..meta.len]);
    }
    let stride = meta.stride.max(1);
    Some(&slot[..(slot.len() - 1) / stride * stride]).filter(|whole| !whole.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_datagram_that_may_be_truncated_is_never_passed_on() {
        let whole = |len, stride| {
            let mut meta = RecvMeta::default();
            (meta.len, meta.stride) = (len, stride);
            whole_datagrams(&[0; 100], &meta).map(<[u8]>::len)
        };
        assert_eq!(whole(0, 0), Some(0));
        assert_eq!(whole(99, 99), Some(99));
        assert_eq!(whole(100, 100), None);
        assert_eq!(whole(99, 30), Some(99));
        assert_eq!(whole(100, 30), Some(90));
        assert_eq!(whole(100, 50), Some(50));
    }
}
