//! What streams and channels have in common, so that one body of code reads and writes both.

use std::pin::pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use parking_lot::{MappedMutexGuard, MutexGuard};
use tokio::io::{AsyncRead, AsyncWrite};
use udx::{Channel, Receipt, Stream};

use crate::boundary::Result;
use crate::handle::Handle;
use crate::types::{Writers, udx_channel_t, udx_stream_t};
use crate::wait::Base;

pub trait Duplex: Handle {
    type Io: AsyncRead + AsyncWrite + Unpin;

    fn base(&self) -> &Base;
    fn writers(&self) -> &Writers;
    /// To be held for one poll at a time, and never while a call waits.
    fn io(&self) -> Result<MappedMutexGuard<'_, Self::Io>>;
    fn written(&self) -> u64;
    fn poll_acked_to(&self, cx: &mut Context, offset: u64) -> Poll<Result<()>>;
    fn poll_read_chunk(&self, cx: &mut Context) -> Poll<Result<Option<Bytes>>>;
    fn poll_read_frame(&self, cx: &mut Context) -> Poll<Result<Option<Bytes>>>;
    fn poll_write_frame(&self, cx: &mut Context, frame: &[u8]) -> Poll<Result<Receipt>>;
}

/// The methods that the two Rust types have under the same names, with no trait. `$handle` is the
/// field that needs no lock.
macro_rules! common_methods {
    ($handle:ident) => {
        fn base(&self) -> &Base {
            &self.base
        }

        fn writers(&self) -> &Writers {
            &self.writers
        }

        fn written(&self) -> u64 {
            self.$handle.written()
        }

        fn poll_acked_to(&self, cx: &mut Context, offset: u64) -> Poll<Result<()>> {
            self.$handle.poll_acked_to(cx, offset).map_err(Into::into)
        }

        fn poll_read_chunk(&self, cx: &mut Context) -> Poll<Result<Option<Bytes>>> {
            let mut io = self.io()?;
            pin!(io.read_chunk()).poll(cx).map_err(Into::into)
        }

        fn poll_read_frame(&self, cx: &mut Context) -> Poll<Result<Option<Bytes>>> {
            let mut io = self.io()?;
            pin!(io.read_frame()).poll(cx).map_err(Into::into)
        }

        fn poll_write_frame(&self, cx: &mut Context, frame: &[u8]) -> Poll<Result<Receipt>> {
            let mut io = self.io()?;
            pin!(io.write_frame(frame)).poll(cx).map_err(Into::into)
        }
    };
}

impl Duplex for udx_stream_t {
    type Io = Stream;

    fn io(&self) -> Result<MappedMutexGuard<'_, Stream>> {
        MutexGuard::try_map(self.mode.lock(), |mode| mode.plain()).map_err(|mode| mode.refusal())
    }

    common_methods!(stream);
}

impl Duplex for udx_channel_t {
    type Io = Channel;

    fn io(&self) -> Result<MappedMutexGuard<'_, Channel>> {
        Ok(MutexGuard::map(self.io.lock(), |channel| channel))
    }

    common_methods!(channel);
}
