//! Waiting for room in the kernel, where nothing signals it.

use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Sleep, sleep};

/// The shortest that tokio can sleep. An interface's queue holds more than it sends in that time.
pub const PAUSE: Duration = Duration::from_millis(1);

#[derive(Default)]
pub struct Backoff {
    is_due: AtomicBool,
    /// Made by the first poll, since a send may come from outside the runtime.
    timer: Mutex<Option<Pin<Box<Sleep>>>>,
}

impl Backoff {
    pub fn start(&self) {
        self.is_due.store(true, Relaxed);
    }

    pub fn is_due(&self) -> bool {
        self.is_due.load(Relaxed)
    }

    pub fn poll_elapsed(&self, cx: &mut Context) -> Poll<()> {
        if self.is_due() {
            let mut timer = self.timer.lock();
            ready!(timer.get_or_insert_with(|| Box::pin(sleep(PAUSE))).as_mut().poll(cx));
            *timer = None;
            self.is_due.store(false, Relaxed);
        }
        Poll::Ready(())
    }
}
