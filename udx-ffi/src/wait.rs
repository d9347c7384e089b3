//! Polling the Rust API from a C thread: until it is ready, or until the timeout, after which the
//! wake-up that the thread did not wait for becomes a readiness event.

use std::ffi::c_void;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, OnceLock, Weak};
use std::task::{Context, Poll, Wake, Waker};

use parking_lot::{Condvar, Mutex};
use tokio::task::coop::unconstrained;

use crate::boundary::{Failure, Result};
use crate::callbacks;
use crate::codes::{UDX_EAGAIN, UDX_ECANCELED};
use crate::deadline::Deadline;
use crate::flags::UDX_READY_PATH_CONFIRMED;
use crate::instance::Instance;
use crate::ready::Source;
use crate::stepper::Stepper;

const FLAG_COUNT: usize = UDX_READY_PATH_CONFIRMED.ilog2() as usize + 1;

/// The waker of all calls with one flag on one handle. They must share it, because each `poll_`
/// method remembers only the last waker that it was given.
struct Signal {
    source: Arc<Source>,
    flag: u32,
    state: Mutex<SignalState>,
    woken: Condvar,
}

#[derive(Default)]
struct SignalState {
    /// Read before each poll, so that a wake-up between the poll and the wait is not missed.
    wakes: u64,
    /// Whether a call has returned `UDX_EAGAIN` since the last wake-up.
    owes_event: bool,
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        let mut state = self.state.lock();
        state.wakes += 1;
        let owes_event = std::mem::take(&mut state.owes_event);
        drop(state);
        self.woken.notify_all();
        if owes_event {
            self.source.post(self.flag);
        }
        self.source.wake_calls();
    }
}

impl Signal {
    /// Polls until there is a result, or else returns the count of wake-ups before the last poll.
    fn run<T>(
        self: &Arc<Self>,
        stepper: Option<&Stepper>,
        deadline: Deadline,
        poll: impl FnMut(&mut Context) -> Poll<Result<T>>,
    ) -> std::result::Result<Result<T>, u64> {
        let waker = Waker::from(self.clone());
        let mut cx = Context::from_waker(&waker);
        // A call from a hook must not be put off because the socket's task has spent its budget.
        let mut call = pin!(unconstrained(poll_fn(poll)));
        loop {
            let seen = self.state.lock().wakes;
            if self.source.is_freed() {
                return Ok(Err(Failure::new(UDX_ECANCELED, "the handle was freed")));
            } else if let Poll::Ready(result) = call.as_mut().poll(&mut cx) {
                return Ok(result);
            } else if deadline.has_passed() {
                return Err(seen);
            } else if let Err(failure) = self.wait(stepper, seen, deadline) {
                return Ok(Err(failure));
            }
        }
    }

    /// Waits for a wake-up after `seen`. If there are no threads, it moves the packets meanwhile.
    fn wait(&self, stepper: Option<&Stepper>, seen: u64, deadline: Deadline) -> Result<()> {
        if let Some(stepper) = stepper {
            return stepper.run_until(deadline, || self.state.lock().wakes != seen);
        }
        callbacks::run_held();
        let mut state = self.state.lock();
        if state.wakes == seen {
            deadline.wait(&self.woken, &mut state);
        }
        Ok(())
    }

    /// Promises an event for the first wake-up after `seen`, which may have come already.
    fn give_up(&self, seen: u64) -> Failure {
        let mut state = self.state.lock();
        if state.wakes == seen {
            state.owes_event = true;
        } else {
            self.source.post(self.flag);
        }
        Failure::bare(UDX_EAGAIN)
    }
}

/// What every handle but the `udx_t` has.
pub struct Base {
    pub instance: Arc<Instance>,
    source: Arc<Source>,
    signals: [OnceLock<Arc<Signal>>; FLAG_COUNT],
}

impl Base {
    pub fn new<T>(instance: &Arc<Instance>, kind: u32, handle: &Weak<T>) -> Self {
        let source = Source::new(instance.queue.clone(), kind, handle.as_ptr().cast_mut().cast());
        Self { instance: instance.clone(), source, signals: Default::default() }
    }

    pub fn user_data(&self) -> *mut c_void {
        self.source.user_data.load(SeqCst)
    }

    pub fn set_user_data(&self, user_data: *mut c_void) {
        self.source.user_data.store(user_data, SeqCst);
    }

    fn signal(&self, flag: u32) -> &Arc<Signal> {
        self.signals[flag.ilog2() as usize].get_or_init(|| {
            let (state, woken) = Default::default();
            Arc::new(Signal { source: self.source.clone(), flag, state, woken })
        })
    }

    /// Polls until there is a result. If the time runs out first, it promises an event.
    pub fn poll<T>(
        &self,
        flag: u32,
        deadline: Deadline,
        poll: impl FnMut(&mut Context) -> Poll<Result<T>>,
    ) -> Result<T> {
        let (signal, stepper) = (self.signal(flag), self.instance.stepper.as_ref());
        signal.run(stepper, deadline, poll).unwrap_or_else(|seen| Err(signal.give_up(seen)))
    }

    /// As `poll`, for a call that is over when its time is: it promises no event, and gives `None`.
    pub fn poll_or_quit<T>(
        &self,
        flag: u32,
        deadline: Deadline,
        poll: impl FnMut(&mut Context) -> Poll<Result<T>>,
    ) -> Option<Result<T>> {
        self.signal(flag).run(self.instance.stepper.as_ref(), deadline, poll).ok()
    }

    /// For a handle that is being freed: ends its events, and the calls that wait on it.
    pub fn retire(&self) {
        self.source.withdraw();
        self.wake();
    }

    /// Makes the calls that wait with this flag look again.
    pub fn wake_calls(&self, flag: u32) {
        self.signal(flag).wake_by_ref();
    }

    /// Makes every waiting call look again.
    pub fn wake(&self) {
        self.signals.iter().filter_map(OnceLock::get).for_each(Wake::wake_by_ref);
    }
}
