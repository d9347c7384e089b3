//! Sending, with segmentation offload or a datagram at a time.

use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use quinn_udp::Transmit;

use super::platform::Ipv4Source;
use super::{IpOptions, Owner, Udp, errors, sys};
use crate::address;
use crate::datagram::Envelope;

/// The shortest that tokio can sleep. An interface's queue holds more than it sends in that time.
pub const PAUSE: Duration = Duration::from_millis(1);

impl<S: Owner> Udp<S> {
    /// Whether a send has found no room where nothing will signal it, so that the next must wait
    /// for `PAUSE`.
    pub fn needs_pause(&self) -> bool {
        self.state.needs_pause.load(Relaxed)
    }

    pub fn end_pause(&self) {
        self.state.needs_pause.store(false, Relaxed);
    }

    /// Returns how many of the bytes are done with, which is a whole number of datagrams. It is
    /// less than all if the kernel ran out of room, and `WouldBlock` if there was none.
    ///
    /// The envelope's options change the socket for a moment, in which nothing else may send.
    pub fn send(&self, envelope: &Envelope, contents: &[u8]) -> io::Result<usize> {
        let (socket, to) = (self.raw(), envelope.to);
        let ip = IpOptions {
            socket: &socket,
            is_ipv6: self.state.is_ipv6,
            platform: self.state.platform,
        };
        let send = || match envelope.options.may_fragment {
            true => ip.with_fragmentation(to, || self.send_batch(envelope, contents)),
            false => self.send_batch(envelope, contents),
        };
        match envelope.options.ttl {
            Some(ttl) => ip.with_ttl(to, ttl, send),
            None => send(),
        }
    }

    fn send_batch(&self, envelope: &Envelope, contents: &[u8]) -> io::Result<usize> {
        let send_whole = || self.send_once(envelope, contents).map(|()| contents.len());
        if contents.len() <= envelope.segment_len {
            return send_whole();
        }
        if self.state.can_segment.load(Relaxed) {
            match send_whole() {
                Err(error) if errors::may_be_offload_fault(&error) => {}
                outcome => return outcome,
            }
        }
        let (first, rest) = contents.split_at(envelope.segment_len);
        self.send_once(envelope, first)?;
        // Only now is it clear that segmentation was at fault, not the size or the address.
        self.state.can_segment.store(false, Relaxed);
        let mut sent = first.len();
        for datagram in rest.chunks(envelope.segment_len) {
            match self.send_once(envelope, datagram) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                // Any other failure is the loss of that one datagram.
                _ => sent += datagram.len(),
            }
        }
        Ok(sent)
    }

    fn send_once(&self, envelope: &Envelope, contents: &[u8]) -> io::Result<()> {
        let sent = self.send_from_any_source(envelope, contents);
        if self.state.platform.enobufs_means_wait && self.should_wait(envelope.to.ip(), &sent) {
            self.state.needs_pause.store(true, Relaxed);
            return Err(ErrorKind::WouldBlock.into());
        }
        sent.inspect_err(|error| self.note_if_fatal(error))
    }

    fn should_wait(&self, to: IpAddr, sent: &io::Result<()>) -> bool {
        let mut full_queue = self.state.full_queue.lock();
        if sent.is_ok() {
            full_queue.on_sent(to);
        }
        sent.as_ref().is_err_and(errors::is_enobufs) && full_queue.on_refused(to)
    }

    /// Leaves the source address to the system if the envelope's is refused.
    fn send_from_any_source(&self, envelope: &Envelope, contents: &[u8]) -> io::Result<()> {
        #[cfg(test)]
        self.state.fault.iter().try_for_each(|fault| fault(envelope, contents))?;
        match self.send_exactly(envelope, contents) {
            Err(error) if envelope.from.is_some() && errors::may_be_source_fault(&error) => {
                self.send_exactly(&Envelope { from: None, ..*envelope }, contents)
            }
            outcome => outcome,
        }
    }

    fn send_exactly(&self, envelope: &Envelope, contents: &[u8]) -> io::Result<()> {
        let destination =
            if self.state.is_ipv6 { address::mapped(envelope.to) } else { envelope.to };
        let src_ip = match (envelope.from, self.state.platform.ipv4_source) {
            (Some(IpAddr::V4(from)), Ipv4Source::SocketFamily) if self.state.is_ipv6 => {
                Some(from.to_ipv6_mapped().into())
            }
            (from, _) => from,
        };
        let segment_size = Some(envelope.segment_len);
        let transmit = Transmit { destination, ecn: None, contents, segment_size, src_ip };
        sys::send(&self.raw(), &self.state.offload, &transmit)
    }
}
