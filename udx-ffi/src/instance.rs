//! What a `udx_t` shares with its handles, which may outlive it.

use std::mem::MaybeUninit;
use std::ptr;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};
use tokio::runtime::{Builder, Runtime};
use tokio::task::{JoinError, JoinHandle};
use udx::Udx;

use crate::boundary::{Failure, Result};
use crate::codes::{UDX_EINTERNAL, UDX_ESHUTDOWN};
use crate::hook::is_in_hook;
use crate::ready::Queue;

pub struct Instance {
    pub udx: Udx,
    pub queue: Arc<Queue>,
    /// Hooks take turns, so that two of them cannot each wait to free the other's stream.
    pub hook_turn: Mutex<()>,
    /// `None` after a shutdown.
    runtime: RwLock<Option<Runtime>>,
}

impl Instance {
    pub fn new(udx: Udx, threads: usize) -> Result<Arc<Self>> {
        let queue = Queue::new().map_err(|cause| Failure::os("make the descriptor", &cause))?;
        let mut builder = Builder::new_multi_thread();
        builder.worker_threads(threads).thread_name("udx").enable_all();
        let runtime = with_signals_blocked(|| builder.build())
            .map_err(|cause| Failure::os("start the threads", &cause))?;
        Ok(Arc::new(Self {
            udx,
            queue,
            hook_turn: Mutex::default(),
            runtime: RwLock::new(Some(runtime)),
        }))
    }

    /// Runs something that needs the tokio runtime.
    pub fn enter<T>(&self, body: impl FnOnce() -> udx::Result<T>) -> Result<T> {
        let runtime = self.runtime.read();
        let _entered = runtime.as_ref().ok_or(Failure::bare(UDX_ESHUTDOWN))?.enter();
        Ok(body()?)
    }

    pub fn spawn<T: Send + 'static>(
        &self,
        task: impl Future<Output = T> + Send + 'static,
    ) -> Result<JoinHandle<T>> {
        self.enter(|| Ok(tokio::spawn(task)))
    }

    pub fn shut_down(&self) {
        self.udx.shutdown();
        let runtime = self.runtime.write().take();
        if is_in_hook() {
            // A thread cannot join itself.
            runtime.into_iter().for_each(Runtime::shutdown_background);
        } else {
            drop(runtime);
            // If another call took the runtime, nothing above has waited for a running hook.
            drop(self.hook_turn.lock());
        }
        self.queue.shut_down();
    }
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

/// Threads inherit the mask, so those started in `body` leave the program's signals to its own.
fn with_signals_blocked<T>(body: impl FnOnce() -> T) -> T {
    struct Restore(MaybeUninit<libc::sigset_t>);
    impl Drop for Restore {
        fn drop(&mut self) {
            // SAFETY: the set was filled in when the mask was changed.
            unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, self.0.as_ptr(), ptr::null_mut()) };
        }
    }

    let (mut blocked, mut former) = (MaybeUninit::uninit(), Restore(MaybeUninit::zeroed()));
    // SAFETY: `sigfillset` initialises the set, and both pointers are to live sets.
    unsafe {
        libc::sigfillset(blocked.as_mut_ptr());
        // A fault must still reach the program's crash handler.
        for fault in [libc::SIGSEGV, libc::SIGBUS, libc::SIGFPE, libc::SIGILL] {
            libc::sigdelset(blocked.as_mut_ptr(), fault);
        }
        libc::pthread_sigmask(libc::SIG_BLOCK, blocked.as_ptr(), former.0.as_mut_ptr());
    }
    body()
}
