//! Gives a type that holds a stream's half all of that half's ways to read or to write.

/// `$half` is the path of the field that is a `ReadHalf`.
macro_rules! forward_reads {
    ($owner:ty, $($half:ident).+) => {
        const _: () = {
            use std::io;
            use std::pin::Pin;
            use std::task::{Context, Poll};

            use bytes::Bytes;
            use tokio::io::{AsyncBufRead, AsyncRead, ReadBuf};

            use $crate::Result;
            use $crate::codec::TypedMessage;

            impl $owner {
                /// See [`ReadHalf::try_read`], also for errors.
                pub fn try_read(&mut self, buf: &mut [u8]) -> Result<usize> {
                    self.$($half).+.try_read(buf)
                }

                /// See [`ReadHalf::poll_read_ready`], also for errors.
                pub fn poll_read_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
                    self.$($half).+.poll_read_ready(cx)
                }

                /// See [`ReadHalf::readable`], also for errors and cancel safety.
                pub async fn readable(&mut self) -> Result<()> {
                    self.$($half).+.readable().await
                }

                /// See [`ReadHalf::read_chunk`], also for errors and cancel safety.
                pub async fn read_chunk(&mut self) -> Result<Option<Bytes>> {
                    self.$($half).+.read_chunk().await
                }

                /// See [`ReadHalf::read_frame`], also for errors and cancel safety.
                pub async fn read_frame(&mut self) -> Result<Option<Bytes>> {
                    self.$($half).+.read_frame().await
                }

                /// See [`ReadHalf::read_typed`], also for errors and cancel safety.
                pub async fn read_typed<M: TypedMessage>(&mut self) -> Result<Option<M>> {
                    self.$($half).+.read_typed().await
                }

                /// See [`ReadHalf::read_delimited`], also for errors and cancel safety.
                pub async fn read_delimited(
                    &mut self,
                    delimiter: &[u8],
                    limit: usize,
                ) -> Result<Option<Bytes>> {
                    self.$($half).+.read_delimited(delimiter, limit).await
                }

                /// See [`ReadHalf::skip_delimited`], also for errors and cancel safety.
                pub async fn skip_delimited(
                    &mut self,
                    delimiter: &[u8],
                    limit: usize,
                ) -> Result<Option<usize>> {
                    self.$($half).+.skip_delimited(delimiter, limit).await
                }
            }

            impl AsyncRead for $owner {
                fn poll_read(
                    mut self: Pin<&mut Self>,
                    cx: &mut Context,
                    buf: &mut ReadBuf,
                ) -> Poll<io::Result<()>> {
                    Pin::new(&mut self.$($half).+).poll_read(cx, buf)
                }
            }

            impl AsyncBufRead for $owner {
                fn poll_fill_buf(
                    self: Pin<&mut Self>,
                    cx: &mut Context,
                ) -> Poll<io::Result<&[u8]>> {
                    Pin::new(&mut self.get_mut().$($half).+).poll_fill_buf(cx)
                }

                fn consume(mut self: Pin<&mut Self>, len: usize) {
                    Pin::new(&mut self.$($half).+).consume(len);
                }
            }
        };
    };
}

/// `$half` is the path of the field that is a `WriteHalf`.
macro_rules! forward_writes {
    ($owner:ty, $($half:ident).+) => {
        const _: () = {
            use std::io::{self, IoSlice};
            use std::pin::Pin;
            use std::task::{Context, Poll};

            use tokio::io::AsyncWrite;

            use $crate::codec::TypedMessage;
            use $crate::{Receipt, Result};

            impl $owner {
                /// See [`WriteHalf::try_write`], also for errors.
                pub fn try_write(&mut self, buf: &[u8]) -> Result<usize> {
                    self.$($half).+.try_write(buf)
                }

                /// See [`WriteHalf::poll_write_ready`], also for errors.
                pub fn poll_write_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
                    self.$($half).+.poll_write_ready(cx)
                }

                /// See [`WriteHalf::writable`], also for errors and cancel safety.
                pub async fn writable(&mut self) -> Result<()> {
                    self.$($half).+.writable().await
                }

                /// See [`WriteHalf::write_frame`], also for errors and cancel safety.
                pub async fn write_frame(&mut self, frame: &[u8]) -> Result<Receipt> {
                    self.$($half).+.write_frame(frame).await
                }

                /// See [`WriteHalf::write_typed`], also for errors and cancel safety.
                pub async fn write_typed<M: TypedMessage>(
                    &mut self,
                    message: &M,
                ) -> Result<Receipt> {
                    self.$($half).+.write_typed(message).await
                }
            }

            impl AsyncWrite for $owner {
                fn poll_write(
                    mut self: Pin<&mut Self>,
                    cx: &mut Context,
                    buf: &[u8],
                ) -> Poll<io::Result<usize>> {
                    Pin::new(&mut self.$($half).+).poll_write(cx, buf)
                }

                fn poll_write_vectored(
                    mut self: Pin<&mut Self>,
                    cx: &mut Context,
                    bufs: &[IoSlice],
                ) -> Poll<io::Result<usize>> {
                    Pin::new(&mut self.$($half).+).poll_write_vectored(cx, bufs)
                }

                fn is_write_vectored(&self) -> bool {
                    true
                }

                fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
                    Pin::new(&mut self.$($half).+).poll_flush(cx)
                }

                fn poll_shutdown(
                    mut self: Pin<&mut Self>,
                    cx: &mut Context,
                ) -> Poll<io::Result<()>> {
                    Pin::new(&mut self.$($half).+).poll_shutdown(cx)
                }
            }
        };
    };
}

pub(crate) use {forward_reads, forward_writes};
