//! What a `udx_t` shares with its handles, which may outlive it.

use std::sync::Arc;
use std::{panic, thread};

use parking_lot::RwLock;
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::task::{JoinError, JoinHandle};
use udx::Udx;

use crate::boundary::{Failure, Result};
use crate::codes::{UDX_EINTERNAL, UDX_ESHUTDOWN};
use crate::hook;
use crate::os::{self, with_signals_blocked};
use crate::ready::Queue;

pub struct Instance {
    pub udx: Udx,
    pub queue: Arc<Queue>,
    /// `None` after a shutdown.
    runtime: RwLock<Option<Runtime>>,
    /// What `os::forks` says in the process that has the threads.
    forks: usize,
}

impl Instance {
    pub fn new(udx: Udx, threads: usize) -> Result<Arc<Self>> {
        os::watch_forks().map_err(|cause| Failure::os("watch for forks", &cause))?;
        let queue = Queue::new().map_err(|cause| Failure::os("make the descriptor", &cause))?;
        let mut builder = Builder::new_multi_thread();
        builder.worker_threads(threads).thread_name("udx").enable_all();
        let runtime = with_local_storage(|| {
            with_signals_blocked(|| builder.build())
                .map_err(|cause| Failure::os("start the threads", &cause))
        })?;
        Ok(Arc::new(Self { udx, queue, runtime: RwLock::new(Some(runtime)), forks: os::forks() }))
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

    fn with_runtime<T>(&self, body: impl FnOnce(&Runtime) -> T) -> Result<T> {
        self.runtime.read().as_ref().map(body).ok_or(Failure::bare(UDX_ESHUTDOWN))
    }

    /// Runs something that needs the tokio runtime.
    pub fn enter<T: Send>(&self, body: impl FnOnce() -> udx::Result<T> + Send) -> Result<T> {
        let enter = |runtime: &Runtime| {
            let _entered = runtime.enter();
            body()
        };
        with_local_storage(|| Ok(self.with_runtime(enter)??))
    }

    pub fn spawn<T: Send + 'static>(
        &self,
        task: impl Future<Output = T> + Send + 'static,
    ) -> Result<JoinHandle<T>> {
        self.with_runtime(|runtime| runtime.spawn(task))
    }

    pub fn shut_down(&self) {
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

/// Runs `body` on this thread, or on a new one if this has lost tokio's local storage, as it has in
/// an atexit handler or a destructor.
fn with_local_storage<T: Send>(body: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    if !Handle::try_current().is_err_and(|error| error.is_thread_local_destroyed()) {
        return body();
    }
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
