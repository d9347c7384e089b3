//! Noticing that an idle socket has been destroyed. Linux flags an error on it, and does not make
//! it readable, so no receive call would ever find out.

use std::future::pending;
use std::io::ErrorKind;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use parking_lot::Mutex;
use tokio::io::Interest;
use tokio::net::UdpSocket;

use crate::udp::errors;

pub struct DeathWatch(Mutex<Pin<Box<dyn Future<Output = i32> + Send>>>);

impl DeathWatch {
    pub fn new(socket: Arc<UdpSocket>) -> Self {
        Self(Mutex::new(Box::pin(async move {
            let take_fatal = || {
                let error = socket.take_error().ok().flatten().filter(errors::is_fatal);
                error.and_then(|error| error.raw_os_error()).ok_or(ErrorKind::WouldBlock.into())
            };
            match socket.async_io(Interest::ERROR, take_fatal).await {
                Ok(code) => code,
                // The runtime is going, and the socket's task with it.
                Err(_) => pending().await,
            }
        })))
    }

    /// Gives the error's code, after which it must not be called again.
    pub fn poll(&self, cx: &mut Context) -> Poll<i32> {
        self.0.lock().as_mut().poll(cx)
    }
}
