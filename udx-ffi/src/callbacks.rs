//! Runs release callbacks and the log hook where no lock is held. The Rust API asks for them
//! outside its own lock, but perhaps under one of ours, so they wait for the thread's call to end.

use std::cell::{Cell, RefCell};
use std::mem::{self, ManuallyDrop};

type Callback = Box<dyn FnOnce()>;

/// It has no destructor, so that it is still there in an atexit handler. It is empty by then.
struct Local {
    is_holding: Cell<bool>,
    is_running: Cell<bool>,
    held: RefCell<ManuallyDrop<Vec<Callback>>>,
}

thread_local! {
    static LOCAL: Local = const {
        Local {
            is_holding: Cell::new(false),
            is_running: Cell::new(false),
            held: RefCell::new(ManuallyDrop::new(Vec::new())),
        }
    };
}

/// While any lives on a thread, that thread's callbacks wait. The outermost runs them as it ends.
pub struct Hold {
    is_outermost: bool,
}

pub fn hold() -> Hold {
    Hold { is_outermost: !LOCAL.with(|local| local.is_holding.replace(true)) }
}

impl Drop for Hold {
    fn drop(&mut self) {
        if self.is_outermost {
            run_held();
            LOCAL.with(|local| local.is_holding.set(false));
        }
    }
}

/// Runs `callback` now, or when the thread's holds have ended.
pub fn run_unlocked(callback: impl FnOnce() + 'static) {
    let _hold = hold();
    LOCAL.with(|local| local.held.borrow_mut().push(Box::new(callback)));
}

/// For a call that holds no lock and is about to wait, perhaps for what a callback will do.
/// Those that a callback causes run after it, so that a chain of writes does not recurse.
pub fn run_held() {
    LOCAL.with(|local| {
        while !local.held.borrow().is_empty() {
            let callbacks = mem::take(&mut **local.held.borrow_mut());
            local.is_running.set(true);
            callbacks.into_iter().for_each(|callback| callback());
            local.is_running.set(false);
        }
    });
}

pub fn is_running() -> bool {
    LOCAL.with(|local| local.is_running.get())
}
