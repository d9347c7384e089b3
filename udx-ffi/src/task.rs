//! Runs a future that needs no runtime, on whichever thread wakes it.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::{Context, Wake, Waker};

use parking_lot::Mutex;

use crate::callbacks;

/// Owns the future, which is dropped with it. Each poll must be brief.
pub struct Task(Arc<Shared>);

struct Shared {
    future: Mutex<Option<Pin<Box<dyn Future<Output = ()> + Send>>>>,
    /// The wake-ups that no poll has answered. Whoever raises it from 0 polls until it is 0 again,
    /// so a future may wake itself.
    wakes: AtomicUsize,
}

impl Task {
    pub fn start(future: impl Future<Output = ()> + Send + 'static) -> Self {
        let future = Mutex::new(Some(Box::pin(future) as _));
        let shared = Arc::new(Shared { future, wakes: 0.into() });
        shared.wake_by_ref();
        Self(shared)
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        // Dropped outside the lock, since that too may wake it.
        let future = self.0.future.lock().take();
        drop(future);
    }
}

impl Wake for Shared {
    fn wake(self: Arc<Self>) {
        if self.wakes.fetch_add(1, SeqCst) > 0 {
            return;
        }
        let (_hold, waker, mut wakes) = (callbacks::hold(), Waker::from(self.clone()), 1);
        let mut cx = Context::from_waker(&waker);
        while wakes > 0 {
            self.future.lock().take_if(|future| future.as_mut().poll(&mut cx).is_ready());
            wakes = self.wakes.fetch_sub(wakes, SeqCst) - wakes;
        }
    }
}
