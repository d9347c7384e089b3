//! What a `udx_t` shares with its handles, which may outlive it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::{panic, thread};

use parking_lot::RwLock;
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::task::{JoinError, JoinHandle};
use udx::{Driver, Udx};

use crate::boundary::{Failure, Result};
use crate::codes::{UDX_EAGAIN, UDX_EINTERNAL, UDX_ESHUTDOWN};
use crate::deadline::Deadline;
use crate::os::{self, with_signals_blocked};
use crate::ready::{Queue, Source};
use crate::stepper::Stepper;
use crate::{callbacks, hook};

pub struct Instance {
    pub udx: Udx,
    pub queue: Arc<Queue>,
    /// For one without threads.
    pub stepper: Option<Stepper>,
    /// `None` after a shutdown. With a stepper, also until a look-up or a watcher needs it.
    runtime: RwLock<Option<Runtime>>,
    is_shut_down: AtomicBool,
    /// What `os::forks` says in the process that has the threads.
    forks: usize,
}

impl Instance {
    pub fn with_threads(udx: Udx, threads: usize) -> Result<Arc<Self>> {
        Self::new(udx, None, Some(start_runtime(threads)?))
    }

    pub fn without_threads(udx: Udx, driver: Driver) -> Result<Arc<Self>> {
        let stepper =
            Stepper::new(driver).map_err(|cause| Failure::os("make the descriptor", &cause))?;
        Self::new(udx, Some(stepper), None)
    }

    fn new(udx: Udx, stepper: Option<Stepper>, runtime: Option<Runtime>) -> Result<Arc<Self>> {
        os::watch_forks().map_err(|cause| Failure::os("watch for forks", &cause))?;
        let queue = Queue::new(stepper.as_ref().map(|stepper| stepper.alarm.clone()))
            .map_err(|cause| Failure::os("make the descriptor", &cause))?;
        let (runtime, is_shut_down) = (RwLock::new(runtime), false.into());
        Ok(Arc::new(Self { udx, queue, stepper, runtime, is_shut_down, forks: os::forks() }))
    }

    /// Fails in the child of a fork. There the threads are gone, perhaps with locks held, and the
    /// descriptors are shared with the parent, so nothing else may be touched.
    pub fn check_process(&self) -> Result<()> {
        if self.forks == os::forks() {
            return Ok(());
        }
        Err(Failure::new(
            UDX_ESHUTDOWN,
            "the handle is from before a fork, and works only in the parent",
        ))
    }

    pub fn check_running(&self) -> Result<()> {
        if self.is_shut_down.load(SeqCst) { Err(Failure::bare(UDX_ESHUTDOWN)) } else { Ok(()) }
    }

    fn with_runtime<T>(&self, body: impl FnOnce(&Runtime) -> T) -> Result<T> {
        if self.runtime.read().is_none() {
            let mut runtime = self.runtime.write();
            // Checked under the lock, so that no thread starts behind a shutdown.
            self.check_running()?;
            if runtime.is_none() {
                *runtime = Some(start_runtime(1)?);
            }
        }
        self.runtime.read().as_ref().map(body).ok_or(Failure::bare(UDX_ESHUTDOWN))
    }

    /// Runs something that needs the tokio runtime.
    pub fn enter<T: Send>(&self, body: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        let enter = |runtime: &Runtime| {
            let _entered = runtime.enter();
            body()
        };
        with_local_storage(|| self.with_runtime(enter)?)
    }

    /// Runs something that binds a socket, which needs the runtime only if that is to drive it.
    pub fn enter_to_bind<T: Send>(&self, body: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        match self.stepper {
            Some(_) => self.check_running().and_then(|()| body()),
            None => self.enter(body),
        }
    }

    pub fn spawn<T: Send + 'static>(
        &self,
        task: impl Future<Output = T> + Send + 'static,
    ) -> Result<JoinHandle<T>> {
        self.with_runtime(|runtime| runtime.spawn(task))
    }

    /// Takes a readiness event. If there are no threads, it moves the packets while it waits.
    pub fn next_event(&self, deadline: Deadline) -> Result<(Arc<Source>, u32)> {
        let Some(stepper) = &self.stepper else { return self.queue.next(deadline) };
        loop {
            match self.queue.next(Deadline::Now) {
                Err(failure) if failure.code == UDX_EAGAIN && !deadline.has_passed() => {}
                outcome => return outcome,
            }
            stepper.run_until(deadline, || self.queue.is_ready())?;
        }
    }

    pub fn shut_down(&self) {
        self.is_shut_down.store(true, SeqCst);
        self.udx.shutdown();
        let runtime = self.runtime.write().take();
        if hook::is_in_hook() {
            // The threads may include this one, or one whose hook is waiting for it.
            runtime.into_iter().for_each(Runtime::shutdown_background);
        } else {
            drop(runtime);
        }
        hook::wait_for(self);
        self.queue.shut_down();
    }
}

fn start_runtime(threads: usize) -> Result<Runtime> {
    let mut builder = Builder::new_multi_thread();
    builder.worker_threads(threads).thread_name("udx").enable_all();
    with_local_storage(|| {
        with_signals_blocked(|| builder.build())
            .map_err(|cause| Failure::os("start the threads", &cause))
    })
}

/// Runs `body` on this thread, or on a new one if this has lost tokio's local storage, as it has in
/// an atexit handler or a destructor.
fn with_local_storage<T: Send>(body: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    if !Handle::try_current().is_err_and(|error| error.is_thread_local_destroyed()) {
        return body();
    }
    let body = || {
        let _hold = callbacks::hold();
        body()
    };
    thread::scope(|scope| {
        let thread = with_signals_blocked(|| thread::Builder::new().spawn_scoped(scope, body))
            .map_err(|cause| Failure::os("start a thread", &cause))?;
        thread.join().unwrap_or_else(|panic| panic::resume_unwind(panic))
    })
}

/// Why a task that nobody aborted has no result.
impl From<JoinError> for Failure {
    fn from(error: JoinError) -> Self {
        if error.is_cancelled() {
            return Self::bare(UDX_ESHUTDOWN);
        }
        Self::new(UDX_EINTERNAL, format!("a bug in udx: {error}"))
    }
}
